"""Zarr format 2, as bytes.

The zarr library decides for itself when and in what order it writes. Here the order is the crash safety, so we
encode the objects and leave their writing to the caller. Any Zarr reader opens the result.
"""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numcodecs
import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import StoreError

FORMAT_VERSION = 2
GROUP = {"zarr_format": 2}
COMPRESSOR = numcodecs.Blosc("zstd", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)
numcodecs.blosc.use_threads = False  # as zarr sets it too: our chunks are small, and its threads reorder bytes
QUICK_COMPRESSOR = numcodecs.Blosc("lz4", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)
TEXT = numcodecs.VLenUTF8()
Json = dict[str, Any]


class NewerFormatError(StoreError):
    """A later release wrote it."""


@dataclass(frozen=True)
class ArrayLayout:
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]  # object holds text of any length
    compressor: numcodecs.Blosc = field(default_factory=lambda: COMPRESSOR)  # to write with; any Blosc reads any other

    @classmethod
    def from_json(cls, zarray: Mapping[str, Any]) -> "ArrayLayout":
        return cls(tuple(zarray["shape"]), tuple(zarray["chunks"]), np.dtype(zarray["dtype"]))

    def to_json(self) -> Json:
        return {
            "zarr_format": 2,
            "shape": list(self.shape),
            "chunks": list(self.chunks),
            "dtype": self.dtype.str,
            "compressor": self.compressor.get_config(),
            "filters": [TEXT.get_config()] if self.dtype.hasobject else None,
            # xarray would turn integers that have a fill value into floats.
            "fill_value": "NaN" if self.dtype.kind == "f" else None,
            "order": "C",
        }

    def tiles(self, rows: slice = slice(None)) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key and the extent of each chunk that holds any of `rows` of the first axis."""
        ranges = [range(0, size, step) for size, step in zip(self.shape, self.chunks, strict=True)]
        if ranges:
            start, stop, _ = rows.indices(self.shape[0])
            ranges[0] = range(start - start % self.chunks[0], stop, self.chunks[0])
        for corner in itertools.product(*ranges):
            key = ".".join(str(at // step) for at, step in zip(corner, self.chunks, strict=True))
            extent = zip(corner, self.chunks, self.shape, strict=True)
            yield key or "0", tuple(slice(at, min(at + step, size)) for at, step, size in extent)

    def encode(self, values: NDArray[Any], padding: Any = None) -> bytes:
        """One chunk. Values that do not fill it are padded."""
        if values.shape != self.chunks:
            chunk = self.blank(self.chunks, padding)
            chunk[tuple(slice(size) for size in values.shape)] = values
            values = chunk
        values = np.ascontiguousarray(values, self.dtype)
        return bytes(self.compressor.encode(TEXT.encode(values) if self.dtype.hasobject else values.ravel()))

    def decode(self, data: bytes) -> NDArray[Any]:
        if self.dtype.hasobject:
            return TEXT.decode(COMPRESSOR.decode(data)).reshape(self.chunks)
        values = np.empty(self.chunks, self.dtype)
        if int.from_bytes(data[4:8], "little") != values.nbytes:  # the size that Blosc's header states
            raise ValueError("a chunk is of the wrong size")
        COMPRESSOR.decode(data, values.reshape(-1).view(np.uint8))
        return values

    def join(self, chunks: Mapping[str, NDArray[Any]], rows: slice, padding: Any = None) -> NDArray[Any]:
        """Those rows of the array, from decoded chunks by key. Where a chunk is absent there is padding."""
        start, stop, _ = rows.indices(self.shape[0])
        if self.chunks == self.shape == (stop - start, *self.shape[1:]) and chunks:
            return next(iter(chunks.values()))
        values = self.blank((stop - start, *self.shape[1:]), padding)
        for key, (held, *rest) in self.tiles(rows):
            if key in chunks:
                first, last = max(held.start, start), min(held.stop, stop)
                inside = (slice(first - held.start, last - held.start), *(slice(s.stop - s.start) for s in rest))
                values[(slice(first - start, last - start), *rest)] = chunks[key][inside]
        return values

    def blank(self, shape: tuple[int, ...], padding: Any = None) -> NDArray[Any]:
        default = {"f": np.nan, "O": "", "U": ""}.get(self.dtype.kind, 0)
        return np.full(shape, default if padding is None else padding, self.dtype)


def dump_json(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, sort_keys=True, separators=(",", ":")).encode()


def load_json(data: bytes, name: str) -> Json:
    try:
        return dict(json.loads(data))
    except (ValueError, TypeError):
        raise StoreError(f"{name} is damaged: it is not a JSON object; restore it from a backup") from None


def check_format(attributes: Mapping[str, Any], name: str) -> None:
    version = attributes.get("format_version")
    if not str(version).isdecimal():
        raise StoreError(f"{name} has no format_version, so calibrator did not write it; choose another location")
    if int(str(version)) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{name} has format version {version}, newer than this calibrator's {FORMAT_VERSION}; upgrade calibrator"
        )
