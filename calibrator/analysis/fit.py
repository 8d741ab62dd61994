"""The paper's full Bayesian fit of the window before one origin."""

import os
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from threading import Event, Lock

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.core.sites import Sites
from calibrator.engine.blocks import arrange
from calibrator.engine.inputs import Inputs, load_inputs, no_forecast_error
from calibrator.models.draws import seeded
from calibrator.models.paper import McmcSettings, design
from calibrator.models.paper.chains import Draws, Window, run_chain
from calibrator.models.paper.convergence import effective_size, r_hat
from calibrator.models.paper.posterior import Posterior
from calibrator.models.paper.settings import PARAMETERS, Variant
from calibrator.models.window import record
from calibrator.site.loading import Config, load_settings, with_changes
from calibrator.store.archive import RUNS
from calibrator.verify import criteria

DETAILS = 300  # at most: draws over all chains whose whole paths are kept, for DIC, LPML and residuals
GOOD_R_HAT = 1.01
GOOD_EFFECTIVE_SIZE = 100  # for each chain
QQ_LEVELS = (np.arange(500) + 0.5) / 500
Tick = Callable[[int], None]


@dataclass(frozen=True)
class Case:
    """One block around one origin, as `window.record` lays it out."""

    sites: Sites
    origin: int
    past: Array  # (3, hour, station), up to the origin
    future: Array  # (3, lead, station); its observations only score the forecast

    @property
    def series(self) -> tuple[design.Series, design.Series]:
        standard, first = design.standards(self.sites), self.origin + 1 - self.past.shape[1]
        return design.series(self.sites, first, self.past, standard), design.series(
            self.sites, self.origin + 1, self.future, standard
        )


@dataclass(frozen=True)
class Fit:
    model: str
    case: Case
    mcmc: McmcSettings
    posterior: Posterior

    @cached_property
    def draws(self) -> dict[str, Array]:
        """(chain, draw) for each parameter that was sampled, and for each coefficient at the last hour."""
        table = np.array([np.hstack([draws.parameters, draws.coefficients]) for draws in self.posterior.chains])
        columns = zip((*PARAMETERS, *design.REGRESSORS), np.moveaxis(table, 2, 0), strict=True)
        return {name: values for name, values in columns if values.any() and np.isfinite(values).all()}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each parameter, and for each coefficient whose regressor is known and varies."""
        used = self.posterior.window.series.regressors.any(axis=(0, 1))
        idle = np.array(design.REGRESSORS)[~used]
        rows = {
            name: (
                values.mean(),
                values.std(),
                *np.quantile(values, [0.05, 0.95]),
                r_hat(values),
                effective_size(values),
            )
            for name, values in self.draws.items()
            if name not in idle
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "5%", "95%", "r_hat", "ess"])

    @property
    def warnings(self) -> list[str]:
        summary, few = self.summary, GOOD_EFFECTIVE_SIZE * self.mcmc.chains
        findings = {
            f"the chains disagree (R-hat above {GOOD_R_HAT})": summary.index[summary.r_hat > GOOD_R_HAT],
            f"there are fewer than {few} effective samples": summary.index[summary.ess < few],
        }
        return [f"{what} for {', '.join(names)}; run more iterations" for what, names in findings.items() if len(names)]

    @cached_property
    def predictive(self) -> Array:
        """(chain, draw, lead, station), m/s; NaN where no run covers the hour."""
        random = seeded(self.case.origin, self.mcmc.chains)
        speeds = self.posterior.predictive(self.case.series[1], design.separations(self.case.sites), random)
        speeds[..., np.isnan(self.case.future[0])] = np.nan
        return speeds

    @cached_property
    def criteria(self) -> dict[str, float]:
        """Those of the forecast are NaN where nothing after the origin has been observed."""
        draws, observed = np.concatenate(self.predictive), self.case.future[2]
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
        dic, complexity = criteria.dic(*self.posterior.deviances())
        return criteria.point_criteria(draws.mean(axis=0), observed) | {
            "interval_score": criteria.interval_score(lower, upper, observed),
            "dic": dic,
            "effective_parameters": complexity,
            "lpml": criteria.lpml(self.posterior.station_log_likelihoods()),
        }

    @property
    def rank_counts(self) -> NDArray[np.int64]:
        observed = self.case.future[2]
        observed = np.where(observed <= self.posterior.window.variant.calm_threshold, 0, observed)
        random = seeded(self.case.origin)
        return criteria.rank_histogram(np.concatenate(self.predictive), observed, random)

    @cached_property
    def residual_quantiles(self) -> pd.Series:
        """Indexed by the standard normal's."""
        return pd.Series(self.posterior.residual_quantiles(QQ_LEVELS), ndtri(QQ_LEVELS))


