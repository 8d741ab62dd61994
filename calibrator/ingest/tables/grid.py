"""The cells of a file, cut at the separators but not yet interpreted.

A column of a million cells has few distinct texts. So cells are handed out as codes into those, and whatever
interprets them can be plain, careful Python.
"""

from codecs import BOM_UTF8
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.ingest import limits

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LONGEST_CELL = 512  # bytes that are looked at: more than any id, number or time has
LARGE_BYTES = 2**21  # from here on, a kernel repays the time to import numba
NULL = "\N{SYMBOL FOR NULL}"
NEWLINE, SPACE, UNIT_SEPARATOR = b"\n \x1f"
FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)


class Cells(NamedTuple):
    texts: list[str]  # trimmed
    codes: Indices  # into `texts`, by (row, column)
    columns: Sequence[int]

    def spread(self, values: Any, dtype: Any = None) -> NDArray[Any]:
        """From one value a text to one a cell."""
        return np.asarray(values, dtype=dtype).take(self.codes, axis=0)


class Grid:
    def __init__(
        self,
        text: bytes,
        separator: int,
        name: str,
        *,
        numbers: Sequence[int] | None = None,
        noun: str = "line",
        sheet: str = "",
        encoding_assumed: bool = False,
        open_ended: bool = False,
        decimal_point: bool = False,
    ) -> None:
        """`text` is UTF-8 without quoting. `numbers` and `noun` are what the user's editor calls its rows."""
        self.numbers, self.noun, self.sheet = numbers, noun, sheet
        self.encoding_assumed = encoding_assumed
        self.open_ended = open_ended  # the last line has no line end
        self.decimal_point = decimal_point  # what its kind of file has, where the numbers leave it open
        self._separator = chr(separator)
        text = text.replace(b"\0", NULL.encode())  # cells are padded with zeros
        limits.check_limit(name, len(text), limits.MAX_TABLE_BYTES)
        self._text = b"".join([b"\n", text, b"" if text.endswith(b"\n") else b"\n", bytes(8)])
        symbols = self._symbols = np.frombuffer(self._text, np.uint8)[:-8]
        self._bounds, line_ends = _cuts(symbols, separator, name)  # cell k lies between bounds k and k + 1
        self._first, self.widths = line_ends[:-1], np.diff(line_ends)  # each row's first cell, and how many it has
        self._starts = self._bounds[line_ends] + 1  # of each row, and of the end
        first, second = symbols[self._starts[:-1]], symbols.take(self._starts[:-1] + 1, mode="clip")
        self.filled: Mask = (first > SPACE) & (first != separator)
        if len(doubtful := np.flatnonzero(~self.filled)) > len(first) // 100:
            self.filled = np.logical_or.reduceat((symbols > SPACE) & (symbols != separator), self._starts[:-1])
        else:
            self.filled[doubtful] = [any(self.row(row)) for row in doubtful.tolist()]
        self.commented: Mask = (first == ord("#")) & ((second <= SPACE) | (second == separator))

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[str]], name: str, **details: Any) -> "Grid":
        lines = ("\x1f".join([cell.replace("\x1f", " ") for cell in row]).replace("\n", " ") for row in rows)
        return cls("\n".join(lines).encode(errors="replace") + b"\n", UNIT_SEPARATOR, name, **details)

    def __len__(self) -> int:
        return len(self.widths)

    def place(self, row: int) -> str:
        number = row + 1 if self.numbers is None else self.numbers[row]
        return f"sheet {self.sheet!r}, " * bool(self.sheet) + f"{self.noun} {number}"

    def row(self, row: int) -> list[str]:
        cells = self._line(row).decode().split(self._separator, limits.MAX_TABLE_COLUMNS)
        return [cell.strip()[:LONGEST_CELL] for cell in cells]

    def cell(self, row: int, column: int) -> str:
        cells = self._line(row).split(self._separator.encode(), column + 1)
        return cells[column][:LONGEST_CELL].decode(errors="ignore").strip() if column < len(cells) else ""

    def copies(self, row: int) -> list[int]:
        """The later rows that are the same, but for a byte-order mark."""
        lengths = np.diff(self._starts[row:])
        alike = row + np.flatnonzero((lengths == lengths[0]) | (lengths == lengths[0] + len(BOM_UTF8)))[1:]
        line = self._line(row)
        return [other for other in alike.tolist() if self._line(other).removeprefix(BOM_UTF8) == line]

    def cells(self, rows: Indices, columns: Sequence[int]) -> Cells:
        """Cells beyond the end of a row are empty."""
        return self._cells(*self._spans(rows, columns), columns)

    def decimals(self, rows: Indices, columns: Sequence[int], mark: str) -> tuple[NDArray[np.float64], Cells]:
        """The plain numbers, with NaN for the rest; and the cells, in which each of those numbers is `0`."""
        from calibrator.ingest.tables import scanning  # numba is slow to import, and only large tables need it

        starts, lengths = self._spans(rows, columns)
        values = scanning.decimals(self._symbols, starts, lengths, ord(mark))
        others, codes = np.flatnonzero(np.isnan(values)), np.zeros(len(values), np.intp)
        rest = self._cells(starts[others], lengths[others], columns[:1])
        codes[others] = rest.codes[:, 0] + 1
        return values.reshape(len(rows), -1), Cells(["0", *rest.texts], codes.reshape(len(rows), -1), columns)

    def dates_and_clocks(self, rows: Indices, column: int) -> tuple[Cells, Cells] | None:
        """The two halves of a column's cells, each of which has few distinct texts. None unless all have both."""
        from calibrator.ingest.tables import scanning

        starts, lengths = self._spans(rows, [column])
        dates = scanning.date_lengths(self._symbols, starts, lengths)
        if not dates.all():
            return None
        return self._cells(starts, dates, [column]), self._cells(starts + dates + 1, lengths - dates - 1, [column])

    def _spans(self, rows: Indices, columns: Sequence[int]) -> tuple[Indices, Indices]:
        """Where each cell starts, and its length. `rows` are increasing."""
        wanted = np.asarray(columns, dtype=np.intp)
        if len(wanted) == 1 and len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            (first, last), width = self._first[rows[[0, -1]]] + wanted[0], self.widths[rows[0]]
            if wanted[0] < width and (self.widths[rows[0] : rows[-1] + 1] == width).all():  # as is usual, and fast
                starts = np.add(self._bounds[first : last + 1 : width], 1, dtype=np.intp)
                return starts, self._bounds[first + 1 : last + 2 : width] - starts
        index = (self._first.take(rows)[:, None] + wanted).ravel()
        starts = np.add(self._bounds.take(index, mode="clip"), 1, dtype=np.intp)
        lengths = self._bounds[1:].take(index, mode="clip") - starts
        return starts, lengths * (wanted < self.widths[rows, None]).ravel()

    def _cells(self, starts: Indices, lengths: Indices, columns: Sequence[int]) -> Cells:
        codes, distinct = self._distinct(starts, lengths)
        texts = b"\n".join(distinct).decode(errors="ignore").split("\n")[: len(distinct)]
        return Cells(list(map(str.strip, texts)), codes.reshape(-1, max(len(columns), 1)), columns)

    def _line(self, row: int) -> bytes:
        return self._text[self._starts[row] : self._starts[row + 1] - 1]

    def _distinct(self, starts: Indices, lengths: Indices) -> tuple[Indices, list[bytes]]:
        """A code for each cell, and the cell of each code. Cells are compared eight bytes at a time, as integers."""
        symbols: NDArray[np.uint64] = np.ndarray(len(self._text) - 7, "<u8", self._text, strides=(1,))
        shortest, longest = lengths.min(initial=LONGEST_CELL), min(lengths.max(initial=1), LONGEST_CELL)

        def word(offset: int, cells: Any) -> NDArray[np.uint64]:
            if shortest == longest:
                return symbols[offset:][starts[cells]] & FIRST_BYTES[min(longest - offset, 8)]
            at = np.minimum(starts[cells] + offset, len(symbols) - 1) if offset else starts[cells]
            return symbols[at] & FIRST_BYTES.take(lengths[cells] - offset, mode="clip")

        # Ids and dates stand in long runs, of which only the first cell needs looking up.
        offsets, heads = range(0, longest, 8), None
        if (
            len(starts) > 64
            and longest <= 16
            and len({self._text[at : at + longest] for at in starts[1:5].tolist()}) == 1
        ):
            every = (word(offset, ...) for offset in offsets)
            changes = reduce(np.logical_or, (one[1:] != one[:-1] for one in every))
            heads = np.append(0, np.flatnonzero(changes) + 1)
        words = (word(offset, ... if heads is None else heads) for offset in offsets)
        codes, distinct = pd.factorize(next(words), size_hint=512)
        cells = distinct.astype("<u8").view("S8")
        for further in words:
            part, distinct = pd.factorize(further, size_hint=512)
            codes, pairs = pd.factorize(codes * len(distinct) + part, size_hint=512)
            before, after = np.divmod(pairs, len(distinct))
            cells = np.strings.add(cells[before], distinct.astype("<u8").view("S8")[after])
        return codes if heads is None else codes.repeat(np.diff(heads, append=len(starts))), cells.tolist()


def _cuts(symbols: NDArray[np.uint8], separator: int, name: str) -> tuple[Indices, Indices]:
    """Where the separators and line ends are, and which of those are line ends."""
    if len(symbols) > LARGE_BYTES:
        from calibrator.ingest.tables import scanning

        cells, lines = scanning.counts(symbols, separator)
        limits.check_limit(name, cells - 1, limits.MAX_TABLE_CELLS, "cells")
        return cast(tuple[Indices, Indices], scanning.cuts(symbols, separator, cells, lines))
    bounds = np.flatnonzero((symbols == separator) | (symbols == NEWLINE))
    limits.check_limit(name, len(bounds) - 1, limits.MAX_TABLE_CELLS, "cells")
    return bounds, np.flatnonzero(symbols.take(bounds) == NEWLINE)
