"""GRIB files of either edition."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.core.text import some
from calibrator.ingest.isolation import LibraryError, isolated
from calibrator.ingest.runs import grib_library, inventory
from calibrator.ingest.runs.grib_codes import Codes, component_of, spell
from calibrator.ingest.runs.grib_grids import build_grid
from calibrator.ingest.runs.grib_messages import Field, Window, corrupt, fields_at, is_grib, walk
from calibrator.ingest.runs.grib_values import values_at
from calibrator.ingest.runs.sampling import Part, Request, Slab, Survey

Wind = list[tuple[str, Field]]  # each with its component
HEAD_BYTES = 1024


def survey_grib(
    window: Window, request: Request, codes: Codes, *, lead: int | None, inventory_at: str | None = None
) -> Survey:
    """The file's wind, found by its inventory if that is right, and else by the headers.

    A file that is named for one `lead` is only read as far as the wind of that lead.
    """
    problems: list[str] = []
    wind = _by_inventory(window, codes, inventory_at) if inventory_at else []
    wind = wind or _by_headers(window, codes, lead, problems)
    with_u, with_v = ({_slot(field) for component, field in wind if component == name} for name in "uv")
    paired = with_u & with_v
    parts = [
        Part(field.start, partial(_decode, window, field, component, request))
        for component, field in wind
        if field.start is not None and (component in ("u", "v") or _slot(field) not in paired)
    ]
    return Survey(parts, tuple(problems))


def _slot(field: Field) -> tuple[int | None, ...]:
    return field.start, field.lead, field.member


def _winds(fields: list[Field], codes: Codes) -> Wind:
    return [(component, field) for field in fields if (component := component_of(field, codes))]


def _by_inventory(window: Window, codes: Codes, inventory_at: str) -> Wind:
    """Nothing if the inventory is absent, stale or cut off: what it points at is checked, not believed."""
    wind: Wind = []
    try:
        items = inventory.wind_items(inventory.read_inventory(inventory_at))
    except UnavailableError:
        return []
    try:
        for start, stop, offsets in _ranges(items):
            window.fetch(start, stop)
            wind += _winds([field for offset in offsets for field in fields_at(window, offset)], codes)
    except MissingError:
        raise
    except InputError:
        return []
    return wind if {item.component for item in items} <= {component for component, _ in wind} else []


def _ranges(items: list[inventory.Item]) -> Iterator[tuple[int, int | None, list[int]]]:
    """Messages that follow one another make one request."""
    stops, offsets = {item.offset: item.stop for item in items}, []
    for offset, stop in sorted(stops.items()):
        offsets.append(offset)
        if stop not in stops:
            yield offsets[0], stop, offsets
            offsets = []


def _by_headers(window: Window, codes: Codes, lead: int | None, problems: list[str]) -> Wind:
    if not is_grib(window.read(0, HEAD_BYTES)):
        raise InputError(f"{window.name}: does not begin like a GRIB file; check the address, or replace the file")
    wind: Wind = []
    others: dict[str, Field] = {}
    try:
        for fields in walk(window):
            wind += _winds(fields, codes)
            others |= {spell(field): field for field in fields if not wind}
            if {"u", "v"} <= {component for component, field in wind if (field.lead, field.member) == (lead, None)}:
                break
    except InputError as error:
        if not wind:
            raise
        problems.append(f"{error}; the wind before it was used")
    if not wind:
        raise _no_wind(window, others, codes)
    return wind


def _no_wind(window: Window, fields: dict[str, Field], codes: Codes) -> InputError:
    titles = list(fields)
    for number, (code, field) in enumerate(list(fields.items())[:12]):
        with suppress(LibraryError, InputError):
            timing = "" if field.lead is not None and field.start is not None else ", not an instant on the hour"
            titles[number] = f"{isolated(grib_library.title, field.extract(window))} (code {code}{timing})"
    wanted = "wind under the parameter numbers that were named" if codes else "10 m wind"
    return InputError(
        f"{window.name}: has no {wanted}. It holds {some(titles)}. "
        "If its tables misname the wind, put its .ctl beside it, or set u_parameter and v_parameter to their codes"
    )


def _decode(window: Window, field: Field, component: str, request: Request) -> list[Slab]:
    assert field.start is not None
    assert field.lead is not None
    message = field.extract(window)
    if field not in fields_at(window, field.message[0]):
        raise InputError(f"{window.name}: changed while it was being read; try again")
    try:
        sampler = request.grid_sampler(window.name, field.grid, partial(build_grid, message, window.name))
        values = values_at(field, message, sampler.nodes)
    except LibraryError as error:
        raise corrupt(window.name, field.message[0], str(error)) from None
    relative = component in ("u", "v") and field.winds_along_grid
    return [Slab(field.start, component, [field.lead], [field.member or 0], values[None, None], sampler, relative)]
