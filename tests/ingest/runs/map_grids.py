"""Rotated and projected grids as GRIB keys, and the made-up wind along their axes."""

import numpy as np

from tests.ingest.runs.made_up import wind
from tests.ingest.runs.writing import decoded, lat_lon, message

SHAPE = 40, 44
SIZE = {"Nx": 44, "Ny": 40, "numberOfDataPoints": 44 * 40, "jScansPositively": 1}
CORNER = {"latitudeOfFirstGridPointInDegrees": -27.0, "longitudeOfFirstGridPointInDegrees": 308.0}
STEPS = {"DxInMetres": 40000.0, "DyInMetres": 40000.0}
CONE = {"Latin1InDegrees": -10.0, "Latin2InDegrees": -35.0, "LoVInDegrees": 300.0, "LaDInDegrees": -10.0}
LAMBERT = {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6} | SIZE | CORNER | STEPS | CONE
ROTATED_AXES = -12 + 0.5 * np.arange(40), 107 + 0.5 * np.arange(44)
POLE = {"latitudeOfSouthernPoleInDegrees": -50.0, "longitudeOfSouthernPoleInDegrees": 200.0}
STEREOGRAPHIC = {"projectionCentreFlag": 128, "LaDInDegrees": -20.0, "orientationOfTheGridInDegrees": 300.0}
GRIDS = {
    "lambert": LAMBERT,
    "lambert on an ellipsoid": LAMBERT | {"shapeOfTheEarth": 5},
    "tangent lambert": LAMBERT | {"Latin2InDegrees": -10.0},
    "rotated": {"gridDefinitionTemplateNumber": 1} | lat_lon(*ROTATED_AXES) | POLE,
    "stereographic": {"gridDefinitionTemplateNumber": 20, "shapeOfTheEarth": 6} | SIZE | CORNER | STEPS | STEREOGRAPHIC,
}


def positions(grid, size=44 * 40, **keys):
    content = message("u", np.arange(size) / size, grid=grid, **keys)
    return decoded(content, "latitudes"), decoded(content, "longitudes")


def along_grid(grid):
    """The wind's components along the rows and the columns, whose direction is that from node to node."""
    latitude, longitude = (values.reshape(SHAPE) for values in positions(grid))
    north, east = (np.gradient(values, axis=1, edge_order=2) for values in (latitude, longitude))
    turned = np.dot([1, 1j], np.reshape(wind(latitude, longitude), (2, -1))).reshape(SHAPE)
    turned *= np.exp(-1j * np.arctan2(north, east * np.cos(np.radians(latitude))))
    return turned.real, turned.imag
