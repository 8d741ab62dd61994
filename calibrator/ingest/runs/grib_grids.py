"""The grid of a GRIB message."""

from typing import Any

import numpy as np

from calibrator.core.arrays import Array
from calibrator.ingest import limits
from calibrator.ingest.isolation import isolated
from calibrator.ingest.runs import grib_library
from calibrator.ingest.runs.grids import Axis, CurvilinearGrid, Grid, LatLonGrid, ProjectedGrid, ReducedGrid
from calibrator.ingest.runs.projections import Lambert, RotatedPole

Keys = dict[str, Any]
FINEST_GAUSSIAN = 4000  # rows from pole to equator; working out their latitudes takes the square of this
OTHER_PROJECTIONS = ("polar_stereographic", "mercator", "lambert_azimuthal_equal_area")


def build_grid(message: bytes, name: str) -> Grid:
    """Raises ValueError if the grid is impossible, or of a kind that is not read."""
    keys = isolated(grib_library.grid_keys, message)
    kind = keys["gridType"]
    try:
        limits.check_limit(name, int(keys["numberOfPoints"]), limits.MAX_GRID_POINTS, "grid points")
        if kind.endswith("_gg") and keys["N"] > FINEST_GAUSSIAN:
            raise ValueError(f"its Gaussian number is over the limit of {FINEST_GAUSSIAN:,}")
        if keys["jPointsAreConsecutive"] or keys.get("alternativeRowScanning"):
            raise ValueError("its values are stored by columns or in alternating rows, which is not supported")
        if kind in ("reduced_gg", "reduced_ll"):
            return ReducedGrid(*isolated(grib_library.positions, message))
        if keys["Ni"] * keys["Nj"] != keys["numberOfPoints"] or not keys["numberOfPoints"]:
            raise ValueError("its rows and columns do not add up to its number of points")
        return _rectangular(kind, keys, message)
    except KeyError:
        raise ValueError(f"its grid ({kind}) is not supported") from None


def _rectangular(kind: str, keys: Keys, message: bytes) -> Grid:
    shape = int(keys["Nj"]), int(keys["Ni"])
    if kind == "regular_ll":
        return LatLonGrid(_latitudes(keys), _longitudes(keys))
    if kind == "rotated_ll" and not keys.get("angleOfRotationInDegrees"):
        pole = RotatedPole(keys["latitudeOfSouthernPoleInDegrees"], keys["longitudeOfSouthernPoleInDegrees"])
        return ProjectedGrid(pole, Axis(_latitudes(keys)), Axis(_longitudes(keys), circular=True))
    if kind == "lambert":
        return _lambert(keys)
    if kind == "regular_gg":
        return LatLonGrid(isolated(grib_library.positions, message)[0][:: shape[1]], _longitudes(keys))
    if kind in OTHER_PROJECTIONS and keys["jScansPositively"] and not keys["iScansNegatively"]:
        return CurvilinearGrid(*(values.reshape(shape) for values in isolated(grib_library.positions, message)))
    raise ValueError(f"its grid ({kind}) is not supported in this form")


def _latitudes(keys: Keys) -> Array:
    """From the two ends, since GRIB1 rounds the step too coarsely."""
    first, last = (keys[f"latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    if first != last and (last > first) != bool(keys["jScansPositively"]):
        raise ValueError("its first and last latitudes contradict its row order")
    return np.linspace(first, last, int(keys["Nj"]))


def _longitudes(keys: Keys) -> Array:
    first, last = (keys[f"longitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    sign = -1 if keys["iScansNegatively"] else 1
    return first + sign * np.linspace(0, sign * (last - first) % 360 or 360, int(keys["Ni"]))


def _lambert(keys: Keys) -> Grid:
    oblate = keys.get("earthIsOblate")
    axes = (keys["earthMajorAxisInMetres"], keys["earthMinorAxisInMetres"]) if oblate else (keys["radius"],) * 2
    cone = Lambert((keys["Latin1InDegrees"], keys["Latin2InDegrees"]), keys["LoVInDegrees"], *axes)
    y, x = cone.forward(keys["latitudeOfFirstGridPointInDegrees"], keys["longitudeOfFirstGridPointInDegrees"])
    rows = y + np.arange(keys["Nj"]) * keys["DyInMetres"] * (1 if keys["jScansPositively"] else -1)
    columns = x + np.arange(keys["Ni"]) * keys["DxInMetres"] * (-1 if keys["iScansNegatively"] else 1)
    return ProjectedGrid(cone, Axis(rows), Axis(columns))
