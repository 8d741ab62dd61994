"""File names that carry a run's start and valid time: filling them in, and reading them back."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from calibrator.core.hours import EPOCH, to_datetime, to_hour

FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
STARTS, STEPS = ("start", "init"), ("valid", "lead")
EXAMPLE = "runs/{start:%Y/%m/%d/%H}/eta_{start}_{valid}.grib2"
STAMP = re.compile(r"(?<!\d)((?:19|20|21)\d\d)[-/]?(\d\d)[-/]?(\d\d)(?:(?:[-_T/]|\.t)?(\d\d)(?:00|0000)?)?(?!\d)")


def is_template(source: str) -> bool:
    return any(name in STARTS + STEPS for name, _ in FIELD.findall(source))


def has_steps(template: str) -> bool:
    """Whether each lead has a file of its own."""
    return any(name in STEPS for name, _ in FIELD.findall(template))


def check_template(template: str) -> None:
    fields = FIELD.findall(template)
    if unknown := [name for name, _ in fields if name not in STARTS + STEPS]:
        raise ValueError(f"{{{unknown[0]}}} is no field of a template: use start, valid or lead, as in {EXAMPLE}")
    if not any(name in STARTS for name, _ in fields):
        raise ValueError(f"a template needs the run's start, as in {EXAMPLE}")
    for name, form in fields:
        if form and not re.fullmatch(r"0?\d?d?" if name == "lead" else r".*%.*", form):
            raise ValueError(f"{{{name}:{form}}} has no usable format: write {{start:%Y%m%d%H}} or {{lead:03d}}")


def fill(template: str, start: int, lead: int = 0) -> str:
    def text(field: re.Match[str]) -> str:
        if field[1] == "lead":
            return format(lead, field[2] or "d")
        return format(to_datetime(start + lead if field[1] == "valid" else start), field[2] or "%Y%m%d%H")

    return FIELD.sub(text, template)


def files_of(template: str, start: int, leads: list[int]) -> dict[str, int | None]:
    """The names of a run's files, each with its lead unless several share it."""
    if not has_steps(template):
        return {fill(template, start): None}
    found: dict[str, int | None] = {}
    for lead in leads:
        name = fill(template, start, lead)
        found[name] = None if name in found else lead
    return found


def before_steps(template: str) -> str:
    """The part that all the files of a run share."""
    return re.split(r"\{(?:valid|lead)\b", template)[0]


def without_steps(template: str) -> str:
    return FIELD.sub(lambda field: "" if field[1] in STEPS else field[0], template)


def starts_in(template: str, paths: Iterable[str]) -> set[int]:
    """The starts in those paths that begin as the template says."""
    forms, pattern, position = [], "", 0
    for field in FIELD.finditer(template):
        pattern += re.escape(template[position : field.start()]).replace(r"\*", ".*")
        form, position = field[2] or "%Y%m%d%H", field.end()
        if field[1] in STEPS:
            pattern += ".+?"
            continue
        for piece in re.findall(r"%.|[^%]+", form):
            forms += [piece] if piece[0] == "%" else []
            pattern += f"(\\w{{{len(format(EPOCH, piece))}}})" if piece[0] == "%" else re.escape(piece)
    starts = set()
    for found in {match.groups() for path in paths if (match := re.match(pattern, path))}:
        texts = dict(zip(forms, found, strict=True))
        with suppress(ValueError):
            moment = datetime.strptime(" ".join(texts.values()), " ".join(texts))
            starts.add(to_hour(moment.year, moment.month, moment.day, moment.hour))
    return starts


class Named(NamedTuple):
    """What a file's path says of its times."""

    stamp: int | None = None  # a time, which is the run's start if there is a lead
    lead: int | None = None


def read_name(path: str) -> Named:
    """`…_2024030100_2024030107.grib2` and `gfs.20240301/00/…f007` name a start and a lead."""
    name = path.rpartition("/")[2]
    stamps = _stamps(name)
    if len(stamps) == 2 and all(hourly for _, hourly in stamps) and re.search(r"\d{10}\D\d{10}", name):
        return Named(stamps[0][0], stamps[1][0] - stamps[0][0])
    stamps = stamps[:1] or _stamps(path)[-1:]
    if not stamps:
        return Named()
    lead = re.search(r"(?<![a-z])f(\d{2,3})(?!\d)", name)
    return Named(stamps[0][0], int(lead[1]) if lead and stamps[0][1] else None)


def start_in_name(path: str, times: list[float] | None) -> int | None:
    """The hour in the name of a file that has these valid `times`, or leads alone, if it can only be their start."""
    stamp, lead = read_name(path)
    if stamp is None or (stamp, True) not in _stamps(path):
        return None
    return stamp if lead is not None or not times or stamp <= min(times) <= max(times) > stamp else None


def _stamps(text: str) -> list[tuple[int, bool]]:
    """Each time, and whether it has an hour."""
    found = []
    for match in STAMP.finditer(text):
        with suppress(ValueError):
            found.append((to_hour(*(int(part or 0) for part in match.groups())), match[4] is not None))
    return found
