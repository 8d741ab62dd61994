"""Elevation and roughness from a gridded file."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.text import some, squash
from calibrator.ingest import cf, files
from calibrator.ingest.runs import cf_layout
from calibrator.ingest.runs.datasets import bounding_box, understood
from calibrator.ingest.runs.grids import Stencil
from calibrator.ingest.runs.sampling import interpolate

ELEVATION = "surface_altitude", "elevation", "altitude", "orography", "orog", "hgt", "hgt_m"
ROUGHNESS = "surface_roughness_length", "roughness", "roughness_length", "z0", "znt", "fsr", "sfcr"


def read_static(location: str, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Array, Array]:
    """Elevation and roughness length in m, shaped like the places; NaN where the file has none."""
    dataset, name = files.open_dataset(location, decode_times=False), files.display_name(location)
    places = np.broadcast_arrays(np.asarray(latitude, dtype=np.float64), np.asarray(longitude, dtype=np.float64))
    variables = [cf_layout.find(dataset, names) for names in (ELEVATION, ROUGHNESS)]
    if all(variable is None for variable in variables):
        raise InputError(f"{name}: expected a variable called elevation or roughness; it has {some(dataset)}")
    with understood(name):
        elevation, roughness = (
            np.full(places[0].shape, np.nan) if variable is None else _at(dataset, variable, name, *places)
            for variable in variables
        )
    return elevation, np.where(roughness > 0, roughness, np.nan)


def _at(dataset: xr.Dataset, variable: xr.DataArray, name: str, latitude: Array, longitude: Array) -> Array:
    plane = cf_layout.find_plane(dataset, variable, name)
    if plane is None:
        raise InputError(f"{name}: {variable.name} is by {some(variable.dims)}; expected latitude and longitude")
    stated = str(variable.attrs.get("units", "")).strip() or "m"
    if (unit := units.LENGTH.get(squash(stated))) is None:
        raise InputError(f"{name}: {variable.name} is in {stated!r}; expected metres")
    nodes, weights = plane.grid().locate(latitude.ravel(), longitude.ravel())
    if not weights.any():
        return np.full(latitude.shape, np.nan)
    first = variable.variable.isel({one: 0 for one in variable.dims if one not in plane.dimensions})
    box, inside = bounding_box(first, plane.dimensions, np.where(weights > 0, nodes, nodes[weights > 0][0]))
    values = cf.written(box.load().transpose(*plane.dimensions).values.ravel())
    return unit.scale * interpolate(values, Stencil(inside, weights)).astype(np.float64).reshape(latitude.shape)