def fit(
    config: Config,
    model: str,
    cycle: Time,
    *,
    iterations: int | None = None,
    chains: int | None = None,
    block: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Fit:
    """Fit one of the paper's models by MCMC to the window that ends at `cycle`.

    A network of several blocks needs `block`, from 0. `progress` counts iterations.
    """
    settings, origin = load_settings(config), parse_hour(cycle)
    variant, mcmc = Variant.named(model, settings.paper), resized(settings.mcmc, iterations, chains)
    case = load_case(load_inputs(settings, origin), origin, block)
    if np.isnan(case.future[0]).all():
        raise no_forecast_error(settings, origin)
    return fit_case(case, model, variant, mcmc, counting(progress, mcmc.chains * mcmc.iterations))


def counting(progress: Callable[[int, int], None], total: int) -> Tick:
    """Turns pieces of work, done in any thread, into (done, total)."""
    done, lock = 0, Lock()

    def tick(amount: int) -> None:
        nonlocal done
        with lock:
            done += amount
            progress(done, total)

    return tick


def resized(mcmc: McmcSettings, iterations: int | None, chains: int | None) -> McmcSettings:
    """A short run gets a shorter burn-in and less thinning, so that something is left of it."""
    if iterations is None or iterations < 1:
        return with_changes(mcmc, iterations=iterations, chains=chains)
    burn_in, thin = min(mcmc.burn_in, iterations // 4), min(mcmc.thin, max(iterations // 1000, 1))
    return with_changes(mcmc, iterations=iterations, chains=chains, burn_in=burn_in, thin=thin)


def load_case(inputs: Inputs, origin: int, block: int | None = None) -> Case:
    """Each hour of the window gets the ensemble that stood when the newest run before it had come, as in a backtest."""
    settings, starts = inputs.settings, inputs.archive.hours(RUNS)
    blocks = arrange(inputs.sites, settings.cycle.block_size).blocks
    if (block is None and len(blocks) > 1) or not 0 <= (block or 0) < len(blocks):
        raise SettingsError(f"a fit takes one block of stations; choose a block from 0 to {len(blocks) - 1}")
    if origin < starts[0]:
        raise no_forecast_error(settings, origin)
    first, horizon = max(origin - settings.paper.window_hours, starts[0]), settings.cycle.horizon_hours
    arrivals = [
        first,
        *(h for start in starts if first < (h := start + settings.forecasts.latency_hours) < origin),
        origin,
    ]
    origins = [hour for after, until in pairwise(arrivals) for hour in range(after, until, horizon)]
    records = [
        record(inputs.ensemble(after).outlook, inputs.observed(after, until))
        for after, until in pairwise([*origins, origin, origin + horizon])
    ]
    places = blocks[block or 0]
    recorded = np.concatenate(records, axis=1)[..., places]
    return Case(inputs.sites.take(places), origin, recorded[:, :-horizon], recorded[:, -horizon:])


def fit_case(
    case: Case, model: str, variant: Variant, mcmc: McmcSettings, progress: Tick = lambda iterations: None
) -> Fit:
    series = case.series[0]
    if not series.is_informative(variant.calm_threshold):
        raise InputError(
            f"the {variant.window_hours} hours up to {format_hour(case.origin)} have fewer than "
            f"{design.FEWEST_READINGS} readings above a calm with a forecast beside them; "
            "choose another cycle, or check the sources"
        )
    window = Window.of(variant, series, design.separations(case.sites))
    return Fit(model, case, mcmc, Posterior(window, _run_chains(window, mcmc, case.origin, progress)))


def _run_chains(window: Window, mcmc: McmcSettings, origin: int, progress: Tick) -> list[Draws]:
    """Side by side in threads, since the kernels release the GIL."""
    interrupted, details = Event(), min(DETAILS // mcmc.chains, 1 + mcmc.iterations // 10)

    def report(iterations: int) -> None:
        if interrupted.is_set():
            raise CancelledError
        progress(iterations)

    def run(chain: int) -> Draws:
        random = seeded(origin, chain)
        return run_chain(window, mcmc, random, details=details, progress=report)

    with threadpool_limits(1), ThreadPoolExecutor(min(mcmc.chains, os.cpu_count() or 1)) as pool:
        try:
            return list(pool.map(run, range(mcmc.chains)))
        finally:
            interrupted.set()
