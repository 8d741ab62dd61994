"""Forecasts where nothing is observed, blended from the blocks around each place.

A block's weight is a continuous function of position alone, so neither blocks nor tiles leave a seam.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.engine.plausibility import check_whole
from calibrator.engine.tasks import BlockForecast, Snapshot
from calibrator.models.interface import Model, Outlook, Prediction

SPACINGS_TO_FADE = 3  # a block fades out over this many station spacings


@dataclass(frozen=True)
class Neighbour:
    snapshot: Snapshot
    positions: Array  # (station, 3), of its stations that have been observed


@dataclass(frozen=True)
class Neighbourhood:
    """The blocks of one model that have something to say."""

    blocks: Sequence[Neighbour]
    fade_km: float

    @classmethod
    def of(cls, forecasts: Sequence[BlockForecast], *, even_unobserved: bool = False) -> "Neighbourhood":
        held = [(forecast.snapshot, forecast.observation_counts > 0) for forecast in forecasts if forecast.snapshot]
        blocks = [Neighbour(snapshot, snapshot.outlook.sites.positions[seen]) for snapshot, seen in held if seen.any()]
        if not blocks and even_unobserved:
            blocks = [Neighbour(snapshot, snapshot.outlook.sites.positions) for snapshot, _ in held]
        if len(blocks) < 2:
            return cls(blocks, 1.0)
        positions = np.concatenate([block.positions for block in blocks])
        spacing = float(np.median(KDTree(positions).query(positions, k=2)[0][:, 1]))
        return cls(blocks, max(SPACINGS_TO_FADE * spacing, 1.0))

    def around(self, places: Sites) -> "Neighbourhood":
        """Only the blocks that may have weight at these places, which keeps a task small."""
        positions = places.positions
        centre = positions.mean(axis=0)
        radius = np.linalg.norm(positions - centre, axis=1).max()
        distances = [np.linalg.norm(block.positions - centre, axis=1).min() for block in self.blocks]
        reach = min(distances) + 2 * radius + self.fade_km
        return Neighbourhood(
            [block for block, km in zip(self.blocks, distances, strict=True) if km <= reach], self.fade_km
        )

    def weights(self, places: Sites) -> Array:
        """(block, place). Weight falls smoothly with how much farther a block is than the nearest one."""
        positions = places.positions
        distances = np.array([cdist(positions, block.positions).min(axis=1) for block in self.blocks])
        nearness = np.clip(1 - (distances - distances.min(axis=0)) / self.fade_km, 0, 1)
        weights = nearness**2 * (3 - 2 * nearness)
        return weights / weights.sum(axis=0)


def blend(model: Model, around: Neighbourhood, targets: Outlook, levels: Array, members: int) -> Prediction:
    """The weighted mean of the blocks' quantiles, which is again a distribution."""
    shape = targets.mean.shape
    totals = {
        "quantiles": np.zeros((*shape, len(levels))),
        "mean": np.zeros(shape),
        "zero_probability": np.zeros(shape),
        "draws": np.zeros((*shape, members)),
    }
    for block, weights in zip(around.blocks, around.weights(targets.sites), strict=True):
        near = np.flatnonzero(weights)
        if len(near):
            own = targets.take(near)
            prediction = model.forecast(block.snapshot.state, block.snapshot.outlook, levels, members, own)
            check_whole(prediction, own, model.variable)
            for name, total in totals.items():
                total[:, near] += weights[near].reshape(-1, *[1] * (total.ndim - 2)) * getattr(prediction, name)
    return Prediction(totals["quantiles"], totals["mean"], np.minimum(totals["zero_probability"], 1), totals["draws"])
