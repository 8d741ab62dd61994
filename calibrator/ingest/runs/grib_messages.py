"""Walking through a GRIB file by its headers, so that only the wanted fields are fetched and decoded.

Offsets within sections follow WMO's Manual on Codes (FM 92), counted from 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

from calibrator.core.errors import InputError
from calibrator.core.hours import to_hour
from calibrator.ingest import files, limits
from calibrator.ingest.runs.periods import Period, Statistic
from calibrator.ingest.runs.sampling import MEAN

Span = tuple[int, int]  # start and stop
LOCAL_BLOCK, REMOTE_BLOCK, LARGEST_BLOCK = 2**14, 2**20, 2**25
MOST_KEPT = 2**27
LONGEST_PADDING = 2**16  # before a message, such as a bulletin's header
# GRIB2's products: what their 35th octet begins, and where the statistic over a period is, unless they are instants.
TEMPLATES = {0: ("", 0), 1: ("member", 0), 2: ("derived", 0), 60: ("member", 0)}
TEMPLATES |= {8: ("", 46), 11: ("member", 49), 12: ("derived", 48), 61: ("member", 56)}
STATISTICS_2: dict[int, Statistic] = {0: "mean", 1: "sum", 2: "max"}
STATISTICS_1: dict[int, Statistic] = {0: "instant", 1: "instant", 10: "instant", 2: "max", 3: "mean", 4: "sum"}
DERIVED_MEANS, ERROR_PROCESSES = (0, 1), (6, 7)  # in GRIB2's tables 4.7 and 4.3
MINUTES = {0: 1, 1: 60, 2: 1440, 10: 180, 11: 360, 12: 720}  # in each unit of time
COMPONENT_FLAGS = {1: 54, 10: 46, 20: 46, 30: 46, 140: 54}  # their place, by GRIB2 grid template
NCEP, ECMWF = 7, 98
ECMWF_MEAN = 17  # among its types of field
ECMWF_NO_VALUES = (12, 13, 15, 16, 18, 23, 27, 28, 29, 30, 32, 33, 36, 38)  # errors, spreads, probabilities, indices
ECMWF_ENSEMBLES = (1, 15, 26, 30, 36)  # its local definitions of GRIB1 that number a member


class Window:
    """A file's bytes, read ahead in blocks. Far from a server, the blocks grow, as each request costs a wait."""

    def __init__(self, location: str) -> None:
        self.location, self.name = location, files.display_name(location)
        self.start, self.block, self.at_end = 0, b"", False
        self.packed = False  # by gzip or bzip2, so that it can only be held whole
        self.kept: dict[int, bytes] = {}  # by their start: wanted messages, which must not be fetched twice

    def fetch(self, start: int, stop: int | None, *, keep: bool = False) -> None:
        if not self.packed:
            self.start, self.block = start, files.read_bytes(self.location, start, stop)
            self.at_end = stop is None or len(self.block) < stop - start
            self.packed = start == 0 and files.is_packed(self.block)
        if self.packed:
            whole = self.block if self.at_end and files.is_packed(self.block) else files.read_bytes(self.location)
            self.start, self.block, self.at_end = 0, files.unpacked(whole, self.name), True
        elif keep:
            self.keep(start, start + len(self.block))

    def keep(self, start: int, stop: int) -> None:
        if not self.packed and sum(map(len, self.kept.values())) + stop - start <= MOST_KEPT:
            self.kept[start] = self.read(start, stop)

    def release(self) -> None:
        self.start, self.block, self.at_end = 0, b"", False
        self.kept = {}

    def read(self, start: int, stop: int) -> bytes:
        end = self.start + len(self.block)
        if start < self.start or (stop > end and not self.at_end):
            for first, piece in self.kept.items():
                if first <= start and stop <= first + len(piece):
                    return piece[start - first : stop - first]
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
    period: Period | None  # None unless it is in whole hours, and a value: not a spread or a probability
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
    minutes, period = (MINUTES | {13: 15, 14: 30}).get(unit), None
    begin, end = {0: (first,) * 2, 1: (0, 0), 10: (first * 256 + second,) * 2}.get(time_range, (first, second))
    member, is_value = _member_1(product)
    if is_value:
        period = _period(_lead(begin, minutes), _lead(end - begin, minutes), STATISTICS_1.get(time_range))
    return Field(
        edition=1,
        centre=product[4],
        table=product[3],
        parameter=(product[8],),
        level=(product[9], int.from_bytes(product[10:12])),
        start=_start((century - 1) * 100 + year, month, day, hour, minute),
        period=period,
        member=member,
        grid=grid,
        message=(offset, stop),
    )


def _member_1(product: bytes) -> tuple[int | None, bool]:
    """By the centre's own extension. Also whether the field holds values, and not their spread."""
    if ECMWF in (product[4], product[25]) and len(product) > 50:
        member = product[49] if product[40] in ECMWF_ENSEMBLES else None
        return MEAN if product[42] == ECMWF_MEAN else member, product[42] not in ECMWF_NO_VALUES
    if (product[4], product[25]) == (NCEP, 2) and len(product) > 44 and product[40] == 1:
        kind, number, statistic = product[41:44]  # perturbations come in pairs, negative and positive
        return {2: 2 * number - 1, 3: 2 * number, 5: MEAN}.get(kind, 0), statistic in (1, 2)
    return None, True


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
    kind, at = TEMPLATES.get(int.from_bytes(product[7:9]), (None, 0))
    level, period, units = (255, 0.0), None, MINUTES | {13: 1 / 60}
    if len(product) >= 34:
        scale = 0 if product[23] == 255 else signed(product[23:24])  # all ones stand for "missing"
        value = int.from_bytes(product[24:28])
        level = product[22], 0.0 if value == 2**32 - 1 else value / 10.0**scale
    if kind is not None and product[11] not in ERROR_PROCESSES and (kind != "derived" or product[34] in DERIVED_MEANS):
        begin = _lead(signed(product[18:22]), units.get(product[17]))
        length = _lead(int.from_bytes(product[at + 3 : at + 7]), units.get(product[at + 2])) if at else 0
        period = _period(begin, length, STATISTICS_2.get(product[at]) if at else "instant")
    return Field(
        edition=2,
        centre=int.from_bytes(identity[5:7]),
        table=0,
        parameter=(discipline, product[9], product[10]),
        level=level,
        start=_start(int.from_bytes(identity[12:14]), identity[14], identity[15], identity[16], identity[17]),
        period=period,
        member=product[35] if kind == "member" else MEAN if kind == "derived" else None,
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


def _period(begin: int | None, length: int | None, statistic: Statistic | None) -> Period | None:
    return None if begin is None or length is None or statistic is None else Period(begin + length, begin, statistic)


def _lead(steps: int, minutes: float | None) -> int | None:
    if minutes is None:
        return None
    hours, rest = divmod(round(steps * minutes * 60), 3600)
    return None if rest else hours
