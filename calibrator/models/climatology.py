"""What each station measured at the same hour of day lately, as a reference."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import betaincinv

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import Latent, censor, threshold_of
from calibrator.models.window import slide


class Window(NamedTuple):
    days: int
    fewest: int  # readings that make a distribution


WINDOWS = {"speed": Window(30, 7), "unbounded": Window(30, 7), "amount": Window(365, 30), "power": Window(365, 30)}
# Shares of capacity at a farm of which nothing is known: a third on average, most often little, and sometimes all.
ANY_FARM = betaincinv(0.55, 1.1, (np.arange(500) + 0.5) / 500)


@dataclass(frozen=True)
class Climatology:
    """The empirical distribution by station and hour of day; for power, of the share of capacity.

    With too few readings it takes the block's at that hour, then the block's at all hours, then the raw forecast or
    `ANY_FARM`.
    """

    suits: ClassVar[tuple[Family, ...]] = ("speed", "unbounded", "amount", "power")
    variable: Variable = WIND

    @property
    def _window(self) -> Window:
        return WINDOWS[str(self.variable.family)]

    def start(self, sites: Sites) -> State:
        return {"station_observed": np.full((len(sites), 24 * self._window.days), np.nan, dtype=np.float32)}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return {"station_observed": slide(state["station_observed"], observed)}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where, threshold, fewest = targets or outlook, threshold_of(self.variable), self._window.fewest
        draws = correlated_draws(where, members)
        readings = censor(state["station_observed"].astype(float), threshold)
        if self.variable.has_capacity:
            readings = np.minimum(readings / outlook.sites.capacity[:, None], 1)
        # The window is whole days that end at the origin, so its hours of day line up with the leads.
        readings = readings.reshape(len(readings), -1, 24).transpose(2, 0, 1)
        samples = [] if targets else [readings]
        samples += [readings.reshape(24, 1, -1), readings.reshape(1, 1, -1)]
        if self.variable.has_capacity:
            samples.append(ANY_FARM[None, None])
        summary = np.full((24, len(where.sites), len(levels) + 2), np.nan)
        for sample in samples:
            if np.isnan(summary).any() and np.isfinite(sample).sum(-1).max() >= fewest:
                summary = np.where(np.isnan(summary), _summarise(sample, levels, threshold, fewest), summary)
        if np.isnan(summary).any():
            latent = Latent(self.variable)
            return latent.predict(*latent.untrained(where), levels, draws)
        summary = summary[np.arange(len(where.mean)) % 24]
        unit = where.sites.capacity if self.variable.has_capacity else np.ones(1)
        quantiles = censor(unit[:, None] * summary[..., 2:], threshold)
        return Prediction(quantiles, unit * summary[..., 0], summary[..., 1], draws)


def _summarise(readings: Array, levels: Array, threshold: float, fewest: int) -> Array:
    """Along the last axis: the mean, the share of zeros, then the quantiles. NaN with too few readings."""
    ordered = np.sort(readings)  # NaN last
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    divisor = np.maximum(count, 1)
    # A new reading falls below the k-th of n with probability k / (n + 1).
    rank = np.clip(levels * (count + 1) - 1, 0, divisor - 1)
    below, above = (np.take_along_axis(ordered, end(rank).astype(np.intp), -1) for end in (np.floor, np.ceil))
    mean = np.nansum(ordered, -1, keepdims=True) / divisor
    zeros = (ordered < threshold).sum(-1, keepdims=True) / divisor
    summary = np.concatenate([mean, zeros, below + (rank % 1) * (above - below)], axis=-1)
    return np.where(count >= fewest, summary, np.nan)
