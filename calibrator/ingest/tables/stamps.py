"""The spellings of a date, a time of day and a time zone. Each function reads one cell."""

import re
import unicodedata
from datetime import UTC, date, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from calibrator.core.text import plain

DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
SPREADSHEET_EPOCH = 25_569  # 1970 as a spreadsheet's serial number
MONTHS = "jan|ene fe[bv] mar a[pb]r ma[yi] jun jul aug|ago se[pt] o[cu]t nov de[cz]|dic".split()  # noqa: SIM905

ZONE = r"(?: ?(?P<utc>z|utc|gmt))?(?: ?(?P<sign>[-+])(?P<east>[01]?\d)(?::?(?P<east_minutes>[0-5]\d))?)?"
CLOCK = re.compile(
    r"(?:(?P<hour>\d\d?)(?:[:h.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?h?| ?h)?"
    r"|(?P<packed>\d?\d[0-5]\d)(?P<packed_second>[0-5]\d)?)(?: ?(?P<half>[ap])\.?m\.?)?" + ZONE,
    re.ASCII,
)
THEN = r"(?:(?:t|_|,? +(?:- |at )?)(?P<clock>\d.*))?"
NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d?)\.?" + THEN, re.ASCII)
PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(?P<clock>\d\d.*)?", re.ASCII)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
NAME = r"(?P<month>[a-z]{3,10})\.?"
DAY_THEN_NAME = re.compile(
    WEEKDAY + rf"(?P<day>\d\d?)\.?[-/ ]?(?:de )?{NAME}[-/ ]?(?:de )?(?P<year>\d{{4}}|\d\d){THEN}"
)
NAME_THEN_DAY = re.compile(WEEKDAY + rf"{NAME} (?P<day>\d\d?),? (?P<year>\d{{4}}){THEN}")


class Clock(NamedTuple):
    seconds: float  # since midnight
    offset: int | None = None  # seconds east of UTC, if the text says


class Stamp(NamedTuple):
    days: dict[str, int]  # since 1970, under each order (DMY, MDY, YMD) that gives a date; under "" if none is needed
    clock: Clock | None


@lru_cache(maxsize=2**14)
def parse_stamp(text: str) -> Stamp | None:
    """A date, perhaps with a time of day."""
    text = _bare(text)
    if match := NUMERIC.fullmatch(text):
        days = _numeric_days(match[1], match[2], match[3], match[4])
    elif match := PACKED.fullmatch(text):
        days = _days({"": (match[1], match[2], match[3])})
    elif match := DAY_THEN_NAME.fullmatch(text) or NAME_THEN_DAY.fullmatch(text):
        month = next((number for number, name in enumerate(MONTHS, 1) if re.match(name, match["month"])), 0)
        days = _days({"": (match["year"], str(month), match["day"])})
    else:
        return _counted(text)
    clock = parse_clock(match["clock"]) if match["clock"] else None
    return Stamp(days, clock) if days and (clock or not match["clock"]) else None


@lru_cache(maxsize=2**12)
def parse_clock(text: str) -> Clock | None:
    """`13:00`, `1300 UTC`, `1 PM`, `13h`, `13` or `13:00:00-03:00`; `24:00` ends the day."""
    if not (match := CLOCK.fullmatch(_bare(text))):
        return None
    hour, minute = divmod(int(match["packed"]), 100) if match["packed"] else (int(match["hour"]), match["minute"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    second = float((match["second"] or match["packed_second"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * int(minute) + second
    return Clock(seconds, _offset(match)) if seconds <= DAY else None


def parse_zone(text: str) -> tzinfo | None:
    """`UTC`, `-03:00`, `UTC-3` or `America/Sao_Paulo`. Abbreviations mean several things, so they are not read."""
    if (match := re.fullmatch(ZONE, _bare(text), re.ASCII)) and (offset := _offset(match)) is not None:
        return timezone(timedelta(seconds=offset)) if offset else UTC
    try:
        return ZoneInfo(text) if re.fullmatch(r"[A-Z]\w+(/[A-Z][\w+-]+){1,2}", text, re.ASCII) else None
    except (KeyError, ValueError, OSError):
        return None


def _bare(text: str) -> str:
    """Plain, without accents, and with single spaces."""
    if text.isascii():
        return " ".join(text.lower().split())
    decomposed = unicodedata.normalize("NFD", plain(text))
    return " ".join("".join(letter for letter in decomposed if not unicodedata.combining(letter)).split())


def _offset(match: re.Match[str]) -> int | None:
    if match["sign"]:
        return int(f"{match['sign']}1") * (3600 * int(match["east"]) + 60 * int(match["east_minutes"] or 0))
    return 0 if match["utc"] else None


def _numeric_days(first: str, mark: str, second: str, third: str) -> dict[str, int]:
    if len(first) == 4:
        return _days({"": (first, second, third)})
    if len(third) == 4 and mark == ".":  # nobody writes the month first with dots
        return _days({"": (third, second, first)})
    orders = {"DMY": (third, second, first), "MDY": (third, first, second), "YMD": (first, second, third)}
    return _days(orders)


def _days(orders: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in orders.items():
        number = int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900)
        try:
            if 1900 <= number < 2200:
                days[order] = date(number, int(month), int(day)).toordinal() - EPOCH
        except ValueError:
            continue
    return days


def _counted(text: str) -> Stamp | None:
    """A spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text, re.ASCII):
        day, fraction = divmod(float(text.replace(",", ".")), 1)
        return Stamp({"": int(day) - SPREADSHEET_EPOCH}, None if text.isdecimal() else Clock(fraction * DAY))
    if match := re.fullmatch(r"(1\d{9})(?:\d{3})?(?:\.0+)?", text, re.ASCII):
        day, seconds = divmod(int(match[1]), DAY)
        return Stamp({"": day}, Clock(seconds, 0))
    return None
