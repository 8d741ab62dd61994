"""Numbers, with either decimal mark and perhaps a unit."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import plain
from calibrator.core.units import LENGTH, Unit, Units, parse
from calibrator.ingest.tables.grid import Cells
from calibrator.ingest.tables.labels import Edits, edited
from calibrator.ingest.tables.table import Table

MISSING = {"", "na", "n/a", "#n/a", "#n/d", "n/d", "nan", "null", "none", "-", "--", "---", "–", "—", "/", "//", "///"}
MISSING |= {"m", "mm"}  # as airports and buoys have it
MISSING_CODES = (-9999, -9999.9, -999, -999.9)
NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?) ?([^\d\s.,+-].*)?", re.ASCII)
GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?(?![\d.,e])", re.ASCII)


def parse_number(text: str) -> tuple[float, str] | None:
    """The number, NaN if it is marked as missing, and what follows it. None if it is no number."""
    text = plain(text)
    if text in MISSING:
        return math.nan, ""
    if not (match := NUMBER.fullmatch(text)) or abs(value := float(match[1].replace(",", "."))) > 1e30:
        return None
    return math.nan if value in MISSING_CODES else value, match[2] or ""


@lru_cache(maxsize=2**14)
def _bare_number(text: str) -> float:
    """Infinite for a cell with anything else in it."""
    number = parse_number(text)
    return number[0] if number and not number[1] else math.inf


def numbers(
    table: Table, columns: Sequence[int], units: Units, unit: Unit, *, large: bool = False, words: Edits = ()
) -> NDArray[np.float64]:
    """By (row, column), in our units. Cells are in `unit` unless they name another of `units`, or are `words`.

    Only `large` quantities reach the thousands, so only there can `1,234` mean two things.
    """
    if not table.is_large(*columns) or len(marks := table.decimal_marks or "." * table.grid.decimal_point) != 1:
        return _one_by_one(table, table.cells(*columns), units, unit, large, words)
    values, others = table.grid.decimals(table.rows, columns, marks)
    if np.fmin.reduce(values, None) <= max(MISSING_CODES):
        values[np.isin(values, MISSING_CODES)] = np.nan
    values *= unit.scale
    values += unit.offset
    if MISSING.issuperset(map(plain, others.texts[1:])):
        return values
    return np.where(others.codes > 0, _one_by_one(table, others, units, unit, large, words), values)


def _one_by_one(table: Table, cells: Cells, units: Units, unit: Unit, large: bool, words: Edits) -> NDArray[np.float64]:
    texts = _ungrouped(table, cells) if large else cells.texts
    values = np.fromiter(map(_bare_number, texts), float, len(texts)) * unit.scale + unit.offset
    others, unreadable = np.flatnonzero(np.isinf(values)), np.zeros(len(texts), bool)
    for code, text in zip(others, edited([texts[code] for code in others], words), strict=True):
        value, suffix = parse_number(text) or (math.nan, "?")
        own = unit if suffix in ("", "°") else parse(suffix, units)
        unreadable[code] = own is None or own.per != unit.per
        values[code] = math.nan if own is None or unreadable[code] else value * own.scale + own.offset
    result = cells.spread(values)
    if unreadable.any():
        bad = cells.spread(unreadable)
        among = int(bad.sum() + np.isfinite(result).sum())
        table.reject(cells, bad, "is not a number; mend it or leave it empty", max(among, min(bad.size, 2)))
    return result


def _ungrouped(table: Table, cells: Cells) -> list[str]:
    texts = [plain(text) for text in cells.texts]
    groups = {code: match for code, text in enumerate(texts) if (match := GROUPED.match(text))}
    marks = table.decimal_marks if groups else ""
    if not marks and table.grid.decimal_point and all(match[2] == "." for match in groups.values()):
        marks = "."
    for code, match in groups.items():
        digits, mark = match[1], match[2]
        if mark in ".," and digits.count(mark) == 1 and not match[3]:
            if len(marks) != 1:
                raise InputError(
                    f"{table.describe(cells, cells.codes == code)} may have a decimal mark or a thousands separator; "
                    f"write {digits.replace(mark, '')} or {digits}0"
                )
            if mark in marks:
                continue
        texts[code] = digits.replace(mark, "") + texts[code][len(digits) :]
    return texts


def lengths(table: Table, column: int, low: float, high: float) -> NDArray[np.float64]:
    """A column in metres, by row, from whichever unit its name or note gives."""
    label, cells = table.labels[column], table.cells(column)
    words = [*re.findall("[a-z]+", label.note.lower()), *re.findall("(?:ft|feet|[kcm]m)$", label.key)]
    stated = next((word for word in words if word in LENGTH), "m")
    values = numbers(table, [column], LENGTH, LENGTH[stated], large=high >= 1000)
    table.reject(cells, (values < low) | (values > high), f"is not from {low} to {high} m; mend it or leave it empty")
    return values[:, 0]
