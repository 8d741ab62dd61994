"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from calibrator.core.errors import InputError
from calibrator.ingest.tables.grid import Grid

SEPARATORS = b";\t|,"  # the comma comes last because it may be a decimal comma


def grids(text: bytes, name: str, encoding_assumed: bool) -> Iterator[Grid]:
    """The file cut at each separator that it may have, the most regular first."""
    text = re.sub(rb'(?i)\A"?sep=."?[;,\t]*(?=\n)', b"", text, count=1) if b"=" in text[:6] else text
    open_ended = not text.endswith(b"\n")
    if open_ended and text.rpartition(b"\n")[2].count(b'"') % 2:  # cut off inside a quoted cell, which must go
        text = re.sub(rb'[;\t|,] ?"[^"\n]*\Z', b"", text)
    details = {"encoding_assumed": encoding_assumed, "open_ended": open_ended}
    for separator in _separators(text):
        if b'"' in text:
            numbers: list[int] = []
            yield Grid.of_rows(_unquoted(text, chr(separator), name, numbers), name, numbers=numbers, **details)
        else:
            yield Grid(text, separator, name, encoding_assumed=encoding_assumed, open_ended=open_ended)


def _separators(text: bytes) -> list[int]:
    head = text[: max(2**14, text.find(b"\n") + 1)]
    lines = re.sub(rb'"[^"\n]*"', b"", head).split(b"\n")[:40]

    def regularity(separator: int) -> int:
        return max(Counter(filter(None, (line.count(separator) for line in lines))).values(), default=0)

    return sorted((mark for mark in SEPARATORS if mark in head), key=regularity, reverse=True) or [SEPARATORS[-1]]


def _unquoted(text: bytes, separator: str, name: str, numbers: list[int]) -> Iterator[list[str]]:
    """The rows; the line on which each starts is added to `numbers`."""
    reader = csv.reader(io.StringIO(text.decode()), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            numbers.append(line)
            line = reader.line_num + 1
            yield row
    except csv.Error:
        raise InputError(f"{name}, line {line}: a quotation mark opens and is not closed; mend the line") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like further rows, rather than a note."""
    further = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(row) - 1, 1) and re.search(r"\d", line) for line in further)
