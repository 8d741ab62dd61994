"""Model grids: which nodes surround a place, and which way the grid's x axis points.

Nodes are numbered as the file stores them, row after row. Constructors raise ValueError for an impossible grid.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import wrapped
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs.projections import Projection, east_and_north, to_vectors

Nodes = NDArray[np.int64]
EDGE = 1e-3  # of a cell: a place this far outside is on the edge, as coordinates are rounded


class Stencil(NamedTuple):
    nodes: Nodes  # (place, corner)
    weights: Array  # (place, corner), adding up to 1; all 0 for a place outside the grid


class Crop(NamedTuple):
    latitude: Array  # (y, x)
    longitude: Array
    stencil: Stencil  # of the places in that order


class Grid(Protocol):
    def locate(self, latitude: Array, longitude: Array) -> Stencil: ...

    def crop(self, region: Region) -> Crop: ...

    def x_bearing(self, nodes: Nodes) -> Array:
        """Radians anticlockwise from east."""


class Axis:
    """Increasing or decreasing positions. One of `circular` degrees closes up if it goes round the globe."""

    def __init__(self, values: Array, *, circular: bool = False) -> None:
        values = np.asarray(values, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise ValueError("the grid has no usable coordinates")
        self.values = np.unwrap(values, period=360) if circular else values
        steps = np.diff(self.values)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError("the grid's coordinates are not in order")
        self.circular = circular
        self._index = np.argsort(self.values)
        self._sorted = self.values[self._index]
        self.step = float(np.abs(steps).max()) if steps.size else 1e-2
        if circular and 0 < self._sorted[0] + 360 - self._sorted[-1] < 1.5 * self.step:
            self._index = np.append(self._index, self._index[0])
            self._sorted = np.append(self._sorted, self._sorted[0] + 360)

    def __len__(self) -> int:
        return len(self.values)

    def locate(self, positions: Array) -> Stencil:
        """The two neighbours of each position."""
        low, high = self._sorted[0] - EDGE * self.step, self._sorted[-1] + EDGE * self.step
        if self.circular:
            positions = low + (positions - low) % 360
        inside = (positions >= low) & (positions <= high)
        place = np.interp(np.where(inside, positions, low), self._sorted, np.arange(len(self._sorted)))
        before = place.astype(np.int64)
        neighbours = self._index[np.stack([before, np.minimum(before + 1, len(self._index) - 1)], axis=-1)]
        return Stencil(neighbours, np.stack([1 - (place - before), place - before], axis=-1) * inside[:, None])

    def between(self, low: float, high: float) -> Nodes:
        """The indices that cover the span, in increasing position."""
        offsets, span = self.values - (low - self.step), high - low
        if self.circular:
            offsets, span = offsets % 360, span if span >= 0 else span + 360
        chosen = np.flatnonzero((offsets > 0) & (offsets < span + 2 * self.step))
        return chosen[np.argsort(offsets[chosen])]


def _cells(rows: Stencil, columns: Stencil, width: int) -> Stencil:
    nodes = rows.nodes[:, :, None] * width + columns.nodes[:, None, :]
    return Stencil(nodes.reshape(-1, 4), (rows.weights[:, :, None] * columns.weights[:, None, :]).reshape(-1, 4))


def _own_nodes(rows: Nodes, columns: Nodes, width: int) -> Stencil:
    nodes = (rows[:, None] * width + columns).reshape(-1, 1)
    return Stencil(nodes, np.ones(nodes.shape))


def _bearing(latitude: Array, longitude: Array, along: Array) -> Array:
    east, north = east_and_north(latitude, longitude)
    return np.arctan2((along * north).sum(-1), (along * east).sum(-1))


def _cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]


def _crop_box(grid: Grid, latitude: Array, longitude: Array, region: Region) -> Crop:
    """The rows and columns that reach into the region, and one more on each side."""
    south, north, west, east = region
    span = east - west if east >= west else east - west + 360
    touched = (latitude >= south) & (latitude <= north) & ((longitude - west) % 360 <= span)
    corners = grid.locate(np.array([south, south, north, north]), np.array([west, east, west, east]))
    touched.flat[corners.nodes[corners.weights > 0]] = True
    rows, columns = (
        np.flatnonzero(np.convolve(touched.any(axis), np.ones(3))[1:-1]).astype(np.int64) for axis in (1, 0)
    )
    box = np.ix_(rows, columns)
    return Crop(latitude[box], wrapped(longitude[box]), _own_nodes(rows, columns, latitude.shape[1]))


class LatLonGrid:
    """Regular or Gaussian."""

    def __init__(self, latitudes: Array, longitudes: Array) -> None:
        self.y, self.x = Axis(latitudes), Axis(longitudes, circular=True)
        if np.abs(self.y.values).max() > 90.01:
            raise ValueError("the grid has latitudes beyond the poles")

    def locate(self, latitude: Array, longitude: Array) -> Stencil:
        return _cells(self.y.locate(latitude), self.x.locate(longitude), len(self.x))

    def crop(self, region: Region) -> Crop:
        rows, columns = self.y.between(region.south, region.north), self.x.between(region.west, region.east)
        latitude, longitude = np.meshgrid(self.y.values[rows], wrapped(self.x.values[columns]), indexing="ij")
        return Crop(latitude, longitude, _own_nodes(rows, columns, len(self.x)))

    def x_bearing(self, nodes: Nodes) -> Array:
        return np.zeros(len(nodes))


class ReducedGrid:
    """Rows of latitude with fewer nodes towards the poles, given node by node."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self.firsts = np.flatnonzero(np.diff(latitude, prepend=np.inf))
        self.y = Axis(latitude[self.firsts])
        self.rows = [Axis(row, circular=True) for row in np.split(longitude, self.firsts[1:])]

    def locate(self, latitude: Array, longitude: Array) -> Stencil:
        rows = self.y.locate(latitude)
        nodes, weights = np.zeros((len(latitude), 2, 2), dtype=np.int64), np.zeros((len(latitude), 2, 2))
        for row in np.unique(rows.nodes):
            places, sides = np.nonzero(rows.nodes == row)
            along = self.rows[row].locate(longitude[places])
            nodes[places, sides] = self.firsts[row] + along.nodes
            weights[places, sides] = rows.weights[places, sides, None] * along.weights
        weights[weights.sum((1, 2)) < 1 - EDGE] = 0
        return Stencil(nodes.reshape(-1, 4), weights.reshape(-1, 4))

    def crop(self, region: Region) -> Crop:
        """Every row is filled up to the longitudes of the longest."""
        rows = self.y.between(region.south, region.north)
        longest = max((self.rows[row] for row in rows), key=len, default=self.rows[0])
        longitudes = wrapped(longest.values[longest.between(region.west, region.east)])
        latitude, longitude = np.meshgrid(self.y.values[rows], longitudes, indexing="ij")
        return Crop(latitude, longitude, self.locate(latitude.ravel(), longitude.ravel()))

    def x_bearing(self, nodes: Nodes) -> Array:
        return np.zeros(len(nodes))


