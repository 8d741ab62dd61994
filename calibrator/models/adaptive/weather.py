"""What one weather model says, and what is usual for it at each station."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.names import Names, by_name, names_in, remembered, stored
from calibrator.models.interface import Outlook, Runs, State, pool

GUESS = ""  # among the fields
FIELD_HOURS = 48.0  # over which a run's weight fades, in the other fields
USUAL_DAYS = 30.0
SPARE_FIELDS = 32  # no longer given, and kept for their return


@dataclass(frozen=True)
class Weather:
    """Arrays are (lead, site), at all leads."""

    runs: Runs
    fields: Mapping[str, Array]  # means over the runs, the `GUESS` first
    variance: Array  # of the guess, between runs and members

    @property
    def guess(self) -> Array:
        return self.fields[GUESS]

    def by_age(self, fading_hours: float) -> Array:
        """The guess, with each run discounted by its age."""
        return _over_runs(self.runs.guess, self.runs.ages, fading_hours)

    def age(self, rows: NDArray[np.intp]) -> Array:
        """Of the newest run that covers each of these leads."""
        ages = np.where(self.runs.members[:, rows] > 0, self.runs.ages[:, None, None], np.inf).min(0, initial=np.inf)
        return np.where(np.isfinite(ages), ages, 0)


def read_weather(outlook: Outlook) -> dict[str, Weather]:
    """Of the weather models that have a run, or else of the leading one."""
    present = {name: runs for name, runs in outlook.weather.items() if len(runs.ages)}
    weather = {}
    for name, runs in (present or dict([next(iter(outlook.weather.items()))])).items():
        guess, variance = pool([runs]) if len(present) > 1 else (outlook.mean, outlook.variance)
        fields = {field: _over_runs(values, runs.ages, FIELD_HOURS) for field, values in runs.fields.items()}
        weather[name] = Weather(runs, {GUESS: guess, **fields}, variance)
    return weather


@dataclass(frozen=True)
class Usual:
    """The fading mean and variance of each weather model's fields, the outlook's own included. It needs no readings."""

    names: Names  # "model/field"
    past: Array  # (station, name, 3), discounted sums of 1, the value and its square, by the day
    today: Array  # the same of the outlook

    @classmethod
    def of(cls, state: State, weather: Mapping[str, Weather]) -> "Usual":
        fields = {f"{model}/{field}": values for model, own in weather.items() for field, values in own.fields.items()}
        before, present = names_in(state, "usual_names"), tuple(fields)
        names = remembered(present, before, SPARE_FIELDS)
        today = by_name(np.stack([_moments(values) for values in fields.values()], 1), present, names, axis=1)
        past = np.nan_to_num(state["station_usual"]) if before else today[:, :0]
        return cls(names, by_name(past, before, names, axis=1), today)

    def after(self, hours: int) -> State:
        days = min(hours / 24, 1)
        sums = np.exp(-days * self.today[..., :1] / USUAL_DAYS) * self.past + days * self.today
        return {"usual_names": stored(self.names), "station_usual": sums}

    def at(self, frame: Frame, model: str, field: str, values: Array) -> tuple[Array, float]:
        """The mean (site,) of a field that now has these `values`, and its standard deviation at a station.

        An unobserved place is taken to be as far from its mean as the stations around it are from theirs.
        """
        names = self.names, (f"{model}/{field}",)
        past, today = (by_name(sums, *names, axis=1)[:, 0] for sums in (self.past, self.today))
        mean, square = _means(past + today)
        known = np.isfinite(mean)
        # Rounding must not pass for variation.
        deviation = np.sqrt((square - mean**2 + 1e-10 * square)[known].sum() / max(known.sum(), 1))
        if frame.where is not frame.block:
            mean = _means(_moments(values))[0] - frame.around(_means(today)[0] - mean, 0)
        return mean, float(deviation) or np.inf


def _over_runs(values: NDArray[np.float32], ages: Array, fading_hours: float) -> Array:
    if len(values) == 1:
        return values[0].astype(float)
    known, weights = np.isfinite(values), np.exp(-np.minimum((ages - ages[:1]) / fading_hours, 600))
    total = np.tensordot(weights, known, 1)
    return np.tensordot(weights, np.where(known, values, 0), 1) / np.where(total > 0, total, np.nan)


def _moments(values: Array) -> Array:
    """(site, 3): the means over the leads of 1, the value and its square; all 0 where none is known."""
    known = np.isfinite(values)
    values, count = np.where(known, values, 0), known.sum(0)
    return (np.array([count, values.sum(0), (values**2).sum(0)]) / np.maximum(count, 1)).T


def _means(sums: Array) -> Array:
    return sums[:, 1:].T / np.where(sums[:, 0] > 0, sums[:, 0], np.nan)
