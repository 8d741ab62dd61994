"""What every model takes and gives. Values are in the units of its variable, and times in hours since 1970."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Single
from calibrator.core.sites import Index, Sites
from calibrator.core.variables import Variable

# Plain arrays, never changed in place. Those named `station_*` have the block's stations as their first axis: when a
# station joins, its rows come from `start` and all the rest is kept. Where `start` has no array of that name and shape,
# as for one that has grown since, its rows are NaN, or 0 among integers.
State = Mapping[str, NDArray[Any]]
PER_STATION = "station_"
LEADING = ""  # the key of the leading weather model, whatever it is called


@dataclass(frozen=True)
class Runs:
    """One weather model's time-lagged ensemble, newest run first. There may be no run. Arrays are (run, lead, site).

    The guess is the variable itself or, where a run lacks that, its `stand_in`. A sum is over the step up to each hour.
    """

    ages: Array  # (run,), hours from each run's start to the origin
    members: Single  # how many cover the hour
    guess: Single  # their mean; NaN where there are none
    squares: Single  # the sum of their squared departures from it
    # Means over the members of the other fields that any of the runs has: the variable's defaults, the components of
    # its winds, and further predictors. A sum also has "root", the mean of its square root, and "wet", the share of
    # members above `zero_below`.
    fields: Mapping[str, Single] = field(default_factory=dict)

    @classmethod
    def single(cls, guess: NDArray[np.floating], **fields: NDArray[np.floating]) -> "Runs":
        """One fresh run of one member, from arrays (lead, site)."""
        values = guess[None].astype(np.float32)
        others = {name: array[None].astype(np.float32) for name, array in fields.items()}
        return cls(np.zeros(1), np.isfinite(values).astype(np.float32), values, np.zeros_like(values), others)

    def take(self, index: Index) -> "Runs":
        members, guess, squares = (_at_sites(part, index) for part in (self.members, self.guess, self.squares))
        return Runs(self.ages, members, guess, squares, {k: _at_sites(v, index) for k, v in self.fields.items()})


def pool(ensembles: Collection[Runs]) -> tuple[Array, Array]:
    """The mean and the sample variance (lead, site) over all their runs and members; NaN where there are none."""
    members, guess, squares = (
        np.concatenate([getattr(runs, part) for runs in ensembles]) for part in ("members", "guess", "squares")
    )
    total, guess = _known_sum(members), guess.astype(float)
    with np.errstate(invalid="ignore"):
        mean = _known_sum(members * guess) / total
    variance = _known_sum(squares + members * (guess - mean) ** 2) / np.maximum(total - 1, 1)
    return mean, np.where(total > 0, variance, np.nan)


@dataclass(frozen=True)
class Outlook:
    """What the weather models said at `origin` of every hour after it, up to the horizon."""

    origin: int
    sites: Sites
    mean: Array  # (lead, site), the guess over all weather models, runs and members; NaN where none covers the hour
    variance: Array  # (lead, site), its sample variance; 0 with one member
    weather: Mapping[str, Runs]  # by weather model, `LEADING` first. From cycle to cycle, names may come and go.
    step_hours: int = 1  # only its multiples are published
    # The variable's companions (hour, site), beside the observations of an `update`. A forecast has none.
    companions: Mapping[str, Array] = field(default_factory=dict)

    @property
    def hours(self) -> NDArray[np.int64]:
        return self.origin + np.arange(1, len(self.mean) + 1)

    @property
    def published(self) -> slice:
        """The rows of the published leads."""
        return slice(self.step_hours - 1, None, self.step_hours)

    def pooled(self, name: str) -> Array:
        """(lead, site), the mean of a field over all the runs that have it."""
        held = [runs.fields[name] for runs in self.weather.values() if name in runs.fields]
        values = np.concatenate([np.empty((0, *self.mean.shape), np.float32), *held])
        with np.errstate(invalid="ignore"):
            return _known_sum(values) / np.isfinite(values).sum(axis=0)

    def take(self, index: Index) -> "Outlook":
        """The outlook of some of the sites."""
        return replace(
            self,
            sites=self.sites.take(index),
            mean=_at_sites(self.mean, index),
            variance=_at_sites(self.variance, index),
            weather={name: runs.take(index) for name, runs in self.weather.items()},
            companions={name: _at_sites(values, index) for name, values in self.companions.items()},
        )


def _at_sites(values: NDArray[Any], index: Index) -> NDArray[Any]:
    return np.ascontiguousarray(values[..., index])


def _known_sum(values: NDArray[np.floating]) -> Array:
    return np.sum(values, axis=0, dtype=float, where=np.isfinite(values))


@dataclass(frozen=True)
class Prediction:
    """A predictive distribution for each hour and site, finite at published leads wherever the outlook's mean is."""

    quantiles: Array  # (lead, site, level), never crossing; the mass at zero is exactly 0
    mean: Array  # (lead, site)
    zero_probability: Array  # (lead, site); 0 for a variable without that mass
    draws: Array  # (lead, site, member), about standard normal; their order sets the scenarios' dependence
    parameters: Mapping[str, float] = field(default_factory=dict)  # recorded with the cycle: "lambda", "phi" ...


class Model(Protocol):
    """A frozen dataclass whose fields are its settings. Its methods are pure and seed themselves from their inputs."""

    @property
    def variable(self) -> Variable: ...

    def start(self, sites: Sites) -> State:
        """The state of a block that has seen nothing. It can already forecast."""

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        """Move a state that stands at `outlook.origin` on to the next origin.

        `observed` is (hour, site), for the hours in between. It may be shorter or longer than the outlook. A sum is
        over the step up to each hour. State that an earlier release saved is taken too, here and in `forecast`.
        """

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        """Predict at the block's stations or, given `targets`, at those unobserved places instead.

        A target's margins do not depend on which other targets are asked for.
        """


@runtime_checkable
class Sampled(Protocol):
    """A model that forecasts from Markov chains. Each chain can be a task of its own."""

    @property
    def chains(self) -> int: ...

    def sample(self, state: State, outlook: Outlook, chain: int) -> State:
        """One chain's draws."""

    def pool(self, state: State, draws: Sequence[State]) -> State:
        """The state for `forecast`: `state` with the draws of all chains."""
