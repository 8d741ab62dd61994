"""Fields as pictures with north up, whatever the weather model's projection."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from calibrator.core.arrays import Array
from calibrator.core.naming import Names
from calibrator.core.variables import Variable

MOST_PIXELS = 20_000
Ends = tuple[float, float]  # of a colour scale


@dataclass(frozen=True)
class Raster:
    """A regular grid of latitude and longitude, each of whose pixels shows the nearest cell."""

    bounds: tuple[float, float, float, float]  # west, east, south, north
    cells: NDArray[np.intp]  # (row, column), into the flattened field; -1 outside it

    @classmethod
    def of(cls, latitude: Array, longitude: Array, most_pixels: int = MOST_PIXELS) -> "Raster":
        """From the cells' (y, x) positions, with `longitude` unwrapped."""
        places = np.stack([latitude, longitude], axis=-1).astype(float)
        steps = [np.linalg.norm(np.diff(places, axis=axis), axis=-1).max(initial=0) for axis in (0, 1)]
        shrink = min(1, math.sqrt(most_pixels / latitude.size))
        rows, columns = (max(1, int(size * shrink)) for size in latitude.shape)
        south, north, west, east = (float(end(own)) for own in (latitude, longitude) for end in (np.min, np.max))
        pixels = np.meshgrid(np.linspace(north, south, rows), np.linspace(west, east, columns), indexing="ij")
        distances, cells = KDTree(places.reshape(-1, 2)).query(np.stack(pixels, axis=-1))
        height = (north - south) / (rows - 1) if rows > 1 else max(steps) or 0.1
        width = (east - west) / (columns - 1) if columns > 1 else height
        bounds = (west - width / 2, east + width / 2, south - height / 2, north + height / 2)
        return cls(bounds, np.where(distances <= math.hypot(*steps) / 2 + 1e-9, cells, -1))

    def picture(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., y, x) as (..., row, column)."""
        return np.where(self.cells >= 0, values.reshape(*values.shape[:-2], -1)[..., self.cells], np.nan)


def unwrapped(longitude: Array, around: Array | None = None) -> Array:
    """Longitudes without a jump among those `around`, so that a map can lie across the date line."""
    centre = np.angle(np.exp(1j * np.radians(longitude if around is None else around)).mean(), deg=True)
    return longitude - 360 * np.round((longitude - centre) / 360)


def around(latitude: Array, longitude: Array) -> tuple[float, float, float, float]:
    """The bounds of a map of some places: west, east, south and north, with a margin."""
    west, east, south, north = (float(end(own)) for own in (longitude, latitude) for end in (np.min, np.max))
    span = max(east - west, north - south)
    margin = max(0.1, 0.06 * span) if span else 2.0
    return west - margin, east + margin, south - margin, north + margin


def field_maps(variable: Variable, held: Container[object]) -> dict[str, str]:
    """The titles of a field's maps, by array. It may have no raw forecast."""
    names = Names.of(variable)
    raw = {names.raw: "Raw forecast"} if names.raw in held else {}
    return raw | {names.median: "Calibrated median", names.margin_of_error: "Margin of error"}


def field_scales(pictures: Sequence[NDArray[Any]], variable: Variable) -> list[tuple[str, Ends]]:
    """The kind of ramp and its ends, for each of `field_maps`. The forecasts share theirs."""
    *forecasts, margin = pictures
    shared = scale_ends(forecasts, variable.zero_below is not None)
    return [*[("value", shared)] * len(forecasts), ("margin", scale_ends([margin], True))]


def scale_ends(values: Sequence[NDArray[Any]], from_zero: bool) -> Ends:
    """Round numbers, each of which only 0.5% of the values may pass."""
    known = np.concatenate([own[np.isfinite(own)] for own in values])
    low, high = np.quantile(known, [0.005, 0.995]) if known.size else (0, 0)
    low = 0 if from_zero else low
    step = next((step for step in (1, 2, 5, 10, 20, 50) if 6 * step >= high - low), 100)
    start = step * math.floor(low / step)
    return start, max(step * math.ceil(high / step), start + step)