@dataclass(frozen=True)
class ProjectedGrid:
    """Straight rows and columns on a map, such as a rotated or a Lambert grid."""

    projection: Projection
    y: Axis
    x: Axis

    def locate(self, latitude: Array, longitude: Array) -> Stencil:
        y, x = self.projection.forward(latitude, longitude)
        return _cells(self.y.locate(y), self.x.locate(x), len(self.x))

    def crop(self, region: Region) -> Crop:
        latitude, longitude = self.projection.inverse(*np.meshgrid(self.y.values, self.x.values, indexing="ij"))
        return _crop_box(self, latitude, longitude, region)

    def x_bearing(self, nodes: Nodes) -> Array:
        y, x = self.y.values[nodes // len(self.x)], self.x.values[nodes % len(self.x)]
        behind, ahead = (to_vectors(*self.projection.inverse(y, x + side * EDGE * self.x.step)) for side in (-1, 1))
        return _bearing(*self.projection.inverse(y, x), ahead - behind)


class CurvilinearGrid:
    """Any smooth grid, known only by the (y, x) positions of its nodes. Columns count along its x axis."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self.latitude, self.longitude = latitude.astype(np.float64), longitude.astype(np.float64)
        if latitude.shape != longitude.shape or min(latitude.shape) < 2 or not np.isfinite(latitude + longitude).all():
            raise ValueError("the grid needs a latitude and a longitude for each of at least 2 × 2 nodes")
        self.points = to_vectors(self.latitude, self.longitude)

    def locate(self, latitude: Array, longitude: Array) -> Stencil:
        """Newton's method for the fractional row and column, from the nearest node, in the place's tangent plane."""
        from scipy.spatial import KDTree

        height, width = self.latitude.shape
        places = to_vectors(latitude, longitude)
        nearest = KDTree(self.points.reshape(-1, 3), balanced_tree=False).query(np.nan_to_num(places))[1]
        row, column = (index.astype(np.float64) for index in np.divmod(nearest, width))
        plane = np.stack(east_and_north(latitude, longitude), axis=-1)
        for _ in range(6):
            j, i = np.clip(row, 0, height - 2).astype(int), np.clip(column, 0, width - 2).astype(int)
            a, b, c, d = (np.einsum("pk,pkl->lp", self.points[j + dj, i + di], plane) for dj in (0, 1) for di in (0, 1))
            t, s, twist = row - j, column - i, a - b - c + d
            miss = a + s * (b - a) + t * (c - a) + s * t * twist
            by_s, by_t = b - a + t * twist, c - a + s * twist
            with np.errstate(all="ignore"):
                area = _cross(by_s, by_t)
                column = np.nan_to_num(column - _cross(miss, by_t) / area, nan=-1).clip(-1, width)
                row = np.nan_to_num(row - _cross(by_s, miss) / area, nan=-1).clip(-1, height)
        near_side = (places * self.points.reshape(-1, 3)[nearest]).sum(-1) > 0
        rows, columns = Axis(np.arange(float(height))), Axis(np.arange(float(width)))
        return _cells(rows.locate(np.where(near_side, row, -1)), columns.locate(column), width)

    def crop(self, region: Region) -> Crop:
        return _crop_box(self, self.latitude, self.longitude, region)

    def x_bearing(self, nodes: Nodes) -> Array:
        along = np.gradient(self.points, axis=1, edge_order=2 if self.points.shape[1] > 2 else 1).reshape(-1, 3)
        return _bearing(self.latitude.ravel()[nodes], self.longitude.ravel()[nodes], along[nodes])
