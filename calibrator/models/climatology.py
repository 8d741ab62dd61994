"""What each station measured at the same hour of day lately, as a reference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import censor, censored_normal, untrained_scale
from calibrator.models.window import slide

FEWEST_READINGS = 7


@dataclass(frozen=True)
class Climatology:
    """The empirical distribution by station and hour of day.

    With too few readings it takes the block's at that hour, then the block's at all hours, then the raw forecast.
    """

    suits: ClassVar[tuple[Family, ...]] = ("speed",)
    variable: Variable = WIND
    window_days: int = 30

    def start(self, sites: Sites) -> State:
        return {"station_observed": np.full((len(sites), 24 * self.window_days), np.nan, dtype=np.float32)}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return {"station_observed": slide(state["station_observed"], observed)}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where = outlook if targets is None else targets
        draws = correlated_draws(where, members)
        # The window is whole days that end at the origin, so its hours of day line up with the leads.
        readings = censor(state["station_observed"].astype(float)).reshape(-1, self.window_days, 24).transpose(2, 0, 1)
        summary = _summarise(readings.reshape(1, 1, -1), levels)
        if np.isnan(summary).any():
            return censored_normal(where.mean, untrained_scale(where), levels, draws)
        samples = [readings.reshape(24, 1, -1)] + ([readings] if targets is None else [])
        for sample in samples:
            finer = _summarise(sample, levels)
            summary = np.where(np.isnan(finer), summary, finer)
        leads, count = where.mean.shape
        summary = np.broadcast_to(summary, (24, count, len(levels) + 2))[np.arange(leads) % 24]
        return Prediction(censor(summary[..., 2:]), summary[..., 0], summary[..., 1], draws)


def _summarise(readings: Array, levels: Array) -> Array:
    """Along the last axis: the mean, the share of calms, then the quantiles. NaN with too few readings."""
    ordered = np.sort(readings)  # NaN last
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    divisor = np.maximum(count, 1)
    # A new reading falls below the k-th of n with probability k / (n + 1).
    rank = np.clip(levels * (count + 1) - 1, 0, divisor - 1)
    below, above = (np.take_along_axis(ordered, end(rank).astype(np.intp), -1) for end in (np.floor, np.ceil))
    mean = np.nansum(ordered, -1, keepdims=True) / divisor
    calms = (ordered < CALM_THRESHOLD).sum(-1, keepdims=True) / divisor
    summary = np.concatenate([mean, calms, below + (rank % 1) * (above - below)], axis=-1)
    return np.where(count >= FEWEST_READINGS, summary, np.nan)
