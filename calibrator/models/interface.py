"""What every model takes and gives. Speeds are in m/s, times in hours since 1970, and NaN means unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Index, Sites

# Plain numeric arrays, never changed in place. Those named `station_*` have the block's stations as their first
# axis: when a station joins, its rows come from `start` and all the rest is kept.
State = Mapping[str, NDArray[Any]]
PER_STATION = "station_"


@dataclass(frozen=True)
class Outlook:
    """The time-lagged ensemble as it stood at `origin`, for the hours after it."""

    origin: int
    sites: Sites
    mean: Array  # (lead, site), over all runs and members; NaN where none covers the hour
    variance: Array  # (lead, site), the sample variance; 0 with one member
    eastward: Array  # (lead, site), the mean u; NaN where only speed was given
    northward: Array  # (lead, site)
    runs: Array  # (run, lead, site), each run's mean over its members, newest run first; there may be none
    run_ages: Array  # (run,), hours from each run's start to the origin

    @property
    def hours(self) -> NDArray[np.int64]:
        return self.origin + np.arange(1, len(self.mean) + 1)

    def take(self, index: Index) -> "Outlook":
        """The outlook of some of the sites."""
        by_site = ("mean", "variance", "eastward", "northward", "runs")
        taken: dict[str, Any] = {name: np.ascontiguousarray(getattr(self, name)[..., index]) for name in by_site}
        return replace(self, sites=self.sites.take(index), **taken)


@dataclass(frozen=True)
class Prediction:
    """A predictive distribution for each hour and site, finite wherever the outlook's mean is."""

    quantiles: Array  # (lead, site, level), never crossing; a calm is 0
    mean: Array  # (lead, site)
    zero_probability: Array  # (lead, site)
    draws: Array  # (lead, site, member), about standard normal; their order sets the scenarios' dependence
    parameters: Mapping[str, float] = field(default_factory=dict)  # recorded with the cycle: "lambda", "phi" ...


class Model(Protocol):
    """A frozen dataclass whose fields are its settings. Its methods are pure and seed themselves from their inputs."""

    def start(self, sites: Sites) -> State:
        """The state of a block that has seen nothing. It can already forecast."""

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        """Move a state that stands at `outlook.origin` on to the next origin.

        `observed` is (hour, site), for the hours in between. It may be shorter or longer than the outlook.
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
