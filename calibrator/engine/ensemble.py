"""The time-lagged ensembles: for each hour after an origin, every weather model, run and member that covers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Single
from calibrator.core.sites import Sites
from calibrator.core.variables import Variable
from calibrator.engine.summary import RunSummary
from calibrator.models.interface import Outlook, Runs, pool
from calibrator.site.settings import Settings
from calibrator.store.schema import Quality

STALE_HOURS = 24
Flags = NDArray[np.uint16]


@dataclass(frozen=True)
class Ensemble:
    outlook: Outlook
    starts: dict[str, list[int]]  # of each weather model's runs that were used, newest first
    flags: Flags  # (published lead, site)


class Timing(NamedTuple):
    """What an ensemble needs of the settings. The rest may hold secrets, and does not go to a worker."""

    horizon: int
    step: int
    latencies: Mapping[str, int]  # by weather model

    @classmethod
    def of(cls, settings: Settings) -> "Timing":
        latencies = {name: source.latency_hours for name, source in settings.forecasts.by_model.items()}
        return cls(settings.cycle.horizon_hours, settings.cycle.step_hours, latencies)


@dataclass(frozen=True)
class Stock:
    """The runs that some origins draw on. It is far smaller than their ensembles, so it is what a worker is sent."""

    runs: Mapping[str, Mapping[int, RunSummary]]  # by weather model and start
    available: Mapping[int, Mapping[str, list[int]]]  # by origin and weather model, the starts, newest first
    sites: Sites
    variable: Variable
    timing: Timing

    def ensemble(self, origin: int) -> Ensemble:
        available = {
            name: [runs[start] for start in self.available[origin][name] if start in runs]
            for name, runs in self.runs.items()
        }
        return assemble(available, self.sites, origin, self.variable, self.timing)

    def take(self, places: NDArray[np.intp]) -> "Stock":
        hours = min(self.available), max(self.available) + self.timing.horizon
        runs = {
            name: {start: run.take(places, run.rows(*hours)) for start, run in own.items()}
            for name, own in self.runs.items()
        }
        return replace(self, runs=runs, sites=self.sites.take(places))


def assemble(
    available: Mapping[str, Sequence[RunSummary]], sites: Sites, origin: int, variable: Variable, timing: Timing
) -> Ensemble:
    """`available` has each weather model's runs that had come by the origin, newest first."""
    shape, sums_of = (timing.horizon, len(sites)), timing.step if variable.is_sum else 1
    weather, flags = {}, {}
    for name, runs in available.items():
        weather[name], flags[name] = _lagged(runs, origin, shape, timing.latencies[name], sums_of)
    # A weather model that is there for other variables alone is not missed.
    expected = [
        name
        for name, runs in available.items()
        if not runs or any(run.serves or _is_broken(run, origin, timing.horizon) for run in runs)
    ]
    outlook = Outlook(origin, sites, *pool(weather.values()), weather, timing.step)
    starts = {name: [origin - int(age) for age in runs.ages] for name, runs in weather.items()}
    return Ensemble(outlook, starts, _combined([flags[name] for name in expected or flags])[outlook.published])


def raw_forecast(outlook: Outlook, variable: Variable) -> Array | None:
    """(published lead, site), if any weather model forecasts the variable itself."""
    if not variable.stand_in:
        return outlook.mean[outlook.published]
    forecast = any(variable.name in runs.fields for runs in outlook.weather.values())
    return outlook.pooled(variable.name)[outlook.published] if forecast else None


def _lagged(
    runs: Sequence[RunSummary], origin: int, shape: tuple[int, int], latency: int, sums_of: int
) -> tuple[Runs, Flags]:
    """Of one weather model. Each hour is flagged for the newest run that covers it."""
    flags = np.full(shape, Quality.NO_FORECAST, dtype=np.uint16)
    used = []
    for run in runs:
        leads = origin - run.start - run.first_lead + np.arange(1, shape[0] + 1)
        hours = np.flatnonzero((leads >= 0) & (leads < len(run.members)))
        if sums_of > 1:  # a sum that ends between the run's steps is only a guess, so it is made only to be published
            hours = hours[~run.interpolated[leads[hours]] | ((hours + 1) % sums_of == 0)]
        rows = leads[hours]
        if not run.covered[rows].any():
            continue
        used.append((run, hours, rows))
        if (lacking := flags[hours] == Quality.NO_FORECAST.value).any():
            stale = origin - run.start - latency >= STALE_HOURS
            news = Quality.STALE_RUN.value * stale + Quality.INTERPOLATED_IN_TIME.value * run.interpolated[rows]
            flags[hours] = np.where(lacking & (run.members[rows] > 0), news[:, None], flags[hours])
    if runs and _is_broken(runs[0], origin, shape[0]):
        flags |= Quality.BROKEN_RUN.value

    def window(parts: list[NDArray[Any] | None], unknown: float = np.nan) -> Single:
        values = np.full((len(used), *shape), unknown, dtype=np.float32)
        for own, part, (_, hours, rows) in zip(values, parts, used, strict=True):
            if part is not None:
                own[hours] = part[rows]
        return values

    taken = [run for run, _, _ in used]
    names = sorted({name for run in taken for name in run.fields})
    lagged = Runs(
        ages=np.array([origin - run.start for run in taken], dtype=float),
        members=window([run.members for run in taken], 0),
        guess=window([run.guess for run in taken]),
        squares=window([run.squares for run in taken], 0),
        fields={name: window([run.fields.get(name) for run in taken]) for name in names},
    )
    return lagged, flags


def _is_broken(run: RunSummary, origin: int, horizon: int) -> bool:
    return bool(run.broken[run.rows(origin, origin + horizon)].any())


def _combined(each: list[Flags]) -> Flags:
    """The flags of the first weather model with a fresh run, or else with any; and whether another does worse."""
    if len(each) == 1:
        return each[0]
    flags = np.array(each)
    lack = flags & (Quality.NO_FORECAST | Quality.STALE_RUN).value
    best = np.take_along_axis(flags, lack.argmin(axis=0)[None], axis=0)[0]
    best[lack.max(axis=0) > lack.min(axis=0)] |= Quality.WEATHER_MODEL_MISSING.value
    return best | np.bitwise_or.reduce(flags & Quality.BROKEN_RUN.value)
