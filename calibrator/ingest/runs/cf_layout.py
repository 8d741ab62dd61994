"""Where the values of a NetCDF file or a Zarr store are, by CF's conventions or WRF's."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from calibrator.core.arrays import Array
from calibrator.ingest import cf, limits
from calibrator.ingest.runs.grids import Axis, CurvilinearGrid, Grid, LatLonGrid, ProjectedGrid
from calibrator.ingest.runs.projections import Lambert, RotatedPole

# A standard name, then the usual names of variables.
LATITUDE = "latitude", "lat", "xlat", "xlat_m", "nav_lat"
LONGITUDE = "longitude", "lon", "xlong", "xlong_m", "nav_lon"
MEMBER = "realization", "ensemble_member", "member", "number", "ens", "ensemble"
STATION = "station", "station_id", "station_name", "stations", "site", "location", "id", "point_stid", "stid"


def find(dataset: xr.Dataset, names: tuple[str, ...], within: xr.DataArray | None = None) -> xr.DataArray | None:
    """The variable of that standard name, or else of one of those names, that has no dimension beyond `within`'s."""
    fitting = {
        key: one for key, one in dataset.variables.items() if within is None or set(one.dims) <= set(within.dims)
    }
    keys = [key for key, variable in fitting.items() if str(variable.attrs.get("standard_name")) == names[0]]
    keys += [key for name in names for key in fitting if str(key).lower() == name]
    return dataset[keys[0]] if keys else None


def find_stations(dataset: xr.Dataset, variable: xr.DataArray) -> xr.DataArray | None:
    marked = cf.marked_as_ids(dataset)
    ids = dataset[marked] if marked else find(dataset, STATION, variable)
    return ids if ids is not None and ids.ndim <= 1 and set(ids.dims) <= set(variable.dims) else None


def find_points(dataset: xr.Dataset, variable: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Latitudes and longitudes along one dimension. Herbie keeps those that were asked for beside its nodes'."""
    latitude, longitude = (find(dataset, (f"point_{names[0]}", *names), variable) for names in (LATITUDE, LONGITUDE))
    if latitude is None or longitude is None or latitude.dims != longitude.dims or latitude.ndim > 1:
        return None
    return latitude, longitude


def moves_along(dataset: xr.Dataset, variable: xr.DataArray) -> set[Hashable]:
    """The dimensions along which a grid's first node changes its place, as that of a moving nest does."""
    axes = (find(dataset, names, variable) for names in (LATITUDE, LONGITUDE))
    corners = [axis.variable[..., 0, 0].compute() for axis in axes if axis is not None and axis.ndim > 2]
    return {one for corner in corners for one in corner.dims if (abs(corner - corner.isel({one: 0})) > 1e-4).any()}


class Plane(NamedTuple):
    """A variable's horizontal coordinates, from which its grid is built."""

    dimensions: tuple[Hashable, Hashable]  # y and x
    y: Array
    x: Array
    mapping: dict[str, Any] | None = None  # if y and x are a projection's, and not latitude and longitude

    @property
    def key(self) -> Hashable:
        return self.y.shape, hash(self.y.tobytes()), hash(self.x.tobytes()), str(self.mapping)

    def grid(self) -> Grid:
        if self.mapping is None:
            return LatLonGrid(self.y, self.x) if self.y.ndim == 1 else CurvilinearGrid(self.y, self.x)
        try:
            return self._projected(self.mapping)
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"its grid mapping is not complete ({error})") from None

    def _projected(self, mapping: dict[str, Any]) -> Grid:
        if mapping["grid_mapping_name"] == "rotated_latitude_longitude":
            pole = RotatedPole(
                -float(mapping["grid_north_pole_latitude"]), float(mapping["grid_north_pole_longitude"]) - 180
            )
            turn = float(mapping.get("north_pole_grid_longitude", 0))
            return ProjectedGrid(pole, Axis(self.y), Axis(self.x - turn, circular=True))
        major = float(mapping.get("earth_radius", mapping.get("semi_major_axis", 6_371_229)))
        flattening = 1 / float(mapping.get("inverse_flattening") or np.inf)
        parallels = np.atleast_1d(mapping["standard_parallel"])
        meridian = float(mapping["longitude_of_central_meridian"])
        minor = float(mapping.get("semi_minor_axis", major * (1 - flattening)))
        cone = Lambert((float(parallels[0]), float(parallels[-1])), meridian, major, minor)
        origin, _ = cone.forward(np.array(float(mapping["latitude_of_projection_origin"])), np.array(meridian))
        y, x = self.y - float(mapping.get("false_northing", 0)), self.x - float(mapping.get("false_easting", 0))
        return ProjectedGrid(cone, Axis(y + origin), Axis(x))


def find_plane(dataset: xr.Dataset, variable: xr.DataArray, name: str) -> Plane | None:
    latitude, longitude = find(dataset, LATITUDE, variable), find(dataset, LONGITUDE, variable)
    if latitude is not None and longitude is not None and len({*latitude.dims, *longitude.dims}) >= 2:
        if latitude.ndim == longitude.ndim == 1:
            return _plane((latitude.dims[0], longitude.dims[0]), latitude, longitude, variable, name)
        if latitude.dims == longitude.dims or set(latitude.dims) == set(longitude.dims) == set(latitude.dims[-2:]):
            first = dict.fromkeys(latitude.dims[:-2], 0)  # WRF repeats them at every time
            y, x = latitude.dims[-2:]
            if re.match(r"x$|rlon|west_east", str(y)):
                y, x = x, y
            return _plane((y, x), latitude[first].transpose(y, x), longitude[first].transpose(y, x), variable, name)
    mapping = dataset.variables.get(str(variable.attrs.get("grid_mapping")))
    kind = None if mapping is None else str(mapping.attrs.get("grid_mapping_name"))
    rows = find(dataset, ("projection_y_coordinate", "rlat", "grid_latitude", "y"), variable)
    columns = find(dataset, ("projection_x_coordinate", "rlon", "grid_longitude", "x"), variable)
    if mapping is None or rows is None or columns is None or not rows.ndim == columns.ndim == 1:
        return None
    if kind not in ("rotated_latitude_longitude", "lambert_conformal_conic"):
        return None
    y_values, x_values = (axis * (1000 if str(axis.attrs.get("units")) == "km" else 1) for axis in (rows, columns))
    return _plane((rows.dims[0], columns.dims[0]), y_values, x_values, variable, name)._replace(mapping=mapping.attrs)


def _plane(
    dimensions: tuple[Hashable, Hashable], y: xr.DataArray, x: xr.DataArray, variable: xr.DataArray, name: str
) -> Plane:
    points = variable.sizes[dimensions[0]] * variable.sizes[dimensions[1]]
    limits.check_limit(name, points, limits.MAX_GRID_POINTS, "grid points")
    return Plane(dimensions, y.values.astype(np.float64), x.values.astype(np.float64))
