"""Simulation-based calibration of the sampler (Talts and others 2018).

Draw parameters from the prior and simulated readings from them. If the sampler is right, the true value's rank among
its draws is uniform.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import chisquare, truncnorm

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.paper import McmcSettings, PaperSettings, design
from calibrator.models.paper.chains import Window, run_chain
from calibrator.models.paper.priors import PRIORS, Priors, decay_rate
from calibrator.models.paper.settings import PARAMETERS, Variant
from calibrator.simulate.scenarios import Truth, scattered_sites, simulate

STATIC_MODELS = ("mos", "gop", "semos")
STATIONS, HOURS, MISSING = 7, 16, 0.15  # few readings, so that the priors matter
MOST_CALMS = 0.2
DRAWS, BINS = 19, 10


def calibration_ranks(
    name: str,
    replications: int,
    *,
    thin: int = 200,
    seed: int = 0,
    assumed: Priors = PRIORS,
    progress: Callable[[int], None] = lambda replications: None,
) -> pd.DataFrame:
    """Ranks from 0 to `DRAWS` by parameter. Truths come from the paper's priors, whatever is `assumed`."""
    variant, random = Variant.named(name, PaperSettings()), np.random.default_rng(seed)
    settings = McmcSettings(iterations=(DRAWS + 6) * thin, burn_in=6 * thin, thin=thin)
    ranks: list[np.ndarray] = []
    while len(ranks) < replications:
        sites = scattered_sites(STATIONS, random)
        truth = _from_prior(variant, sites, random)
        series = simulate(truth, sites, HOURS, random).series(HOURS)
        if _usable(series.speed):
            draws = run_chain(Window.of(variant, series, design.separations(sites), assumed), settings, random)
            true = [truth.power, truth.decay, *truth.beta, *truth.coefficients]
            ranks.append((np.hstack([draws.parameters, draws.coefficients]) < true).sum(axis=0))
            progress(1)
    return pd.DataFrame(ranks, columns=[*PARAMETERS, *design.REGRESSORS])[[*variant.parameters, *design.REGRESSORS]]


def uniformity(ranks: pd.DataFrame) -> pd.Series:
    """Each parameter's p-value, by Pearson's χ²."""
    return ranks.apply(lambda column: chisquare(np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)).pvalue)


def _usable(speed: Array) -> bool:
    """Some calms, but few enough for short chains. Choosing by the readings alone leaves the posterior as it is."""
    return bool(
        0 < (speed == 0).mean() <= MOST_CALMS and np.nanmax(speed) < 1e3 and np.isfinite(speed).any(axis=0).all()
    )


def _from_prior(variant: Variant, sites: Sites, random: np.random.Generator) -> Truth:
    width = np.sqrt(PRIORS.power_variance)
    power = truncnorm.rvs(-PRIORS.power_mean / width, np.inf, PRIORS.power_mean, width, random_state=random)
    decay = random.gamma(PRIORS.decay_shape) / decay_rate(design.separations(sites)) if variant.spatial else np.inf
    if variant.spread:
        (beta0, beta1), scale = np.abs(random.normal(0, np.sqrt(PRIORS.beta_variance), 2)), 1.0
    else:
        beta0, beta1 = PRIORS.squares / random.chisquare(PRIORS.degrees), 0.0
        scale = np.sqrt(PRIORS.coefficient_variance * beta0)
    return Truth(power, decay, (beta0, beta1), tuple(random.normal(0, scale, design.SIZE)), missing=MISSING)
