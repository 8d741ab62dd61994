"""Every call into the NetCDF library. These functions run in a helper process: see isolation.py."""

from typing import Any

import numpy as np

LIBRARY = "netCDF4"
Attributes = dict[str, Any]
Header = tuple[tuple[str, ...], tuple[int, ...], np.dtype, Attributes]  # dimensions, shape, type, attributes

# One file at most: while a file is open, the library mistakes a rewritten one for it.
_opened: dict[tuple[str, str | None], Any] = {}


def describe(path: str, version: str | None) -> tuple[dict[str, Header], Attributes]:
    """The variables of plain types, and the global attributes."""
    file = _open(path, version)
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


def read(path: str, version: str | None, variable: str, key: tuple[Any, ...]) -> np.ndarray:
    stored = _open(path, version).variables[variable]
    return np.asarray(stored[key or ...], dtype=object if stored.dtype is str else None)


def _open(path: str, version: str | None) -> Any:
    import netCDF4

    if (path, version) not in _opened:
        while _opened:
            _opened.popitem()[1].close()
        file = netCDF4.Dataset(path)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        _opened[path, version] = file
    return _opened[path, version]
