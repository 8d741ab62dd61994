"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from calibrator.core.errors import InputError
from calibrator.ingest.tables.grid import NEWLINE, UNIT_SEPARATOR, Grid

SEPARATORS = b";\t|,"  # the comma comes last because it may be a decimal comma
BLOCK_BYTES = 2**17
COMMA, QUOTE = b',"'


def grids(text: bytes, name: str, encoding_assumed: bool) -> Iterator[Grid]:
    """The file cut at each separator that it may have, the most regular first."""
    text = re.sub(rb'(?i)\A"?sep=."?[;,\t]*(?=\n)', b"", text, count=1) if b"=" in text[:6] else text
    open_ended = not text.endswith(b"\n")
    if open_ended and text.rpartition(b"\n")[2].count(b'"') % 2:  # cut off inside a quoted cell, which must go
        text = re.sub(rb'[;\t|,] ?"[^"\n]*\Z', b"", text)
    text = _hourly_part(text)
    details: dict[str, Any] = {"encoding_assumed": encoding_assumed, "open_ended": open_ended}
    for separator in _separators(text):
        details["decimal_point"] = separator == COMMA
        if b'"' not in text:
            yield Grid(text, separator, name, **details)
        elif (bare := _plainly_unquoted(text, separator)) is not None:
            yield Grid(bare, UNIT_SEPARATOR, name, **details)
        else:
            numbers: list[int] = []
            yield Grid.of_rows(_unquoted(text, chr(separator), name, numbers), name, numbers=numbers, **details)
    if _is_spaced(text):
        yield Grid(
            b"\n".join([b"\x1f".join(line.split()) for line in text.split(b"\n")]), UNIT_SEPARATOR, name, **details
        )


def _hourly_part(text: bytes) -> bytes:
    """Below its places, Open-Meteo may have tables by quarter, hour and day. Lines keep their numbers."""
    if b"utc_offset_seconds" not in text[:100] or len(parts := text.split(b"\n\n")) < 3:
        return text
    hourly = [part for part in parts[1:] if b":00," in part and b":15," not in part]
    kept = parts[0], max(hourly or parts[1:], key=lambda part: part.count(b"\n"))
    return b"\n\n".join(part if part in kept else b"\n" * part.count(b"\n") for part in parts)


def _is_spaced(text: bytes) -> bool:
    """Whether its last line is mostly numbers, with nothing but spaces between them."""
    cells = text[-(2**12) :].strip().rpartition(b"\n")[2].split()
    numbers = [cell for cell in cells if re.fullmatch(rb"[-+:./\dTZ]+|MM", cell)]
    return len(cells) > 1 and 2 * len(numbers) > len(cells)


def _plainly_unquoted(text: bytes, separator: int) -> bytes | None:
    """Cut by UNIT_SEPARATOR and without quotes, if those only wrap whole cells of one line. That is done fast."""
    if UNIT_SEPARATOR in text:
        return None
    pieces, start = [], 0
    while start < len(text):
        stop = text.find(b"\n", start + BLOCK_BYTES) + 1 or len(text)
        block, start = np.frombuffer(b"\n" + text[start:stop] + b"\n", np.uint8).copy(), stop
        marks, is_quote = (block == separator) | (block == NEWLINE), block == QUOTE
        if len(quotes := np.flatnonzero(is_quote)):
            marks &= ~(inside := np.logical_xor.accumulate(is_quote))
            if (block[inside] == NEWLINE).any() or not (marks[quotes[::2] - 1] & marks[quotes[1::2] + 1]).all():
                return None
        block[marks & (block != NEWLINE)] = UNIT_SEPARATOR
        pieces.append(block[1:-1].tobytes().replace(b'"', b""))
    return b"".join(pieces)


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
