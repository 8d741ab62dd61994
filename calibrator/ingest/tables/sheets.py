"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from typing import Any

from calibrator.core.errors import CalibratorError, InputError
from calibrator.core.text import some_quoted
from calibrator.ingest import limits
from calibrator.ingest.tables import zips
from calibrator.ingest.tables.grid import Grid
from calibrator.ingest.tables.settings import TableSettings

LAST_ROW = 2**20
# A formula with no stored result, as libraries write them, would pass for an empty cell.
UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist()


def grids(content: bytes, name: str, settings: TableSettings) -> list[Grid]:
    """The visible sheets, or the one that the settings name."""
    import openpyxl  # slow to import, and seldom needed

    _check(zips.open_zip(content, name, limits.MAX_DOCUMENT_BYTES), name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            return [_grid(sheet, name) for sheet in _chosen(book.worksheets, name, settings)]
    except CalibratorError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(f"{name}: not a readable xlsx workbook ({type(error).__name__}); save it again") from None


def _check(archive: zipfile.ZipFile, name: str) -> None:
    if not any(member.startswith("xl/") and member.endswith(".xml") for member in archive.namelist()):
        raise InputError(f"{name}: this zip or document is not an xlsx workbook; save the table as CSV or xlsx")
    for member in archive.infolist():
        if formula := UNCALCULATED.search(zips.unpack(archive, member, name)):
            raise InputError(
                f"{name}, cell {formula[1].decode()}: a formula has no result; open it in a spreadsheet and save it"
            )


def _chosen(sheets: list[Any], name: str, settings: TableSettings) -> list[Any]:
    if settings.sheet is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == settings.sheet.strip().casefold()]
    if not chosen:
        titles = [sheet.title for sheet in sheets]
        advice = settings.advice("sheet", titles[0])
        raise InputError(f"{name}: no sheet is called {settings.sheet!r}, only {some_quoted(titles)}; {advice}")
    return chosen


def _grid(sheet: Any, name: str) -> Grid:
    sheet.reset_dimensions()  # the stated extent is often wrong

    def rows() -> Iterator[list[str]]:
        count = 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            count += len(row)
            limits.check_limit(name, number, LAST_ROW, "rows")
            limits.check_limit(name, count, limits.MAX_SHEET_CELLS, "cells")
            yield [_text(cell) for cell in row]

    return Grid.of_rows(rows(), name, noun="row", sheet=sheet.title or "unnamed")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return "{}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):  # 7 shown as 007
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", str(value)):
        return f"{value}0"  # which nothing can take for thousands
    return str(value)
