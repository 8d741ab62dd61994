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
from calibrator.core.variables import WIND, Variable, target
from calibrator.engine.blocks import arrange
from calibrator.engine.inputs import Inputs, arrivals, load_inputs, no_forecast_error
from calibrator.models.draws import seeded
from calibrator.models.interface import Outlook
from calibrator.models.paper import PAPER_MODELS, McmcSettings, design
from calibrator.models.paper.chains import Draws, Window, run_chain
from calibrator.models.paper.convergence import effective_size, r_hat
from calibrator.models.paper.families import habits_of
from calibrator.models.paper.history import NEVER, History
from calibrator.models.paper.posterior import Posterior
from calibrator.models.paper.settings import PARAMETERS, Variant
from calibrator.site.loading import Config, choice_keys, load_settings, settings_with, with_changes
from calibrator.site.settings import Settings
from calibrator.store.archive import runs_of
from calibrator.verify import criteria

DETAILS = 300  # at most: draws over all chains whose whole paths are kept, for DIC, LPML and residuals
GOOD_R_HAT = 1.01
GOOD_EFFECTIVE_SIZE = 100  # for each chain
QQ_LEVELS = (np.arange(500) + 0.5) / 500
Tick = Callable[[int], None]


@dataclass(frozen=True)
class Case:
    """One block around one origin."""

    sites: Sites
    origin: int
    past: History  # up to the origin
    future: History  # its observations only score the forecast
    variable: Variable = WIND

    def series(self, variant: Variant) -> tuple[design.Series, design.Series]:
        standard = design.standards(self.sites)
        past, future = (design.series(self.sites, part, standard, variant.habits) for part in (self.past, self.future))
        return past, future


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
        """(chain, draw, lead, station), in the variable's units; NaN where no run covers the hour."""
        random = seeded(self.case.origin, self.mcmc.chains)
        _, ahead = self.case.series(self.posterior.window.variant)
        speeds = self.posterior.predictive(ahead, design.separations(self.case.sites), random)
        speeds[..., np.isnan(self.case.future.mean)] = np.nan
        return speeds

    @cached_property
    def criteria(self) -> dict[str, float]:
        """Those of the forecast are NaN where nothing after the origin has been observed."""
        draws, observed = np.concatenate(self.predictive), self.case.future.observed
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
        observed = self.case.future.observed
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
    variable: str | None = None,
    iterations: int | None = None,
    chains: int | None = None,
    block: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Fit:
    """Fit one of the paper's models by MCMC to the window that ends at `cycle`.

    The `variable` is by default the site's first. A network of several blocks needs `block`, from 0. `progress` counts
    iterations.
    """
    settings, origin = for_variable(load_settings(config), variable), parse_hour(cycle)
    variant = Variant.named(model, settings.paper, settings.cycle.targets[0])
    mcmc = resized(settings.mcmc, iterations, chains)
    case = load_case(load_inputs(settings, origin), origin, block)
    if np.isnan(case.future.mean).all():
        raise no_forecast_error(settings, origin)
    return fit_case(case, model, variant, mcmc, counting(progress, mcmc.chains * mcmc.iterations))


def for_variable(settings: Settings, name: str | None) -> Settings:
    """With that variable alone, or else the first. It must suit the paper's models, whatever the site's own are."""
    variable = settings.cycle.targets[0] if name is None else target(name)
    habits_of(variable)
    return settings_with(settings, choice_keys(PAPER_MODELS, variable.name))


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
    settings, variable = inputs.settings, inputs.variable
    blocks = arrange(inputs.sites, settings.cycle.block_size).blocks
    if (block is None and len(blocks) > 1) or not 0 <= (block or 0) < len(blocks):
        raise SettingsError(f"a fit takes one block of stations; choose a block from 0 to {len(blocks) - 1}")
    places, horizon = blocks[block or 0], settings.cycle.horizon_hours
    earliest = min(start for name in settings.forecasts.by_model for start in inputs.archive.hours(runs_of(name)))
    if origin < earliest:
        raise no_forecast_error(settings, origin)

    def around(after: int, until: int) -> tuple[Outlook, Array]:
        return inputs.ensemble(after).outlook.take(places), inputs.observed(after, until)[:, places]

    first = max(origin - window_hours(inputs), earliest)
    come = [first, *(hour for hour in run_arrivals(inputs) if first < hour < origin), origin]
    origins = [hour for after, until in pairwise(come) for hour in range(after, until, horizon)]
    future = History.ahead(*around(origin, origin + horizon), variable)
    parts, taken = [future.take(slice(0))], NEVER
    for after, until in pairwise([*origins, origin]):
        parts.append(History.after(*around(after, until), variable, taken))
        taken = parts[-1].hours.max(initial=taken)
    return Case(inputs.sites.take(places), origin, History.joined(parts), future, variable)


def window_hours(inputs: Inputs) -> int:
    """The length of the window, which for a sum is counted in steps."""
    settings, variable = inputs.settings, inputs.variable
    length = Variant.named(PAPER_MODELS[0], settings.paper, variable).window_hours
    return length * (settings.cycle.step_hours if variable.is_sum else 1)


def run_arrivals(inputs: Inputs) -> list[int]:
    """Of every weather model, in order."""
    return sorted({hour for own in arrivals(inputs.settings, inputs.archive).values() for hour in own})


def fit_case(
    case: Case, model: str, variant: Variant, mcmc: McmcSettings, progress: Tick = lambda iterations: None
) -> Fit:
    series, _ = case.series(variant)
    if not series.is_informative(variant.calm_threshold):
        raise InputError(
            f"the {variant.window_hours * case.past.step} hours up to {format_hour(case.origin)} have fewer than "
            f"{design.FEWEST_READINGS} readings above a calm or a trace, with a forecast beside them; "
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
