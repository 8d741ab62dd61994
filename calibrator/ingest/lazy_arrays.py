"""Datasets whose arrays are read on demand, within the size limit, and fail only with our own errors."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from calibrator.core.errors import CalibratorError, InputError
from calibrator.ingest import limits, netcdf_library
from calibrator.ingest.isolation import LibraryError, isolated

Key = tuple[Any, ...]  # an integer or a slice for each dimension


class LazyArray(BackendArray):
    """`read` gets a key, and the `size` of the result in bytes."""

    def __init__(self, name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[..., np.ndarray]) -> None:
        self.name, self.shape, self.dtype, self.read = name, shape, dtype, read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: Key) -> np.ndarray:
        shape = [len(range(size)[part]) for part, size in zip(key, self.shape, strict=True) if isinstance(part, slice)]
        limits.check_limit(self.name, size := math.prod(shape) * self.dtype.itemsize, limits.MAX_FILE_BYTES)
        return self.read(key, size=size) if all(shape) else np.empty(shape, self.dtype)

    def variable(self, dimensions: tuple[str, ...], attributes: dict[str, Any]) -> xr.Variable:
        return xr.Variable(dimensions, indexing.LazilyIndexedArray(self), attributes)


def open_netcdf(path: str, name: str, keep: object = None) -> xr.Dataset:
    """A local file, not yet decoded. `keep` lives as long as the arrays do."""
    version = netcdf_library.version_of(path)

    def call(function: Callable[..., Any], *arguments: Any, size: int = 0, _keep: object = keep) -> Any:
        try:
            return isolated(function, path, version, *arguments, size=size)
        except LibraryError as error:
            raise unreadable(name, str(error).replace(f": {path!r}", "")) from None

    headers, attributes = call(netcdf_library.describe)
    variables = {
        key: LazyArray(name, shape, dtype, partial(call, netcdf_library.read, key)).variable(dimensions, details)
        for key, (dimensions, shape, dtype, details) in headers.items()
    }
    return xr.Dataset(variables, attrs=attributes)


def guarded(dataset: xr.Dataset, name: str, translate: Callable[[Exception], CalibratorError]) -> xr.Dataset:
    """The same dataset, with each failure to read an array translated."""

    def read(variable: xr.Variable, key: Key, size: int) -> np.ndarray:
        try:
            return variable[key].values
        except CalibratorError:
            raise
        except Exception as error:  # codecs and file systems each have their own
            raise translate(error) from None

    variables = {
        key: LazyArray(name, old.shape, old.dtype, partial(read, old)).variable(tuple(map(str, old.dims)), old.attrs)
        for key, old in dataset.variables.items()
        if key not in dataset.indexes
    }
    result = xr.Dataset(variables, {key: dataset.variables[key] for key in dataset.indexes}, dataset.attrs)
    return result.set_coords(list(dataset.coords))


def decoded(dataset: xr.Dataset, decode_times: bool) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # remarks on the file's style
        return xr.decode_cf(dataset, decode_times=decode_times, decode_timedelta=False)


def unreadable(name: str, cause: str) -> InputError:
    return InputError(
        f"{name}: not readable as NetCDF or Zarr ({cause[:200]}); if it is cut off or corrupt, replace it"
    )
