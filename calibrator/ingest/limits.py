"""Limits on what is read, far above real use. Past one, the input is refused at once."""

from calibrator.core.errors import InputError

MAX_FILE_BYTES = 2 * 2**30  # held in memory at once: a whole file, one GRIB message or one array
MAX_TEXT_BYTES = 64 * 2**20  # a descriptor, an inventory or a server's listing
MAX_ZIP_BYTES = 16 * 2**30  # all the members of a zip, unpacked
MAX_ZIP_RATIO = 200  # unpacked to packed; INMET's files are near 4
MAX_ZIP_MEMBERS = 100_000
MAX_FILES = 1_000_000  # in one folder or glob
MAX_TABLE_BYTES = 2_000_000_000  # one table as text; its offsets have 32 bits
MAX_DOCUMENT_BYTES = 512 * 2**20  # JSON, or all of a workbook unpacked
MAX_TABLE_CELLS = 400_000_000
MAX_TABLE_COLUMNS = 200_000
MAX_JSON_CELLS = 100_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_STATION_HOURS = 200_000_000  # stations times hours, in one file or zip
MAX_GRID_POINTS = 50_000_000
MAX_LEAD_HOURS = 24 * 366
MAX_MEMBERS = 1_000


def check_limit(name: str, amount: int, limit: int, what: str = "bytes") -> None:
    """Refuse the input called `name` if it has more than `limit` of `what`."""
    if amount > limit:
        raise InputError(f"{name}: {amount:,} {what} is over the limit of {limit:,}; if it is not corrupt, split it")
