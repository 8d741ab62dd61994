"""What each column of a table of forecasts holds: which field, and perhaps for which member, station or lead."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted, squash
from calibrator.core.units import Unit
from calibrator.core.variables import HIGHEST_WIND, VARIABLES, WIND, Variable, lookup, wind_names
from calibrator.ingest.tables import quantities
from calibrator.ingest.tables.labels import BRACKETS, Label, matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.sensors import at_its_height
from calibrator.ingest.tables.settings import ForecastTableSettings
from calibrator.ingest.tables.table import Table

WINDS = {  # patterns for keys without their height, which is 10 m if there is none
    "wind_u": "(wind)?u(grd|wind)?|ucomponentofwind|eastwardwind",
    "wind_v": "(wind)?v(grd|wind)?|vcomponentofwind|northwardwind",
    "wind_speed": "windspeed|si",
    "wind_direction": "winddirection",
}
HEIGHT = re.compile(r"(?:(?P<before>[1-9]\d\d?)m?)?(?P<kind>[a-z]+)(?:(?P<after>[1-9]\d\d?)m?)?")
FIELDS = [row for row in VARIABLES.values() if row.grib or row.standard_name]
MEMBER = re.compile(r"(?i)(?:member|mem|m|ens|en|ensemble)[ _]?(\d{1,3})(?:[ _](.+))?")
LEAD = re.compile(r"(?i)(?:lead|step|h|f|t)?[ _]?\+?(\d{1,4}) ?h?")
NO_MODEL = re.compile(r"(?i)\d.*|(max|min|std|sd|spread|obs|previous|source|flag|qc|err)\w*|[pq]\d+")


class Field(NamedTuple):
    name: str
    values: Array  # by row
    attributes: Mapping[str, object]
    member: str | None = None
    station: str | None = None
    lead: float | None = None


class _Column(NamedTuple):
    number: int
    name: str
    variable: Variable | None  # for its unit; None to leave that to the reader of runs
    label: Label
    member: str | None = None
    model: str | None = None


def find_fields(
    table: Table, columns: list[int], settings: ForecastTableSettings, *, by_lead: bool, by_station: bool
) -> list[Field]:
    """The flags say what the rows do not give, so that the columns may."""
    if by_lead:
        leads = {column: float(lead[1]) for column in columns if (lead := LEAD.fullmatch(_bare(table.labels[column])))}
        if not leads:
            advice = f"{settings.advice('columns.lead_time', 'its name')}, or columns.time"
            raise InputError(f"{table.name}: it has no column of leads or of valid times; if it has, {advice}")
        return [field._replace(lead=leads[column]) for column, field in _of_one_variable(table, list(leads), settings)]
    found = _of_one_model(table, _recognised(table, columns, settings), settings)
    if any(column.name not in getattr(settings, "predictors", ()) or column.variable for column in found):
        in_ensemble = any(column.member for column in found)
        if fields := [field for column in found if (field := _field(table, column, in_ensemble, settings))]:
            return fields
        raise InputError(table.problems[-1].removesuffix(" The column is left out."))
    members = {column: name[1] for column in columns if (name := MEMBER.fullmatch(_bare(table.labels[column])))}
    if members and not by_station:
        return [
            one._replace(member=members[column]) for column, one in _of_one_variable(table, list(members), settings)
        ]
    if by_station and quantities.could_be_stations([table.labels[column] for column in columns]):
        pairs = _of_one_variable(table, columns, settings)
        return [field._replace(station=quantities.station_heading(table, column).text) for column, field in pairs]
    held = some_quoted(table.labels[column].text for column in columns) or "only times"
    advice = settings.advice("columns.wind_speed", "its name")
    raise InputError(
        f"{table.name}: no column is a known field; it holds {held}. If one is the wind, {advice}, and `units` "
        "unless it is in m/s; likewise for another variable"
    )


def _bare(label: Label) -> str:
    return BRACKETS.sub("", label.text).strip()


def _of_one_variable(table: Table, columns: list[int], settings: ForecastTableSettings) -> list[tuple[int, Field]]:
    variable, fields = lookup(settings.variable or WIND.name) or WIND, []
    for column in columns:
        unit = quantities.unit_of(table, quantities.station_heading(table, column), variable, settings)
        values = quantities.read_values(table, [column], variable, unit or Unit())[:, 0]
        fields.append((column, Field(variable.name, values, _attributes(variable, unit))))
    return fields


def _recognised(table: Table, columns: list[int], settings: ForecastTableSettings) -> list[_Column]:
    """A name may go on with a member and a weather model: `wind_speed_10m_member03_icon_seamless`."""
    named = {name: lookup(role) for role, name in settings.columns if name and lookup(role)}
    asked = dict.fromkeys(name for name in getattr(settings, "predictors", ()) if not lookup(name))
    asked |= {name: key.variable for key, name in getattr(settings, "named", {}).items()}
    counted = any(re.search(r"[a-z]_0?1$", table.labels[column].text) for column in columns)
    found = []
    for number in columns:
        label, text = table.labels[number], _bare(table.labels[number])
        text = re.sub(r"_(\d+)$", r"_member\1", text) if counted else text
        if chosen := next((variable for name, variable in named.items() if label.is_called(name)), None):
            found.append(_Column(number, chosen.name, chosen, label))
            continue
        if own := next((name for name in asked if label.is_called(name)), None):
            found.append(_Column(number, own, asked[own], label))
            continue
        for end in [len(text), *(gap.start() for gap in reversed(list(re.finditer("[_ ]", text))))]:
            whole = end == len(text) and not counted
            part = label if whole else at_its_height(Label.of(text[:end]))._replace(text=label.text, note=label.note)
            if known := _known(part):
                member = MEMBER.fullmatch(rest := text[end + 1 :])
                model = member[2] if member else rest or None
                if known[0] not in [variable and variable.name for variable in named.values()] and not (
                    model and NO_MODEL.fullmatch(model)
                ):
                    found.append(_Column(number, *known, part, member and str(int(member[1])), model))
                break
    return found


def _known(label: Label) -> tuple[str, Variable | None] | None:
    """The field's name in a station file, and the variable that has its units."""
    if (match := HEIGHT.fullmatch(label.key)) and (
        height := int(match["before"] or match["after"] or 10)
    ) <= HIGHEST_WIND:
        for kind in (kind for kind, pattern in WINDS.items() if re.fullmatch(pattern, match["kind"])):
            name = wind_names(height).speed if kind == WIND.name else f"{kind}_{height}m"
            return name, lookup(name) or VARIABLES.get(kind, WIND)
    for variable in (variable for variable in FIELDS if matching([label], quantities.patterns(variable))):
        return "wind_direction_10m" if variable.conversions is units.ANGLE else variable.name, variable
    # A weather model's own name, like `tp`, tells the reader of runs how it accumulates.
    return (label.key, None) if matching([label], [row.aliases for row in FIELDS if row.aliases]) else None


