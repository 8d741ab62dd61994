"""A small Zarr group as one zipped object, so that one write replaces it whole and one request reads it."""

import io
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import xarray as xr

from calibrator.core.errors import StoreError
from calibrator.store.encoding import (
    FORMAT_VERSION,
    GROUP,
    QUICK_COMPRESSOR,
    ArrayLayout,
    Json,
    check_format,
    dump_json,
    load_json,
)

SUFFIX = ".zarr.zip"
DIMENSIONS = "_ARRAY_DIMENSIONS"
LEAD = "lead_time"
LEADS_PER_CHUNK, LARGE = 12, 2**18  # a cycle needs only some days of a run; worth it from so many values on
Variables = Mapping[Any, xr.Variable]


def pack(variables: Variables, attributes: Mapping[str, Any]) -> bytes:
    objects = {".zgroup": dump_json(GROUP), ".zattrs": dump_json({**attributes, "format_version": FORMAT_VERSION})}
    for name, variable in variables.items():
        chunks = tuple(max(size, 1) for size in variable.shape)
        if variable.dims[:3] == (LEAD, "y", "x") or (variable.dims[:1] == (LEAD,) and variable.size >= LARGE):
            chunks = (LEADS_PER_CHUNK, *chunks[1:])
        layout = ArrayLayout(variable.shape, chunks, variable.dtype, QUICK_COMPRESSOR)
        objects[f"{name}/.zarray"] = dump_json(layout.to_json())
        objects[f"{name}/.zattrs"] = dump_json({**variable.attrs, DIMENSIONS: list(variable.dims)})
        objects |= {
            f"{name}/{key}": layout.encode(np.asarray(variable.values[extent])) for key, extent in layout.tiles()
        }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for key, data in objects.items():
            bundle.writestr(zipfile.ZipInfo(key), data)  # undated, so that equal content gives equal bytes
    return buffer.getvalue()


def unpack(
    data: bytes | IO[bytes], name: str, remedy: str = "see 'Damaged storage' in the runbook", leads: range | None = None
) -> tuple[dict[str, xr.Variable], Json]:
    """With `leads`, only those hours of a run are read, or its nearest if it has none of them."""
    try:
        with zipfile.ZipFile(io.BytesIO(data) if isinstance(data, bytes) else data) as bundle:
            attributes = load_json(bundle.read(".zattrs"), name)
            check_format(attributes, name)
            rows = slice(None)
            if leads is not None:
                held = _variable(bundle, LEAD, name, rows).values
                first, stop = np.searchsorted(held, [leads.start, leads.stop])
                rows = slice(first := min(first, len(held) - 1), max(stop, first + 1))
            arrays = [key.removesuffix("/.zarray") for key in bundle.namelist() if key.endswith("/.zarray")]
            return {array: _variable(bundle, array, name, rows) for array in arrays}, attributes
    except (zipfile.BadZipFile, KeyError, ValueError, RuntimeError) as error:
        raise StoreError(f"{name} is damaged ({error}); {remedy}") from None


def _variable(bundle: zipfile.ZipFile, array: str, name: str, lead_rows: slice) -> xr.Variable:
    layout = ArrayLayout.from_json(load_json(bundle.read(f"{array}/.zarray"), name))
    attributes = load_json(bundle.read(f"{array}/.zattrs"), name)
    dimensions = attributes.pop(DIMENSIONS)
    rows = lead_rows if dimensions[:1] == [LEAD] else slice(None)
    chunks = {key: layout.decode(bundle.read(f"{array}/{key}")) for key, _ in layout.tiles(rows)}
    return xr.Variable(dimensions, layout.join(chunks, rows) if dimensions else chunks["0"], attributes)
