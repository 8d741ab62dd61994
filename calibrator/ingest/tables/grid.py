"""The cells of a file, cut at the separators but not yet interpreted.

A column of a million cells has few distinct texts. So cells are handed out as codes into those, and whatever
interprets them can be plain, careful Python.
"""

from codecs import BOM_UTF8
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.ingest import limits

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LONGEST_CELL = 512  # bytes that are looked at: more than any id, number or time has
NULL = "\N{SYMBOL FOR NULL}"
NEWLINE, SPACE, UNIT_SEPARATOR = b"\n \x1f"
FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)


class Cells(NamedTuple):
    texts: list[str]  # trimmed
    codes: Indices  # into `texts`, by (row, column)
    columns: Sequence[int]

    def spread(self, values: Any, dtype: Any = None) -> NDArray[Any]:
        """From one value a text to one a cell."""
        return np.asarray(values, dtype=dtype)[self.codes]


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
    ) -> None:
        """`text` is UTF-8 without quoting. `numbers` and `noun` are what the user's editor calls its rows."""
        self.numbers, self.noun, self.sheet = numbers, noun, sheet
        self.encoding_assumed = encoding_assumed
        self.open_ended = open_ended  # the last line has no line end
        self._separator = chr(separator)
        text = text.replace(b"\0", NULL.encode())  # cells are padded with zeros
        self._text = b"".join([b"\n", text, b"" if text.endswith(b"\n") else b"\n", bytes(8)])
        symbols = np.frombuffer(self._text, np.uint8)[:-8]
        marks = symbols == separator
        marks |= symbols == NEWLINE
        limits.check_limit(name, int(np.count_nonzero(marks)) - 1, limits.MAX_TABLE_CELLS, "cells")
        self._bounds = np.flatnonzero(marks)  # cell k lies between bounds k and k + 1
        line_ends = np.flatnonzero(symbols.take(self._bounds) == NEWLINE)
        self._first, self.widths = line_ends[:-1], np.diff(line_ends)  # each row's first cell, and how many it has
        self._starts = self._bounds[line_ends] + 1  # of each row, and of the end
        starts = self._starts[:-1]
        self.filled: Mask = (symbols[starts] > SPACE) & ~marks[starts]
        if not self.filled.all():
            self.filled = np.logical_or.reduceat((symbols > SPACE) & ~marks, starts)
        self.commented: Mask = (symbols[starts] == ord("#")) & (symbols.take(starts + 1, mode="clip") == SPACE)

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

    def copies(self, row: int) -> list[int]:
        """The later rows that are the same, but for a byte-order mark."""
        lengths = np.diff(self._starts[row:])
        alike = row + np.flatnonzero((lengths == lengths[0]) | (lengths == lengths[0] + len(BOM_UTF8)))[1:]
        line = self._line(row)
        return [other for other in alike.tolist() if self._line(other).removeprefix(BOM_UTF8) == line]

    def cells(self, rows: Indices, columns: Sequence[int]) -> Cells:
        """Cells beyond the end of a row are empty."""
        wanted = np.asarray(columns, dtype=np.intp)
        index = (self._first.take(rows)[:, None] + wanted).ravel()
        starts = self._bounds.take(index, mode="clip") + 1
        lengths = self._bounds[1:].take(index, mode="clip") - starts
        if max(columns, default=0) >= self.widths.take(rows).min(initial=limits.MAX_TABLE_CELLS):
            lengths *= (wanted < self.widths[rows, None]).ravel()
        codes, distinct = self._distinct(starts, lengths)
        texts = b"\n".join(distinct).decode(errors="ignore").split("\n")[: len(distinct)]
        return Cells(list(map(str.strip, texts)), codes.reshape(len(rows), len(wanted)), columns)

    def _line(self, row: int) -> bytes:
        return self._text[self._starts[row] : self._starts[row + 1] - 1]

    def _distinct(self, starts: Indices, lengths: Indices) -> tuple[Indices, list[bytes]]:
        """A code for each cell, and the cell of each code. Cells are compared eight bytes at a time, as integers."""
        words: NDArray[np.uint64] = np.ndarray(len(self._text) - 7, "<u8", self._text, strides=(1,))
        codes, distinct = pd.factorize(words[starts] & FIRST_BYTES.take(lengths, mode="clip"), size_hint=512)
        cells = distinct.astype("<u8").view("S8")
        for offset in range(8, min(lengths.max(initial=0), LONGEST_CELL), 8):
            word = words[np.minimum(starts + offset, len(words) - 1)] & FIRST_BYTES.take(lengths - offset, mode="clip")
            part, distinct = pd.factorize(word, size_hint=512)
            codes, pairs = pd.factorize(codes * len(distinct) + part, size_hint=512)
            before, after = np.divmod(pairs, len(distinct))
            cells = np.strings.add(cells[before], distinct.astype("<u8").view("S8")[after])
        return codes, cells.tolist()
