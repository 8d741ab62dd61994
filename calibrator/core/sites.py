"""Places: stations, wind farms or grid cells."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

EARTH_RADIUS_KM = 6371.0
Index = slice | NDArray[np.intp] | NDArray[np.bool_]
Degrees = TypeVar("Degrees", float, NDArray[np.float64])


@dataclass(frozen=True)
class Sites:
    ids: NDArray[np.str_]
    latitude: NDArray[np.float64]  # degrees north
    longitude: NDArray[np.float64]  # degrees east, -180 to 180
    elevation: NDArray[np.float64]  # m; NaN where unknown
    roughness: NDArray[np.float64]  # m; (site, month, UTC hour), or (site, 1, 1) if constant; NaN where unknown
    capacity: NDArray[np.float64]  # MW; NaN unless it is a wind farm

    @classmethod
    def at(
        cls,
        ids: ArrayLike,
        latitude: ArrayLike,
        longitude: ArrayLike,
        elevation: ArrayLike = np.nan,
        roughness: ArrayLike = np.nan,
        capacity: ArrayLike = np.nan,
    ) -> "Sites":
        """`roughness` is one value, one a site, or a (site, 12, 24) table."""
        names = np.asarray(ids, dtype=str)

        def per_site(values: ArrayLike) -> NDArray[np.float64]:
            return np.full(len(names), values, dtype=float)

        table = np.asarray(roughness, dtype=float)
        table = table if table.ndim == 3 else per_site(table)[:, None, None]
        place = per_site(latitude), wrapped(per_site(longitude)), per_site(elevation)
        return cls(names, *place, table, per_site(capacity))

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, index: Index) -> "Sites":
        taken: list[Any] = [getattr(self, column.name)[index] for column in fields(self)]
        return Sites(*taken)

    def roughness_at(self, hours: NDArray[np.int64]) -> NDArray[np.float64]:
        """(hour, site)."""
        months = hours.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64)
        _, month_count, hour_count = self.roughness.shape
        return self.roughness[:, months % month_count, hours % hour_count].T

    @property
    def positions(self) -> NDArray[np.float64]:
        """(site, 3), km from the Earth's centre."""
        north, east = np.radians(self.latitude), np.radians(self.longitude)
        return EARTH_RADIUS_KM * np.stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1
        )

    def distances(self, others: "Sites | None" = None) -> NDArray[np.float64]:
        """(site, other), in km along the chord, which keeps any Euclidean correlation function positive definite."""
        return cdist(self.positions, (self if others is None else others).positions)


def wrapped(degrees: Degrees) -> Degrees:
    """Into [-180, 180)."""
    return (degrees + 180) % 360 - 180
