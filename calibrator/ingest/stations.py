"""Station lists: anyone's table, or INMET's catalogue as CSV or JSON."""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.section import Location, Section
from calibrator.core.text import plain, some_quoted, squash
from calibrator.core.variables import WIND
from calibrator.ingest import files
from calibrator.ingest.roughness import ROUGHNESS, read_roughness_table
from calibrator.ingest.tables import open_table, peek_table, read_table
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import lengths, numbers, parse_number
from calibrator.ingest.tables.quantities import FORECAST, PLACE, STATION, TURBINE, patterns
from calibrator.ingest.tables.settings import TableSettings
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import has_times

DEGREES = "(deg|degrees?|dd)?(north|east|n|e)?"
COLUMNS = {
    "station": [*STATION, "name|nome", *PLACE, *TURBINE],
    "latitude": [f"(vl)?lat(itude?)?{DEGREES}"],
    "longitude": [f"(vl)?(lon|long|lng|longitude?){DEGREES}"],
    "elevation": [f"({name})({'|'.join(units.LENGTH)})?" for name in ("elev(ation)?|elevacao", "(vl)?alt(itude?)?")],
    "capacity": [
        "(installed|rated|nominal|nameplate)?capacity(in)?([kmg]?w)?",
        "(installed|rated|nominal)power([kmg]?w)?",
    ],
    "roughness": ROUGHNESS,
    "name": ["name|(station|site)name|dcnome|nome", "station|estacao"],
}
REQUIRED = ("station", "latitude", "longitude")
STATE = ["sgestado|uf|estado|state"]
SEXAGESIMAL = re.compile(
    r"(?P<before>[-+nsewo])? ?(?P<degrees>\d+(?:[.,]\d+)?) ?[°:d ]? ?"
    r"(?:(?<![\d.,])(?P<minutes>[0-5]?\d(?:[.,]\d+)?) ?['′’: ]? ?"
    r"(?:(?<![\d.,])(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:[\"”]|''|′′)?)?)? ?(?P<after>[nsewo])?",
    re.ASCII,
)


class StationColumns(Section):
    """Names of columns that are not found by themselves."""

    station: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    elevation: str | None = None
    capacity: str | None = None
    roughness: str | None = None
    name: str | None = None


class StationSettings(TableSettings):
    section: ClassVar[str] = "stations"

    source: Location
    roughness: Location | None = None  # a table by month and hour, as `calibrator roughness` writes it
    states: tuple[str, ...] = ()  # keep only these, such as MG, of a list with a column of states
    columns: StationColumns = StationColumns()


def read_stations(settings: StationSettings) -> xr.Dataset:
    """`latitude`, `longitude` (-180 to 180), `elevation`, `capacity` (MW), `roughness` and `name` by `station`."""
    return _stations(_table(settings), settings)


