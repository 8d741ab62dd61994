"""Kernels for large tables, whose numbers and times are too many and too varied to be read one by one.

They take only the plainest spellings, and leave the rest to `numbers` and `stamps`.
"""

import numpy as np
from numpy.typing import NDArray

from calibrator.core.compiled import kernel

ZERO, NINE, MINUS, SPACE, COLON, TEE, NEWLINE = b"09- :T\n"
MOST_DIGITS = 22  # a double holds the powers of ten up to here exactly


@kernel
def decimals(symbols: NDArray, starts: NDArray, lengths: NDArray, mark: int) -> NDArray[np.float64]:
    """The cells that are like `-12.5`; NaN for any other."""
    values = np.full(len(starts), np.nan)
    for cell in range(len(starts)):
        at, stop = starts[cell], starts[cell] + lengths[cell]
        while at < stop and symbols[at] == SPACE:
            at += 1
        negative = at < stop and symbols[at] == MINUS
        whole, divisor, digits, marked = 0.0, 1.0, 0, False
        for symbol in symbols[at + negative : stop]:
            if ZERO <= symbol <= NINE:
                whole, divisor, digits = 10 * whole + (symbol - ZERO), divisor * (10 if marked else 1), digits + 1
            elif symbol == mark and not marked:
                marked = True
            else:
                digits = 0
                break
        if 0 < digits <= MOST_DIGITS:
            values[cell] = (-whole if negative else whole) / divisor
    return values


@kernel
def date_lengths(symbols: NDArray, starts: NDArray, lengths: NDArray) -> NDArray[np.intp]:
    """Of what stands before the time of day, in cells like `3/14/2024 9:10`; 0 for any other."""
    found = np.zeros(len(starts), np.intp)
    for cell in range(len(starts)):
        for length in range(6, lengths[cell] - 4):
            at = starts[cell] + length
            if symbols[at] in (SPACE, TEE) and symbols[at + 1] != SPACE and COLON in (symbols[at + 2], symbols[at + 3]):
                found[cell] = length
                break
    return found


@kernel
def cuts(symbols: NDArray, separator: int, cells: int, lines: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Where the separators and line ends are, and which of those are line ends. Their counts are known."""
    bounds, line_ends = np.empty(cells + 1, np.int32), np.empty(lines + 1, np.int32)
    cell, line = np.uint64(0), np.uint64(0)
    for at in range(len(symbols)):  # without branches, which would be guessed wrong at every cell
        bounds[cell], line_ends[line] = at, cell
        cell += np.uint64((symbols[at] == separator) | (symbols[at] == NEWLINE))
        line += np.uint64(symbols[at] == NEWLINE)
    return bounds[:cells], line_ends[:lines]


@kernel
def counts(symbols: NDArray, separator: int) -> tuple[int, int]:
    """Of cells and of lines."""
    separators, lines = 0, 0
    for symbol in symbols:
        separators += symbol == separator
        lines += symbol == NEWLINE
    return separators + lines, lines
