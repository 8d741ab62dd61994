"""Station ids, on their way into and out of spreadsheets."""

import re
from collections.abc import Iterable

from calibrator.ingest.decoding import LOST
from calibrator.ingest.tables.grid import NULL

LONGEST_ID = 64
AN_ID = f"a station id of 1 to {LONGEST_ID} printable characters"


def station_id(text: str) -> str:
    """An id without the wrappings that keep a spreadsheet from taking it for a number or a formula."""
    return re.sub(r"""^="(.*)"$|^'([-+=@0].*)$""", r"\1\2", text.strip().strip("\ufeff\u200b"))


def is_station_id(text: str) -> bool:
    return 0 < len(text) <= LONGEST_ID and text.isprintable() and not {LOST, NULL} & set(text)


def as_text(cells: Iterable[str]) -> list[str]:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    return [re.sub(r"^(?=[-+=@\t\r])", "'", str(cell)) for cell in cells]