def _of_one_model(table: Table, found: list[_Column], settings: ForecastTableSettings) -> list[_Column]:
    winds = [column for column in found if column.name.startswith("wind_")] or found
    models = list(dict.fromkeys(column.model for column in winds if column.model))
    chosen = next((model for model in models if squash(model) == squash(settings.model or "")), None)
    if models and not chosen and (settings.model or all(column.model for column in winds)):
        advice = settings.advice("model", models[0])
        raise InputError(f"{table.name}: it has the weather models {some_quoted(models, 30)}; to choose, {advice}")
    found = [column for column in found if column.model == chosen]
    for name, member in {(column.name, column.member) for column in found}:
        if len(twins := [column for column in found if (column.name, column.member) == (name, member)]) > 1:
            advice = settings.advice(f"columns.{name}", twins[0].label.text) if lookup(name) else "remove one"
            texts = some_quoted(column.label.text for column in twins)
            raise InputError(f"{table.name}: the columns {texts} could each be the {name}; {advice}")
    return found


def _field(table: Table, column: _Column, in_ensemble: bool, settings: ForecastTableSettings) -> Field | None:
    """Only the reader of runs knows what is wanted, so a fault beyond the wind costs only its column."""
    _, name, variable, label, member, _ = column
    member = member or ("0" if in_ensemble else None)  # the control has no number
    try:
        if variable is None or (label.note and not units.parse(label.note, variable.conversions) and variable.is_sum):
            values = numbers(table, [column.number], {}, Unit())[:, 0]
            return Field(name, values, {"units": label.note} if label.note else {}, member)
        unit = quantities.unit_of(table, label, variable, settings)
        values = quantities.read_values(table, [column.number], variable, unit or Unit())[:, 0]
    except InputError as error:
        if variable and variable.family == "speed":
            raise
        table.problems.append(f"{error}. The column is left out.")
        return None
    return Field(name, values, _attributes(variable, unit), member)


def _attributes(variable: Variable, unit: Unit | None) -> dict[str, object]:
    """Where the table states no unit, the reader of runs judges as it does for NetCDF."""
    return {"units": variable.units} if unit or variable.conversions is units.SPEED else {}
