"""Where and when a forecast is for: all that the weather models have in common."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import EARTH_RADIUS_KM, Sites
from calibrator.models.interface import Outlook

REGION_KM = 200.0
KNOTS = (24, 48, 96, 144, 192, 264, 384)  # leads, between which a coefficient changes linearly


@dataclass(frozen=True)
class Frame:
    """The places of `where`, among the stations of `block`. Arrays are (lead, site), at the leads that are covered."""

    where: Outlook
    block: Outlook

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isfinite(self.where.mean).any(1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.where.sites)

    @property
    def ahead(self) -> NDArray[np.intp]:
        """Hours after the first lead."""
        return self.rows[:, None]

    @cached_property
    def ramps(self) -> dict[int, Array]:
        """By the lead beyond the first day at which each begins to rise from 0 to 1."""
        spans = [(start, end) for start, end in pairwise(KNOTS) if start < len(self.where.mean)]
        return {start: np.clip((self.ahead + 1 - start) / (end - start), 0, 1) for start, end in spans}

    @cached_property
    def far(self) -> Array:
        """0 in the first day, and towards 1 after a week."""
        return -np.expm1(-np.maximum(self.ahead + 1 - KNOTS[0], 0) / 96)

    def whole(self, values: Array) -> Array:
        """At all leads."""
        whole = np.full((len(self.where.mean), *values.shape[1:]), np.nan)
        whole[self.rows] = values
        return whole

    def smooth(self, values: Array, hours: float) -> Array:
        """A Gaussian running mean over the leads that are known."""
        weights, known = self._bells[hours], np.isfinite(values)
        return weights @ np.where(known, values, 0) / np.where(known, weights @ known, np.nan)

    def change(self, whole: Array, hours: int) -> Array:
        """From so many hours before to as many after, of values at all leads."""
        return whole[np.minimum(self.rows + hours, len(whole) - 1)] - whole[np.maximum(self.rows - hours, 0)]

    def around(self, at_stations: Array, own: Array | float) -> Array:
        """The mean over the stations nearby. Far from every station, a place is its own surroundings."""
        known = np.isfinite(at_stations)
        return (np.where(known, at_stations, 0) @ self._nearness + 0.01 * own) / (known @ self._nearness + 0.01)

    def slopes(self, at_stations: Array, mean: Array) -> tuple[Array, Array]:
        """How values with this mean `around` rise to the east and north: their covariance with position, in 100 km."""
        known = np.isfinite(at_stations)
        values, total = np.where(known, at_stations, 0), known @ self._nearness + 0.01
        east, north = ((values @ offset - mean * (known @ offset)) / total for offset in self._offsets)
        return east, north

    @cached_property
    def calendar(self) -> dict[str, Array]:
        """Harmonics of the local day, and the sun's height, which lets the daily cycle follow the season."""
        hours, sites = self.where.hours[self.rows, None], self.where.sites
        angle = 2 * np.pi / 24 * (hours % 24) + np.radians(sites.longitude)
        year = 2 * np.pi * (hours / 24 + 10) / 365.2422
        declination, latitude = -0.409 * np.cos(year), np.radians(sites.latitude)
        swing = np.cos(latitude) * np.cos(declination) * np.cos(angle - np.pi / 12)  # an hour ago
        height = np.sin(latitude) * np.sin(declination) - swing
        turn = np.exp(1j * angle)
        powers = {k: turn**k for k in (1, 2, 3, 4)}
        return {
            "sunshine": np.maximum(height, 0) - 0.25,
            "twilight": np.exp(-((height / 0.2) ** 2)) - 0.2,
            **{f"cos_{k}": power.real for k, power in powers.items()},
            **{f"sin_{k}": power.imag for k, power in powers.items()},
        }

    @cached_property
    def terrain(self) -> dict[str, Array]:
        """Height in km and log roughness, relative to the block's stations, and not far beyond their range."""

        def relative(values: Array, usual: Array, margin: float) -> Array:
            usual = usual[np.isfinite(usual)]
            if not usual.size:
                return np.zeros(1)
            return np.clip(values, usual.min() - margin, usual.max() + margin) - usual.mean()

        def log(roughness: Array) -> Array:
            return np.log(np.maximum(roughness, 1e-4))

        places, stations = self.where.sites, self.block.sites
        return {
            "elevation": relative(places.elevation / 1000, stations.elevation / 1000, 0.3),
            "roughness": relative(log(places.roughness_at(self.where.hours[self.rows])), log(stations.roughness), 1.0),
        }

    @cached_property
    def _bells(self) -> dict[float, Array]:
        return {hours: np.exp(-0.5 * ((self.ahead - self.rows) / hours) ** 2) for hours in (2, 6)}

    @cached_property
    def _nearness(self) -> Array:
        return np.exp(-self.block.sites.distances(self.where.sites) / REGION_KM)

    @cached_property
    def _offsets(self) -> list[Array]:
        return [self._nearness * (self.block.sites.positions @ axis.T) / 100 for axis in _compass(self.where.sites)]


def _compass(places: Sites) -> tuple[Array, Array]:
    """Unit vectors (place, 3) to the east and north."""
    longitude = np.radians(places.longitude)
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(places))])
    return east, np.cross(places.positions / EARTH_RADIUS_KM, east)
