"""GRIB files of either edition."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.core.variables import ALL_WINDS
from calibrator.ingest.isolation import LibraryError, isolated
from calibrator.ingest.runs import grib_codes, grib_library, inventory
from calibrator.ingest.runs.fields import measure, whole
from calibrator.ingest.runs.grib_codes import Codes, Meaning, spell
from calibrator.ingest.runs.grib_grids import build_grid
from calibrator.ingest.runs.grib_messages import Field, Window, corrupt, fields_at, is_grib, walk
from calibrator.ingest.runs.grib_values import values_at
from calibrator.ingest.runs.periods import Period
from calibrator.ingest.runs.sampling import Part, Request, Slab, Survey

Found = list[tuple[Meaning, Field]]
HEAD_BYTES = 1024


def survey_grib(
    window: Window, request: Request, codes: Codes, *, lead: int | None, inventory_at: str | None = None
) -> Survey:
    """The file's wanted fields, found by its inventory if that is right, and else by the headers.

    A file that is named for one `lead` is only read until it has given all that is wanted of that lead.
    """
    problems: list[str] = []
    found, holds = _by_inventory(window, codes, inventory_at) if inventory_at else ([], [])
    if not found:
        found, holds = _by_headers(window, codes, lead, problems)
    ranked = [(one.key, _slot(field), _rank(one, field), (one, field)) for one, field in found]
    parts = [
        Part(field.start, partial(_decode, window, field, meaning, request))
        for meaning, field in grib_codes.best(ranked)
        if field.start is not None
    ]
    return Survey(parts, tuple(problems), tuple(dict.fromkeys(holds)), window.release)


def _slot(field: Field) -> tuple[int | None, ...]:
    return field.start, field.period and field.period.end, field.member


def _rank(meaning: Meaning, field: Field) -> int:
    assert field.period
    return grib_codes.rank_of(meaning.key, field.period.statistic, is_rate=meaning.units == grib_codes.RATE)


def _wanted(fields: list[Field], codes: Codes) -> Found:
    return [(meaning, field) for field in fields if (meaning := codes.meaning(field))]


def _by_inventory(window: Window, codes: Codes, inventory_at: str) -> tuple[Found, list[str]]:
    """Nothing if the inventory is absent, stale or cut off: what it points at is checked, not believed."""
    found: Found = []
    try:
        listed = inventory.read_inventory(inventory_at)
    except UnavailableError:
        return [], []
    items = inventory.wanted_items(listed, codes.wanted)
    holds = [item.key.name for item in listed if item.key] + [item.name for item in listed if not item.key]
    try:
        for start, stop, offsets in _ranges(items):
            window.fetch(start, stop, keep=True)
            found += _wanted([field for offset in offsets for field in fields_at(window, offset)], codes)
        lacking = listed and not items and codes.standard and not codes.named and _ends_with(window, listed[-1])
    except MissingError:
        raise
    except InputError:
        return [], []
    if lacking:
        raise codes.wanted.lacking(window.name, dict.fromkeys(holds))
    keys, promised = {meaning.key for meaning, _ in found}, {item.key for item in items if item.key}
    sound = promised | set(codes.wanted.parameters) <= keys and whole(keys) == {key.name for key in keys}
    return found if sound else [], holds


def _ends_with(window: Window, last: inventory.Item) -> bool:
    """Whether an inventory is whole, and of the edition whose names can be trusted."""
    window.fetch(last.offset, None)
    field = fields_at(window, last.offset)[0]
    return field.edition == 2 and not window.read(field.message[1], field.message[1] + 1)


def _ranges(items: list[inventory.Item]) -> Iterator[tuple[int, int | None, list[int]]]:
    """Messages that follow one another make one request."""
    stops, offsets = {item.offset: item.stop for item in items}, []
    for offset, stop in sorted(stops.items()):
        offsets.append(offset)
        if stop not in stops:
            yield offsets[0], stop, offsets
            offsets = []


def _by_headers(window: Window, codes: Codes, lead: int | None, problems: list[str]) -> tuple[Found, list[str]]:
    if not is_grib(window.read(0, HEAD_BYTES)):
        raise InputError(f"{window.name}: does not begin like a GRIB file; check the address, or replace the file")
    found: Found = []
    seen: dict[tuple[object, ...], Field] = {}
    try:
        for fields in walk(window):
            seen |= {(field.parameter, field.level): field for field in fields}
            found += (new := _wanted(fields, codes))
            if new and "://" in window.location:
                window.keep(*fields[0].message)
            if new and lead is not None and _is_all(found, codes, lead):
                break
    except InputError as error:
        if not found:
            raise
        problems.append(f"{error}; the fields before it were used")
    if not found:
        raise codes.wanted.lacking(window.name, _titles(window, list(seen.values())))
    meanings = {spell(field): codes.standard and grib_codes.standard_meaning(field) for field in seen.values()}
    known = [meaning.key.name for meaning in [*(one for one, _ in found), *meanings.values()] if meaning]
    return found, known + [code for code, meaning in meanings.items() if not meaning]


def _is_all(found: Found, codes: Codes, lead: int) -> bool:
    """Whether nothing better can follow."""
    keys = {one.key for one, field in found if _slot(field)[1:] == (lead, None) and not _rank(one, field)}
    if not codes.standard:
        return keys >= set(codes.named)
    names = whole(key for key in keys if key.part != "speed")
    return ALL_WINDS not in codes.wanted.names and names >= set(codes.wanted.names)


def _titles(window: Window, fields: list[Field]) -> list[str]:
    titles = [spell(field) for field in fields]
    for number, field in enumerate(fields[:12]):
        with suppress(LibraryError, InputError):
            if field.period is None or field.start is None:
                remark = ", a spread or other statistic, or off the hour"
            else:
                remark = "" if field.period.statistic == "instant" else ", not an instant"
            titles[number] = f"{isolated(grib_library.title, field.extract(window))} (code {titles[number]}{remark})"
    return titles


def _decode(window: Window, field: Field, meaning: Meaning, request: Request) -> list[Slab]:
    key, period = meaning.key, field.period
    assert field.start is not None
    assert period is not None
    message = field.extract(window)
    if field not in fields_at(window, field.message[0]):
        raise InputError(f"{window.name}: changed while it was being read; try again")
    try:
        sampler = request.grid_sampler(window.name, field.grid, partial(build_grid, message, window.name))
        values = values_at(field, message, sampler.nodes)
    except LibraryError as error:
        raise corrupt(window.name, field.message[0], str(error)) from None
    units = measure(key, grib_codes.units_of(meaning, period.statistic), f"{window.name}: {spell(field)}")
    assumed = False
    if units.is_amount and period.statistic == "instant":
        said = request.settings.accumulation
        period, assumed = Period.of(period.end, "sum", said or meaning.since or "step"), said != "step"
    elif units.is_amount:
        period = period._replace(statistic="sum")
    values = units.convert(values, key.variable)[None, None]
    relative = key.part in ("u", "v") and field.winds_along_grid
    return [
        Slab(field.start, key, [period], [field.member or 0], values, sampler, window.name, relative, False, assumed)
    ]
