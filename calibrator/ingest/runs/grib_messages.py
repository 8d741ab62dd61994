"""Walking through a GRIB file by its headers, so that only the wanted fields are fetched and decoded.

Offsets within sections follow WMO's Manual on Codes (FM 92), counted from 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

from calibrator.core.errors import InputError
from calibrator.core.hours import to_hour
from calibrator.ingest import files, limits

Span = tuple[int, int]  # start and stop
LOCAL_BLOCK, REMOTE_BLOCK, LARGEST_BLOCK = 2**14, 2**20, 2**25
LONGEST_PADDING = 2**16  # before a message, such as a bulletin's header
INSTANT_TEMPLATES = {0: False, 1: True, 60: True}  # GRIB2 products at one time, and whether they have a member
MINUTES = {0: 1, 1: 60, 2: 1440, 10: 180, 11: 360, 12: 720}  # in each unit of time
COMPONENT_FLAGS = {1: 54, 10: 46, 20: 46, 30: 46, 140: 54}  # their place, by GRIB2 grid template
ECMWF = 98
ECMWF_ENSEMBLES = (1, 15, 26, 30, 36)  # its local definitions of GRIB1 that number a member


class Window:
    """A file's bytes, read ahead in blocks. Far from a server, the blocks grow, as each request costs a wait."""

    def __init__(self, location: str) -> None:
        self.location, self.name = location, files.display_name(location)
        self.start, self.block, self.at_end = 0, b"", False

    def fetch(self, start: int, stop: int | None) -> None:
        self.start, self.block = start, files.read_bytes(self.location, start, stop)
        self.at_end = stop is None or len(self.block) < stop - start

    def release(self) -> None:
        self.start, self.block, self.at_end = 0, b"", False

    def read(self, start: int, stop: int) -> bytes:
        end = self.start + len(self.block)
        if start < self.start or (stop > end and not self.at_end):
            ahead = min(max(start, REMOTE_BLOCK), LARGEST_BLOCK) if "://" in self.location else LOCAL_BLOCK
            self.fetch(start, max(stop, start + ahead))
        return self.block[start - self.start : stop - self.start]


class Field(NamedTuple):
    edition: int
    centre: int
    table: int  # GRIB1's table of parameters
    parameter: tuple[int, ...]  # GRIB1: its number. GRIB2: discipline, category and number.
    level: tuple[int, float]  # type and value
    start: int | None  # None unless it is a whole hour
    lead: int | None  # None unless it is the state at a whole hour: not a maximum, a mean or a probability
    member: int | None
    grid: bytes  # the section that defines it
    message: Span
    sections: tuple[Span, ...] = ()  # its own, in GRIB2, where a message may hold several fields

    @property
    def winds_along_grid(self) -> bool:
        """The flag of that name. It is moot on the grids that are left out, whose rows run east."""
        at = 16 if self.edition == 1 else COMPONENT_FLAGS.get(int.from_bytes(self.grid[12:14]), len(self.grid))
        return bool(int.from_bytes(self.grid[at : at + 1]) & 8)

    def extract(self, window: Window) -> bytes:
        """A message with this field alone."""
        offset, stop = self.message
        whole = window.read(offset, stop)
        if len(whole) < stop - offset or not whole.endswith(b"7777"):
            raise corrupt(window.name, offset, "it does not end where it says")
        length = 16 + sum(stop - start for start, stop in self.sections) + 4
        if self.edition == 1 or length == len(whole):
            return whole
        sections = (whole[start - offset : stop - offset] for start, stop in self.sections)
        return b"".join([whole[:8], length.to_bytes(8), *sections, b"7777"])


def corrupt(name: str, offset: int, cause: str) -> InputError:
    return InputError(f"{name}: the GRIB message at byte {offset:,} is cut off or corrupt ({cause}); replace the file")


def is_grib(head: bytes) -> bool:
    at = head.find(b"GRIB")
    return at >= 0 and head[at + 7 : at + 8] in (b"\x01", b"\x02")


def walk(window: Window) -> Iterator[list[Field]]:
    """The fields of each message in turn. Raises InputError on reaching one that is not whole."""
    offset = 0
    while head := window.read(offset, offset + 4):
        if head != b"GRIB":
            padding = window.read(offset, offset + LONGEST_PADDING)
            if b"GRIB" not in padding:
                if len(padding) == LONGEST_PADDING or b"GRIB".startswith(padding):
                    raise corrupt(window.name, offset, "it has no header")
                return
            offset += padding.find(b"GRIB")
        fields = fields_at(window, offset)
        yield fields
        offset = fields[0].message[1]


def fields_at(window: Window, offset: int) -> list[Field]:
    head = window.read(offset, offset + 16)
    if len(head) < 16 or not head.startswith(b"GRIB") or head[7] not in (1, 2):
        raise corrupt(window.name, offset, "it has no header of edition 1 or 2")
    try:
        fields = [_edition_1(window, offset, head)] if head[7] == 1 else list(_edition_2(window, offset, head))
    except (IndexError, KeyError):
        fields = []
    if not fields:
        raise corrupt(window.name, offset, "a section is missing or too short")
    stop = fields[0].message[1]
    if window.read(stop - 4, stop) != b"7777":
        raise corrupt(window.name, offset, "it does not end where it says")
    return fields


