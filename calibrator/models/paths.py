"""Dependence between leads and places, learned from whole paths of a model's own past errors.

A path is one forecast's normal scores at all its published leads, filled in as the observations come. A draw is a
random combination of the latest paths, so its covariance is theirs. The weights depend on the origin alone: every
block combines the same forecasts in the same way, which carries the correlation across block edges.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.correlation import Correlation, error_correlation
from calibrator.models.draws import correlated_draws, seeded
from calibrator.models.interface import Outlook, State
from calibrator.models.waiting import Due

KEPT = 60  # paths, of the first forecast of each day
EVEN = 6.0  # so many paths count as much as the fixed correlation function
STEPS_PER_UNIT, ZERO = 32, 128  # a byte is plenty for a normal score; 0 stands for a missing one


@dataclass(frozen=True)
class Paths:
    """`Paths.of(state).record(...).state` in an update, and `Paths.of(state).draws(...)` in a forecast."""

    packed: NDArray[np.uint8]  # (station, path, lead), the newest path first
    origins: NDArray[np.int64]  # (path,)
    leads: NDArray[np.int64]  # (lead,), in hours

    @classmethod
    def empty(cls, stations: int) -> "Paths":
        return cls(np.zeros((stations, 0, 0), np.uint8), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @classmethod
    def of(cls, state: State, outlook: Outlook) -> "Paths":
        """At the leads that the outlook publishes. A state without paths has none yet."""
        state = {**cls.empty(len(outlook.sites)).state, **state}
        saved = cls(state["station_paths"], state["path_origins"], state["path_leads"])
        leads = (outlook.hours - outlook.origin)[outlook.published]
        if np.array_equal(leads, saved.leads):
            return saved
        packed = np.zeros((*saved.packed.shape[:2], len(leads)), np.uint8)
        _, here, there = np.intersect1d(leads, saved.leads, return_indices=True)
        packed[..., here] = saved.packed[..., there]
        return cls(packed, saved.origins, leads)

    @property
    def state(self) -> State:
        return {"station_paths": self.packed, "path_origins": self.origins, "path_leads": self.leads}

    def record(self, outlook: Outlook, due: Due, scores: Array) -> "Paths":
        """Begin the path of the outlook's forecast, and enter the normal scores (row, station) of the rows due."""
        packed, origins = self.packed.copy(), self.origins
        if not len(origins) or outlook.origin // 24 > origins[0] // 24:
            older = _most_paths(outlook) - 1
            packed = np.pad(packed[:, :older], ((0, 0), (1, 0), (0, 0)))
            origins = np.append(outlook.origin, origins[:older])
        rows, paths = np.nonzero(
            ((due.hours - due.leads)[:, None] == origins) & np.isin(due.leads, self.leads)[:, None]
        )
        packed[:, paths, np.searchsorted(self.leads, due.leads[rows])] = pack(scores[rows].T)
        return Paths(packed, origins, self.leads)

    def correlation(self, sites: Sites) -> Correlation:
        """Between places, in the first day of leads that has been observed."""
        seen = self.leads[self.packed.any(axis=(0, 1))]
        return error_correlation(sites, unpack(self.packed[..., np.isin(self.leads, seen[seen < seen[:1] + 24])]))

    def draws(self, outlook: Outlook, members: int, targets: Outlook | None = None) -> Array:
        """(lead, site, member), standard normal: at the stations or, given `targets`, at those places."""
        if targets is not None:
            return self._at_targets(outlook, members, targets)
        draws = correlated_draws(outlook, members)
        if not draws.size or not len(self.origins):
            return draws
        packed = self.packed.transpose(2, 0, 1)
        scores = np.where(packed > 0, packed - float(ZERO), 0)
        count = np.count_nonzero(packed, axis=-1, keepdims=True)
        share = count**2 / (count**2 + EVEN**2)
        weights = _weights(outlook.origin, _most_paths(outlook), members)[: len(self.origins)]
        scores = scores[..., : len(weights)]
        learned = scores @ weights / np.sqrt((scores**2).sum(-1, keepdims=True) + 1e-9)
        draws[outlook.published] = np.sqrt(share) * learned + np.sqrt(1 - share) * draws[outlook.published]
        return draws

    def _at_targets(self, outlook: Outlook, members: int, targets: Outlook) -> Array:
        """The stations' draws kriged, and the rest of the variance filled with draws that last, as a bias does."""
        own = correlated_draws(targets, members, persistence=0.9)
        if not own.size:
            return own
        heard = np.flatnonzero(self.packed.any(axis=(1, 2)))
        correlation = self.correlation(outlook.sites)
        weights, unexplained = correlation.krige(outlook.sites.take(heard), np.ones(len(heard)), targets.sites)
        return weights @ self.draws(outlook, members)[:, heard] + np.sqrt(unexplained)[:, None] * own


def pack(scores: Array) -> NDArray[np.uint8]:
    return np.where(np.isnan(scores), 0, np.clip(np.rint(scores * STEPS_PER_UNIT) + ZERO, 1, 255)).astype(np.uint8)


def unpack(packed: NDArray[np.uint8]) -> Array:
    return np.where(packed > 0, (packed - float(ZERO)) / STEPS_PER_UNIT, np.nan)


def _most_paths(outlook: Outlook) -> int:
    """Long paths overlap, and the latest are unfinished, so it takes more of them to say as much."""
    return KEPT + 10 * ((len(outlook.mean) - 1) // 24)


def _weights(origin: int, paths: int, members: int) -> Array:
    """(path, member), random but as nearly orthogonal as they can be, which takes most of the sampling noise away."""
    left, _, right = np.linalg.svd(seeded(origin, 2).normal(size=(paths, members)), full_matrices=False)
    return left @ right * np.sqrt(max(paths, members))
