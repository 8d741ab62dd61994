"""Every call into ecCodes when reading. These functions run in a helper process: see isolation.py."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

LIBRARY = "eccodes"
ALLOCATED = ("numberOfValues", "numberOfGroupsOfDataValues")  # ecCodes believes these counts, however large
GRID_KEYS = """
    Ni Nj iScansNegatively jScansPositively jPointsAreConsecutive alternativeRowScanning
    latitudeOfFirstGridPointInDegrees longitudeOfFirstGridPointInDegrees
    latitudeOfLastGridPointInDegrees longitudeOfLastGridPointInDegrees
    latitudeOfSouthernPoleInDegrees longitudeOfSouthernPoleInDegrees angleOfRotationInDegrees
    Latin1InDegrees Latin2InDegrees LoVInDegrees DxInMetres DyInMetres
    earthIsOblate radius earthMajorAxisInMetres earthMinorAxisInMetres numberOfPoints N
"""


@contextmanager
def _opened(message: bytes) -> Iterator[tuple[Any, int]]:
    import eccodes

    handle = eccodes.codes_new_from_message(message)
    try:
        yield eccodes, handle
    finally:
        eccodes.codes_release(handle)


def grid_keys(message: bytes) -> dict[str, Any]:
    with _opened(message) as (codes, handle):
        keys = {
            key: codes.codes_get_double(handle, key) for key in GRID_KEYS.split() if codes.codes_is_defined(handle, key)
        }
        return keys | {"gridType": codes.codes_get_string(handle, "gridType")}


def positions(message: bytes) -> tuple[np.ndarray, np.ndarray]:
    with _opened(message) as (codes, handle):
        return codes.codes_get_double_array(handle, "latitudes"), codes.codes_get_double_array(handle, "longitudes")


def title(message: bytes) -> str:
    with _opened(message) as (codes, handle):
        return codes.codes_get_string(handle, "name")


def decode(message: bytes, nodes: np.ndarray) -> np.ndarray:
    """The values at the nodes, NaN where masked."""
    with _opened(message) as (codes, handle):
        points = codes.codes_get_long(handle, "numberOfPoints")
        counts = (codes.codes_get_long(handle, key) for key in ALLOCATED if codes.codes_is_defined(handle, key))
        if any(count > points for count in counts) or codes.codes_get_size(handle, "values") != points:
            raise ValueError("its values do not fit its grid")
        missing = 2.0**100
        codes.codes_set_double(handle, "missingValue", missing)
        values = codes.codes_get_double_array(handle, "values")[nodes]
    return np.where(values == missing, np.nan, values.clip(-1e9, 1e9)).astype(np.float32)