def _section(window: Window, start: int, length: int, stop: int) -> bytes:
    if start + length > stop or length > limits.MAX_TEXT_BYTES:
        raise IndexError
    return window.read(start, start + length)


def _edition_1(window: Window, offset: int, head: bytes) -> Field:
    length = int.from_bytes(head[4:7])
    stop = offset + length
    product = _section(window, offset + 8, int.from_bytes(head[8:11]), stop)
    at = offset + 8 + len(product)
    grid = _section(window, at, int.from_bytes(window.read(at, at + 3)), stop) if product[7] & 128 else product[6:7]
    if length & 2**23:
        stop = offset + _large_length(window, at + (len(grid) if product[7] & 128 else 0), product[7], length)
    century = product[24]
    year, month, day, hour, minute, unit, first, second, time_range = product[12:21]
    steps = {0: first, 1: 0, 10: first * 256 + second}.get(time_range)
    ensemble = ECMWF in (product[4], product[25]) and len(product) > 50 and product[40] in ECMWF_ENSEMBLES
    return Field(
        edition=1,
        centre=product[4],
        table=product[3],
        parameter=(product[8],),
        level=(product[9], int.from_bytes(product[10:12])),
        start=_start((century - 1) * 100 + year, month, day, hour, minute),
        lead=_lead(steps, (MINUTES | {13: 15, 14: 30}).get(unit)),
        member=product[49] if ensemble else None,
        grid=grid,
        message=(offset, stop),
    )


def _large_length(window: Window, at: int, flags: int, length: int) -> int:
    """ECMWF counts a message of over 8 MiB in units of 120 bytes, and puts the excess in its data section's length."""
    if flags & 64:
        at += int.from_bytes(window.read(at, at + 3))
    excess = int.from_bytes(window.read(at, at + 3))
    return max((length - 2**23) * 120 - excess + 4, 16) if excess < 120 else length


def _edition_2(window: Window, offset: int, head: bytes) -> Iterator[Field]:
    length = int.from_bytes(head[8:16])
    limits.check_limit(f"{window.name}, GRIB message at byte {offset:,}", length, limits.MAX_FILE_BYTES)
    at, stop = offset + 16, offset + length
    spans: dict[int, Span] = {}
    contents: dict[int, bytes] = {}
    bitmap = None
    while at < stop - 4:
        opening = window.read(at, at + 6)
        size, number = int.from_bytes(opening[:4]), opening[4]
        if size < 5 or not 1 <= number <= 7 or at + size > stop - 4:
            raise IndexError
        spans[number] = at, at + size
        if number in (1, 3, 4):
            contents[number] = _section(window, at, size, stop)
        elif number == 6 and opening[5] == 0:
            bitmap = spans[6]
        elif number == 6 and opening[5] == 254 and bitmap:  # "as the field before"
            spans[6] = bitmap
        elif number == 7:
            sections = tuple(spans[number] for number in range(1, 8) if number != 2 or number in spans)
            yield _field_2(head[6], contents[1], contents[3], contents[4], (offset, stop), sections)
        at += size


def _field_2(
    discipline: int, identity: bytes, grid: bytes, product: bytes, message: Span, sections: tuple[Span, ...]
) -> Field:
    template = int.from_bytes(product[7:9])
    instant, level, member = template in INSTANT_TEMPLATES, (255, 0.0), None
    if len(product) >= 34:
        scale = 0 if product[23] == 255 else signed(product[23:24])  # all ones stand for "missing"
        value = int.from_bytes(product[24:28])
        level = product[22], 0.0 if value == 2**32 - 1 else value / 10.0**scale
    if INSTANT_TEMPLATES.get(template):
        member = product[35]
    minutes = (MINUTES | {13: 1 / 60}).get(product[17]) if instant else None
    return Field(
        edition=2,
        centre=int.from_bytes(identity[5:7]),
        table=0,
        parameter=(discipline, product[9], product[10]),
        level=level,
        start=_start(int.from_bytes(identity[12:14]), identity[14], identity[15], identity[16], identity[17]),
        lead=_lead(signed(product[18:22]), minutes),
        member=member,
        grid=grid,
        message=message,
        sections=sections,
    )


def signed(octets: bytes) -> int:
    value, sign = int.from_bytes(octets), 1 << max(8 * len(octets) - 1, 0)
    return sign - value if value >= sign else value


def _start(year: int, month: int, day: int, hour: int, minute: int) -> int | None:
    try:
        return to_hour(year, month, day, hour) if minute == 0 and 1900 <= year < 2200 else None
    except ValueError:
        return None


def _lead(steps: int | None, minutes: float | None) -> int | None:
    if steps is None or minutes is None:
        return None
    hours, rest = divmod(round(steps * minutes * 60), 3600)
    return None if rest else hours
