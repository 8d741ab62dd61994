"""A GRIB field's values at a few nodes."""

import math
import struct

import numpy as np

from calibrator.ingest.isolation import isolated
from calibrator.ingest.runs import grib_library
from calibrator.ingest.runs.grib_messages import Field, signed
from calibrator.ingest.runs.grids import Nodes
from calibrator.ingest.runs.sampling import Values

SIMPLE_PACKING, NO_BITMAP = 0, 255


def values_at(field: Field, message: bytes, nodes: Nodes) -> Values:
    """NaN where masked. `message` holds this field alone. Raises LibraryError if it is corrupt."""
    values = _simply_packed(field, message, nodes) if field.edition == 2 else None
    return isolated(grib_library.decode, message, nodes, size=8 * len(message)) if values is None else values


def _simply_packed(field: Field, message: bytes, nodes: Nodes) -> Values | None:
    """Y = (R + X 2^E) / 10^D, with each X at a known bit, so the rest of the grid need not be unpacked.

    None leaves the field to ecCodes, as anything unusual is.
    """
    packing_size, bitmap_size, data_size = (stop - start for start, stop in field.sections[-3:])
    data = len(message) - 4 - data_size + 5
    packing = message[data - 5 - bitmap_size - packing_size : data - 5]
    if (packing_size, bitmap_size) != (21, 6):
        return None
    if int.from_bytes(packing[9:11]) != SIMPLE_PACKING or packing[-1] != NO_BITMAP:
        return None
    count, bits = int.from_bytes(packing[5:9]), packing[19]
    (reference,), binary, decimal = struct.unpack(">f", packing[11:15]), signed(packing[15:17]), signed(packing[17:19])
    whole = packing[5:9] == field.grid[6:10] and math.ceil(count * bits / 8) == data_size - 5
    if not whole or not 1 <= bits <= 24 or max(abs(binary), abs(decimal)) > 30:
        return None
    octet, shift = np.divmod(nodes * bits, 8)
    words = np.ndarray(data_size - 5, ">u4", message, data, strides=1)  # one at every octet; "7777" pads the last
    packed = (words[octet] >> (32 - bits - shift)) & (2**bits - 1)
    return ((reference + packed * 2.0**binary) / 10.0**decimal).clip(-1e9, 1e9).astype(np.float32)
