"""Every call into the NetCDF library. These functions run in a helper process: see isolation.py."""

import math
from pathlib import Path
from typing import Any

import numpy as np

LIBRARY = "netCDF4"
Attributes = dict[str, Any]
Header = tuple[tuple[str, ...], tuple[int, ...], np.dtype, Attributes]  # dimensions, shape, type, attributes

# One file at most: while a file is open, the library mistakes a rewritten one for it.
_opened: dict[tuple[str, str], Any] = {}


def version_of(path: str) -> str:
    status = Path(path).stat()
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}"


def describe(path: str, version: str) -> tuple[dict[str, Header], Attributes]:
    """The variables of plain types, and the global attributes."""
    file = _open(path, version)
    if file.data_model.startswith("NETCDF3") and Path(path).stat().st_size < _least_size(file):
        raise ValueError("it is shorter than its header says")  # the library would give zeros for the rest
    headers = {
        name: (
            variable.dimensions,
            variable.shape,
            np.dtype(object if variable.dtype is str else variable.dtype),
            vars(variable),
        )
        for name, variable in file.variables.items()
        if variable.dtype is str or isinstance(variable.datatype, np.dtype)
    }
    return headers, vars(file)


def _least_size(file: Any) -> int:
    """Of a NetCDF 3 file: its header, in which everything is padded to 4 bytes, and its values."""

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def attributes(owner: Any) -> int:
        sizes = {
            name: len(value) if isinstance(value, str | bytes) else value.nbytes for name, value in vars(owner).items()
        }
        return 8 + sum(12 + padded(len(name)) + padded(size) for name, size in sizes.items())

    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    dimensions = sum(8 + padded(len(name)) for name in file.dimensions)
    variables = sum(
        16 + padded(len(name)) + 4 * one.ndim + offset + attributes(one) + math.prod(one.shape) * one.dtype.itemsize
        for name, one in file.variables.items()
    )
    return 24 + dimensions + attributes(file) + variables


def read(path: str, version: str, variable: str, key: tuple[Any, ...]) -> np.ndarray:
    stored = _open(path, version).variables[variable]
    return np.asarray(stored[key or ...], dtype=object if stored.dtype is str else None)


def _open(path: str, version: str) -> Any:
    import netCDF4

    if version_of(path) != version:
        raise ValueError("it changed while it was being read")
    if (path, version) not in _opened:
        while _opened:
            _opened.popitem()[1].close()
        file = netCDF4.Dataset(path)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        _opened[path, version] = file
    return _opened[path, version]
