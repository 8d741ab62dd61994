"""Numbers, with either decimal mark and perhaps a unit."""

import math
import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import plain, squash
from calibrator.core.units import LENGTH, Unit, Units, mentioned_speeds
from calibrator.ingest.tables.grid import Cells
from calibrator.ingest.tables.table import Table

MISSING = {"", "na", "n/a", "#n/a", "#n/d", "n/d", "nan", "null", "none", "-", "--", "---", "–", "—", "/", "//", "///"}
MISSING_CODES = (-9999, -9999.9, -999, -999.9)
NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?) ?([^\d\s.,+-].*)?", re.ASCII)
GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?(?![\d.,e])", re.ASCII)


@lru_cache(maxsize=2**14)
def parse_number(text: str) -> tuple[float, str] | None:
    """The number, NaN if it is marked as missing, and what follows it. None if it is no number."""
    text = plain(text)
    if text in MISSING:
        return math.nan, ""
    if not (match := NUMBER.fullmatch(text)) or abs(value := float(match[1].replace(",", "."))) > 1e30:
        return None
    return math.nan if value in MISSING_CODES else value, match[2] or ""


def numbers(table: Table, cells: Cells, units: Units, unit: Unit, *, large: bool = False) -> NDArray[np.float64]:
    """By (row, column), in SI. Cells are in `unit` unless they name another of `units`.

    Only `large` quantities reach the thousands, so only there can `1,234` mean two things.
    """
    texts = _ungrouped(table, cells) if large else cells.texts
    parsed = [parse_number(text) or (math.nan, "?") for text in texts]
    values = np.array([value for value, _ in parsed]) * unit.scale + unit.offset
    unreadable = np.zeros(len(texts), bool)
    for code in [code for code, (_, suffix) in enumerate(parsed) if suffix and suffix != "°"]:
        value, suffix = parsed[code]
        own = units.get(squash(suffix))
        values[code], unreadable[code] = (value * own.scale + own.offset, False) if own else (math.nan, True)
    result = cells.spread(values)
    if unreadable.any():
        bad = cells.spread(unreadable)
        among = int(bad.sum() + np.isfinite(result).sum())
        table.reject(cells, bad, "is not a number; mend it or leave it empty", max(among, min(bad.size, 2)))
    return result


def _ungrouped(table: Table, cells: Cells) -> list[str]:
    texts = [plain(text) for text in cells.texts]
    groups = {code: match for code, text in enumerate(texts) if (match := GROUPED.match(text))}
    marks = _decimal_marks(table) if groups else set()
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


def _decimal_marks(table: Table) -> set[str]:
    """Those of the table's numbers that can be read in only one way."""
    sample = map(plain, table.grid.cells(table.rows[:200], range(len(table.labels))).texts)
    fractions = (re.fullmatch(r"[-+]?\d*([.,])\d+", text) for text in sample if not GROUPED.fullmatch(text))
    return {fraction[1] for fraction in fractions if fraction}


def speed_units_elsewhere(table: Table) -> list[str]:
    """What a column of units says, or else the titles."""
    if (column := table.find("units", ["(wind|speed|windspeed)?(units?|unidades?)"])) is not None:
        return table.cells(column).texts
    stated = table.detail("units?|unidades?")
    titles = " ".join(text for cells in table.titles for text in cells)
    return sorted(mentioned_speeds(titles)) or ([stated] if stated else [])


def lengths(table: Table, column: int, low: float, high: float) -> NDArray[np.float64]:
    """A column in metres, by row, from whichever unit its name or note gives."""
    label, cells = table.labels[column], table.cells(column)
    words = [*re.findall("[a-z]+", label.note.lower()), *re.findall("(?:ft|feet|[kcm]m)$", label.key)]
    stated = next((word for word in words if word in LENGTH), "m")
    values = numbers(table, cells, LENGTH, LENGTH[stated], large=high >= 1000)
    table.reject(cells, (values < low) | (values > high), f"is not from {low} to {high} m; mend it or leave it empty")
    return values[:, 0]
