"""The paper's experiments: models fitted by MCMC on several days, and their criteria averaged."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from calibrator.analysis.fit import Case, fit_case, load_case, run_arrivals
from calibrator.core.errors import InputError
from calibrator.engine.inputs import forecast_source, load_inputs
from calibrator.models.paper import PAPER_MODELS, McmcSettings, PaperSettings
from calibrator.models.paper.history import History
from calibrator.models.paper.settings import Variant
from calibrator.simulate.scenarios import SCENARIOS, Truth, scattered_sites, simulate
from calibrator.site.settings import Settings
from calibrator.verify.criteria import point_criteria

PAPER_STATIONS, LEADS = 59, 24
# The rows of the paper's sensitivity table: discounts of the trend, the harmonic and, for dgop, the variance.
DISCOUNT_SETUPS: dict[str, list[tuple[float, ...]]] = {
    "dmos": [(0.99, 0.99), (0.99, 0.95), (0.99, 0.9), (0.95, 0.99), (0.9, 0.99)],
    "dgop": [
        (0.99, 0.99, 0.99),
        (0.99, 0.95, 0.99),
        (0.99, 0.99, 0.9),
        (0.99, 0.95, 0.9),
        (0.95, 0.99, 0.99),
        (0.9, 0.99, 0.99),
    ],
    "stemos": [(0.99, 0.99), (0.99, 0.95), (0.95, 0.99), (0.9, 0.99)],
}
DISCOUNTS = ("trend_discount", "seasonal_discount", "variance_discount")
Contenders = Mapping[str, tuple[str, PaperSettings]]  # a row's label, and its model and settings


@dataclass(frozen=True)
class Comparison:
    criteria: pd.DataFrame  # the mean over days, a row for the ensemble mean and for each contender
    rank_counts: pd.DataFrame  # (bin, contender), summed over days
    residual_quantiles: pd.DataFrame  # (normal quantile, contender), the mean over days


def six_models(paper: PaperSettings) -> Contenders:
    return {name: (name, paper) for name in PAPER_MODELS}


def discount_setups(paper: PaperSettings) -> Contenders:
    return {
        " ".join([name, *map(str, setup)]): (name, paper.model_copy(update=dict(zip(DISCOUNTS, setup, strict=False))))
        for name, setups in DISCOUNT_SETUPS.items()
        for setup in setups
    }


def compare(
    cases: Sequence[Case],
    contenders: Contenders,
    mcmc: McmcSettings,
    progress: Callable[[int], None] = lambda fits: None,
) -> Comparison:
    """Fit each contender to each case. `progress` is told of each fit."""
    scores = {"ensemble mean": [point_criteria(case.future.mean, case.future.observed) for case in cases]}
    ranks, residuals = {}, {}
    for label, (name, paper) in contenders.items():
        scores[label], counts, quantiles = [], [], []
        for case in cases:
            fitted = fit_case(case, name, Variant.named(name, paper, case.variable), mcmc)
            scores[label].append(fitted.criteria | {"r_hat": fitted.summary.r_hat.max()})
            counts.append(fitted.rank_counts)
            quantiles.append(fitted.residual_quantiles)
            progress(1)
        ranks[label], residuals[label] = np.sum(counts, axis=0), pd.concat(quantiles, axis=1).mean(axis=1)
    means = pd.DataFrame([pd.DataFrame(rows).mean() for rows in scores.values()], list(scores))
    return Comparison(means, pd.DataFrame(ranks), pd.DataFrame(residuals))


def simulated_cases(days: int, seed: int = 0, stations: int = PAPER_STATIONS) -> dict[str, list[Case]]:
    """The paper's three scenarios. Each day has a network and an ensemble of its own, which the scenarios share."""
    return {
        name: [_simulated_case(truth, stations, [seed, day]) for day in range(days)]
        for name, truth in SCENARIOS.items()
    }


def _simulated_case(truth: Truth, stations: int, seed: list[int]) -> Case:
    random, hours = np.random.default_rng(seed), PaperSettings().window_hours
    made = simulate(truth, scattered_sites(stations, random), hours + LEADS, random)
    whole = History.hourly(made.outlook(0, hours + LEADS), made.observed)
    return Case(made.sites, made.origin + hours, whole.take(slice(hours)), whole.take(slice(hours, None)))


def sampled_cases(settings: Settings, days: int, seed: int = 0, block: int | None = None) -> list[Case]:
    """Up to `days` origins at random, among the runs' arrivals with a whole window before and readings after.

    A sum's window is years long, so the `window_hours` of the wind will do for it.
    """
    inputs = load_inputs(settings)
    arrivals, variant = np.array(run_arrivals(inputs)), Variant.named(PAPER_MODELS[0], settings.paper, inputs.variable)

    def usable() -> Iterator[Case]:
        for origin in np.random.default_rng(seed).permutation(
            arrivals[arrivals >= arrivals[0] + settings.paper.window_hours]
        ):
            case = load_case(inputs, int(origin), block)
            past, future = case.series(variant)
            if past.is_informative(variant.calm_threshold) and np.isfinite(future.speed).any():
                yield case

    if cases := list(islice(usable(), days)):
        return cases
    raise InputError(
        f"no run in {forecast_source(settings)} has {settings.paper.window_hours} hours of forecasts and observations "
        "before it and observations after it; give a longer record, or shorten [paper] window_hours"
    )
