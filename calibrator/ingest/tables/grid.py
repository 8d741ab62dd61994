"""The cells of a file, cut at the separators but not yet interpreted.

A column of a million cells has few distinct texts. So cells are handed out as codes into those, and whatever
interprets them can be plain, careful Python.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.ingest import limits

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LONGEST_CELL = 512  # bytes; the rest is cut off, visibly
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
        doubt: bool = False,
        open_ended: bool = False,
    ) -> None:
        """`text` is UTF-8 without quoting. `numbers` and `noun` are what the user's editor calls its rows."""
        self.numbers, self.noun, self.sheet = numbers, noun, sheet
        self.doubt = doubt  # the encoding was assumed
        self.open_ended = open_ended  # the last line has no line end
        self._text = b"".join([text, b"" if text.endswith(b"\n") else b"\n", bytes(8)])
        symbols = np.frombuffer(self._text, np.uint8)[:-8]
        marks = (symbols == separator) | (symbols == NEWLINE)
        limits.check_limit(name, int(np.count_nonzero(marks)), limits.MAX_TABLE_CELLS, "cells")
        self._ends = np.flatnonzero(marks)
        last = np.flatnonzero(symbols[self._ends] == NEWLINE)
        self.widths = np.diff(last, prepend=-1)
        self._first = last + 1 - self.widths
        starts = self._starts(self._first)
        self.filled: Mask = np.logical_or.reduceat((symbols > SPACE) & ~marks, starts)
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
        first = int(self._first[row])
        ends = self._ends[first : first + min(self.widths[row], limits.MAX_TABLE_COLUMNS + 1)].tolist()
        start = int(self._ends[first - 1]) if first else -1
        return [self._cell(before + 1, end) for before, end in zip([start, *ends], ends, strict=False)]

    def cells(self, rows: Indices, columns: Sequence[int]) -> Cells:
        """Cells beyond the end of a row are empty."""
        wanted = np.asarray(columns, dtype=np.intp)
        present = wanted < self.widths[rows, None]
        index = ((self._first[rows, None] + wanted) * present).ravel()
        starts = self._starts(index)
        lengths = (self._ends[index] - starts) * present.ravel()
        codes, count = self._codes(starts, np.minimum(lengths, LONGEST_CELL + 1))
        example = np.empty(count, np.intp)
        example[codes] = np.arange(len(codes))
        spans = zip(starts[example].tolist(), (starts + lengths)[example].tolist(), strict=True)
        return Cells([self._cell(*span) for span in spans], codes.reshape(present.shape), columns)

    def _starts(self, index: Indices) -> Indices:
        return np.where(index > 0, self._ends[index - 1] + 1, 0)

    def _cell(self, start: int, end: int) -> str:
        if end - start > LONGEST_CELL:
            return self._text[start : start + LONGEST_CELL].decode(errors="ignore").strip() + "…"
        return self._text[start:end].decode().strip()

    def _codes(self, starts: Indices, lengths: Indices) -> tuple[Indices, int]:
        """Equal codes for equal cells, which are compared eight bytes at a time as integers."""
        words: NDArray[np.uint64] = np.ndarray(len(self._text) - 7, "<u8", self._text, strides=(1,))
        codes, count = np.zeros(len(starts), np.intp), min(len(starts), 1)
        for offset in range(0, lengths.max(initial=0), 8):
            kept = FIRST_BYTES[np.minimum(np.maximum(lengths - offset, 0), 8)]
            part, distinct = pd.factorize(words[np.minimum(starts + offset, len(words) - 1)] & kept)
            if offset:
                part, distinct = pd.factorize(codes * len(distinct) + part)
            codes, count = part, len(distinct)
        return codes, count
