"""Tables as people save them. This is the one place that reads CSV, JSON, Parquet and spreadsheets.

`delimited`, `json_records` or `sheets` cuts a file into a `Grid` of cells. A `Table` is the part of it from the header
down. `layouts` and `sensors` put its columns' names in plain words; `quantities`, `numbers`, `times` and `ids`
read them.
"""

import codecs
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.ingest import files, limits
from calibrator.ingest.decoding import to_utf8
from calibrator.ingest.tables import delimited, json_records, layouts, parquet, sheets, zips
from calibrator.ingest.tables.grid import Grid
from calibrator.ingest.tables.labels import Label
from calibrator.ingest.tables.settings import TableSettings
from calibrator.ingest.tables.table import Table, header_texts

HEADER_WITHIN_ROWS = 2000  # a logger lists the history of its sensors there
PEEK_BYTES = 2**20
WHOLE_ONLY = rb"PK|PAR1|\x1f\x8b|(\xef\xbb\xbf)?\s*[{\[]"  # workbooks, Parquet, gzip and JSON
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"GRIB": "a GRIB file",
    b"BUFR": "a BUFR file",
    b"%PDF": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"Rar!": "a RAR archive",
    b"7z\xbc\xaf": "a 7z archive",
}

IsHeader = Callable[[Sequence[Label]], bool]


def open_table(location: str, settings: TableSettings, is_header: IsHeader, expected: str, *, strict: bool) -> Table:
    """`read_table` of a file."""
    content = files.read_bytes(location, limit=limits.MAX_TABLE_BYTES)
    return read_table(content, files.display_name(location), settings, is_header, expected, strict=strict)


def peek_table(entry: files.Entry, settings: TableSettings, is_header: IsHeader) -> Table | None:
    """The top of a file, if it is such a table, to tell its kind by."""
    try:
        head = b"" if entry.is_zarr else files.read_bytes(entry.location, 0, PEEK_BYTES)
        if len(head) == PEEK_BYTES and re.match(WHOLE_ONLY, head):
            head = files.read_bytes(entry.location, limit=limits.MAX_TABLE_BYTES)
        elif len(head) == PEEK_BYTES and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            head = head[: head.rfind(b"\n") + 1]
        return read_table(head, entry.name, settings, is_header, "", strict=False)
    except InputError:
        return None


def read_table(
    content: bytes,
    name: str,
    settings: TableSettings,
    is_header: IsHeader,
    expected: str,
    *,
    strict: bool,
    or_else: IsHeader | None = None,
) -> Table:
    """The table below the first row that `is_header` accepts, or failing any, that `or_else` does.

    `expected` words that header for a message. A `strict` table raises at its first fault; any other leaves faulty rows
    and cells out, and lists its `problems`.
    """
    limits.check_limit(name, len(content), limits.MAX_TABLE_BYTES)
    found, likeliest = [], None
    for grid in _grids(content, name, settings):
        likeliest = likeliest or grid
        if (header := _header_row(grid, is_header)) is not None:
            found.append((grid, header))
            if not grid.sheet:
                break
    if not found and likeliest and or_else and (header := _header_row(likeliest, or_else)) is not None:
        found.append((likeliest, header))
    if len(found) > 1:
        names = [grid.sheet for grid, _ in found]
        advice = settings.advice("sheet", names[0])
        raise InputError(f"{name}: the sheets {some_quoted(names)} each hold such a table; to choose, {advice}")
    if not found:
        raise InputError(f"{name}: expected {expected}; {_contents(likeliest)}")
    return Table(name, *found[0], settings, strict)


def _grids(content: bytes, name: str, settings: TableSettings) -> Iterable[Grid]:
    """The ways to see the file as cells, likeliest first."""
    if content.startswith(zips.GZIP_SIGNATURE):
        content = zips.gunzip(content, name)
    if content.startswith(zips.ZIP_SIGNATURE):
        return sheets.grids(content, name, settings)
    if content.startswith(parquet.SIGNATURE):
        content = parquet.to_csv(content, name)
    for signature, kind in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name}: this is {kind}; expected a table, so save it as CSV or xlsx")
    text, encoding_assumed = to_utf8(content, name, settings.encoding)
    text = text.removeprefix(codecs.BOM_UTF8)
    if re.match(rb"\s*```", text):  # pasted with its code fence
        text = re.sub(rb"(?m)^```\w*[ \t]*", b"", text)
    if re.match(rb"\s*//", text):  # comments above JSON
        text = re.sub(rb"(?m)^//.*", b"", text)
    if not re.search(rb"\S", text):
        raise InputError(f"{name}: the file is empty; if an export or a download failed, repeat it")
    if re.match(rb"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{name}: this is a web page or XML; expected a table, so save it as CSV or xlsx")
    if re.match(rb'\s*(\{|\[\s*[{\]\["])', text):
        return [json_records.grid(text, name, encoding_assumed)]
    if headed := layouts.with_header(text):
        return [Grid(headed, ord(";" if b";" in headed[:40] else ","), name, numbers=range(len(headed)))]
    return delimited.grids(text, name, encoding_assumed)


def _header_row(grid: Grid, is_header: IsHeader) -> int | None:
    before = np.cumsum(grid.widths[:HEADER_WITHIN_ROWS]) - grid.widths[:HEADER_WITHIN_ROWS]
    for row in range(np.count_nonzero(before <= limits.MAX_TABLE_COLUMNS)):
        if grid.widths[row] > 1 and is_header(_plain_labels(header_texts(grid, row))):
            return row
    return None


def _plain_labels(texts: tuple[str, ...]) -> list[Label]:
    return layouts.explained([Label.of(text) for text in texts], layouts.layout_of(texts))


def _contents(grid: Grid | None) -> str:
    rows = [list(filter(None, grid.row(row))) for row in range(min(len(grid), 20))] if grid else []
    if grid is None or not any(rows):
        return "the file has no cells"
    widest = max(range(len(rows)), key=lambda row: len(rows[row]))
    keys = {Label.of(text).key for text in rows[widest]}
    placed = {"latitude", "longitude"} <= {key.removeprefix("vl") for key in keys}
    kind = ", like a station list" if placed else ""
    return f"{grid.place(widest)} has {some_quoted(rows[widest])}{kind}"