def stations_in(frame: pd.DataFrame) -> xr.Dataset:
    """As `read_stations`, for a frame with a station list's columns. The ids may be its index."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError("the stations: expected a pandas DataFrame with the columns station, latitude and longitude")
    labels = [Label.of(str(name)) for name in frame]
    if not (isinstance(frame.index, pd.RangeIndex) or matching(labels, STATION) or frame.index.name in frame):
        frame = frame.rename_axis("station").reset_index()
    settings = StationSettings.model_construct(source="the stations")
    return _stations(_table(settings, frame.to_csv(index=False, float_format="%.17g").encode()), settings)


def _stations(table: Table, settings: StationSettings) -> xr.Dataset:
    _keep_states(table, settings.states)
    found = {role: table.find(role, COLUMNS[role], named) for role, named in settings.columns}
    columns = {role: column for role, column in found.items() if column is not None}
    ids, rows = table.ids(columns["station"])
    frame = pd.DataFrame({"station": np.array(ids)[rows]})
    frame["latitude"] = _degrees(table, columns["latitude"], "ns", -90, 90)
    longitude = _degrees(table, columns["longitude"], "ewo", -180, 360)
    frame["longitude"] = np.where(longitude > 180, longitude - 360, longitude)
    frame["elevation"] = lengths(table, columns["elevation"], -500, 9000) if "elevation" in columns else np.nan
    remarks = {}
    try:
        frame["capacity"] = _megawatts(table, columns["capacity"]) if "capacity" in columns else np.nan
    except InputError as error:  # only power needs it, and to other sites the column may mean something else
        frame["capacity"], remarks["capacity_fault"] = np.nan, str(error)
    frame["roughness"] = lengths(table, columns["roughness"], 0, 10) if "roughness" in columns else np.nan
    frame["name"] = table.texts(columns["name"]) if columns.get("name") not in (None, columns["station"]) else ""
    frame = _without_repeats(table, frame)

    variables = {
        role: ("station", frame[role].to_numpy(str if role == "name" else float)) for role in frame.columns[1:]
    }
    stations = xr.Dataset(variables, {"station": np.array(ids, dtype=str)}, remarks)
    if settings.roughness:
        stations["roughness"] = read_roughness_table(settings.roughness, stations)
    return stations


def is_station_list(entry: files.Entry, settings: StationSettings) -> bool:
    """Whether it is a table with positions and no readings, however faulty."""

    def has_places(labels: Sequence[Label]) -> bool:
        named = dict(settings.columns)
        return all(_has(labels, role) or _has(labels, role, named[role]) for role in ("latitude", "longitude"))

    table = peek_table(entry, settings, has_places)
    if table is None or matching(table.labels, [*patterns(WIND), "utcoffsetseconds"]):
        return False
    if not has_times(table.labels):
        return True
    latitudes = table.cells(*matching(table.labels, COLUMNS["latitude"])[:1] or [0]).texts
    return 2 * len(latitudes) > len(table.rows) and not any(matching(table.labels, patterns(row)) for row in FORECAST)


def _has(labels: Sequence[Label], role: str, named: str | None = None) -> bool:
    return any(label.is_called(named) for label in labels) if named else bool(matching(labels, COLUMNS[role]))


def _table(settings: StationSettings, content: bytes | None = None) -> Table:
    needed = {role: named for role, named in settings.columns if named or role in REQUIRED}

    def is_header(labels: Sequence[Label]) -> bool:
        return all(_has(labels, role, named) for role, named in needed.items())

    names = [named or role for role, named in needed.items()]
    expected = (
        f"a station list with the columns {some_quoted(names)} "
        f"(if they have other names, {settings.advice('columns.latitude', 'its name')}, and so on)"
    )
    if content is not None:
        return read_table(content, settings.source, settings, is_header, expected, strict=True)
    return open_table(settings.source, settings, is_header, expected, strict=True)


def _keep_states(table: Table, states: Sequence[str]) -> None:
    if not states:
        return
    if (column := table.find("state", STATE)) is None:
        raise InputError(f"{table.name}: there is no column of states to choose by; remove the setting `states`")
    cells, wanted = table.cells(column), set(map(squash, states))
    if absent := wanted - set(map(squash, cells.texts)):
        names = [state for state in states if squash(state) in absent]
        raise InputError(
            f"{table.name}: no station is in {some_quoted(names)}; the states are {some_quoted(cells.texts, 27)}"
        )
    table.rows = table.rows[cells.spread([squash(text) in wanted for text in cells.texts])[:, 0]]


def _degrees(table: Table, column: int, hemispheres: str, low: float, high: float) -> NDArray[np.float64]:
    cells = table.cells(column)
    values = cells.spread([_angle(text, hemispheres) for text in cells.texts], float)
    if re.fullmatch("(deg|degrees?|graus)?(s|south|sul|w|west|oeste)", squash(table.labels[column].note)):
        table.reject(cells, values < 0, "is negative in a column that counts south or west; mend its name")
        values = -values
    reason = f"is not in degrees from {low} to {high}; write it like -19.88, and check that no columns are swapped"
    table.reject(cells, ~((low <= values) & (values <= high)), reason)
    return values[:, 0]


def _megawatts(table: Table, column: int) -> NDArray[np.float64]:
    label, cells = table.labels[column], table.cells(column)
    stated = label.note or next(iter(re.findall("[kmg]?w$", label.key)), "MW")
    if (unit := units.parse(stated, units.POWER)) is None:
        raise InputError(f"{table.name}, column {label.text!r}: {stated!r} is not a known unit of capacity, such as MW")
    values = numbers(table, [column], units.POWER, unit, large=True)
    table.reject(cells, values < 0, "is negative; give the farm's capacity, or leave it empty")
    return np.where(values > 0, values, np.nan)[:, 0]


def _angle(text: str, hemispheres: str) -> float | None:
    """`-19.88`, `19,88 S` or `19°52'48"S`."""
    if (number := parse_number(text)) and number[1] in ("", "°", "deg"):
        return number[0]
    match = SEXAGESIMAL.fullmatch(plain(text.replace("º", "°")))
    side = match and (match["before"] or "") + (match["after"] or "")
    if not match or (side and side not in [*hemispheres, "-", "+"]):
        return None
    parts = [float((match[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")]
    return (-1 if side and side in "-swo" else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)


def _without_repeats(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.drop_duplicates()
    if (again := frame.station.duplicated()).any():
        station = frame.station[again].iloc[0]
        first, second = (table.place(row) for row in frame.index[frame.station == station][:2])
        raise InputError(
            f"{table.name}: station {str(station)!r} has duplicate rows that disagree, {first} and {second}; "
            "remove one, or give them different ids"
        )
    return frame
