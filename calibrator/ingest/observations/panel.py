"""Hourly values by station, as every reader returns them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.variables import VARIABLES, Variable
from calibrator.ingest import limits
from calibrator.ingest.observations.settings import ObservationSettings
from calibrator.ingest.tables.grid import Indices, Mask

Values = dict[str, NDArray[np.floating]]


@dataclass(frozen=True)
class Request:
    """What to read from a file, and what is known beside it."""

    settings: ObservationSettings
    variables: Sequence[Variable]  # a file needs one of them
    listed: frozenset[str] = frozenset()  # the ids of the station list, if there is one
    station: str | None = None  # given for this very file, so it counts for more than the file's name
    capacities: Mapping[str, float] = field(default_factory=dict)  # MW, of the listed farms

    @property
    def wanted(self) -> list[Variable]:
        """The variables, and then their companions."""
        companions = (VARIABLES[name] for variable in self.variables for name in variable.companions)
        return list(dict.fromkeys([*self.variables, *companions]))


class Records(NamedTuple):
    """One entry for each value of a file. An entry with no hour (NaN) or no station (-1) has been reported."""

    ids: list[str]
    stations: Indices  # into `ids`
    hours: NDArray[np.float64]
    values: Values
    place: Callable[[int], str]
    holds: Sequence[str] = ()  # the names of all its columns


@dataclass(frozen=True)
class Panel:
    name: str
    hours: NDArray[np.int64]  # increasing
    ids: list[str]
    values: Values  # by (hour, station)
    present: Mask  # whether the file has a row for it, even an empty one
    problems: tuple[str, ...] = ()
    holds: tuple[str, ...] = ()

    def dataset(self, request: Request) -> xr.Dataset:
        stated = {variable.name: variable.units for variable in request.wanted}
        variables = {
            name: (("time", "station"), values, {"units": stated.get(name, "h")})
            for name, values in self.values.items()
        }
        return xr.Dataset(variables, {"time": to_times(self.hours), "station": np.array(self.ids, dtype=str)})

    def part(self, columns: list[int]) -> "Panel":
        """Some stations, at the hours for which any of them has a row."""
        rows = np.flatnonzero(self.present[:, columns].any(axis=1))
        cells = np.ix_(rows, np.array(columns))
        values = {name: array[cells] for name, array in self.values.items()}
        return Panel(self.name, self.hours[rows], [self.ids[column] for column in columns], values, self.present[cells])


def gather(name: str, records: Records, settings: ObservationSettings, problems: Sequence[str] = ()) -> Panel:
    """Records laid out by hour and station. Those that disagree are refused unless the settings say which counts."""
    usable = np.flatnonzero(np.isfinite(records.hours) & (records.stations >= 0))
    if not len(usable):
        raise InputError(problems[0] if problems else f"{name}: no row has both a station and a time; export it again")
    hours, rows = records.hours[usable].astype(np.int64), np.arange(len(usable))
    if (np.diff(hours) <= 0).any():
        rows, hours = pd.factorize(hours, sort=True)
    shape = _shape(name, len(hours), len(records.ids))
    cells = rows * shape[1] + records.stations[usable]
    present = np.zeros(shape, bool)
    present.ravel()[cells] = True
    values: Values = {}
    for quantity, column in records.values.items():
        known = column[usable].astype(np.float32)
        kept: Indices | slice = slice(None)
        if np.count_nonzero(present) < len(cells):
            kept = _settled(name, records, quantity, usable, cells, settings)
        values[quantity] = np.full(shape, np.nan, np.float32)
        values[quantity].ravel()[cells[kept]] = known[kept]
    return Panel(name, hours, records.ids, values, present, tuple(problems), tuple(records.holds))


def merge(name: str, panels: Sequence[Panel], problems: Sequence[str] = ()) -> Panel:
    """One panel of many. Where they disagree the later one counts, as a correction, and that is reported."""
    hours = np.sort(pd.unique(np.concatenate([panel.hours for panel in panels])))
    ids = list(dict.fromkeys(station for panel in panels for station in panel.ids))
    columns = {station: column for column, station in enumerate(ids)}
    shape = _shape(name, len(hours), len(ids))
    names = dict.fromkeys(quantity for panel in panels for quantity in panel.values)
    values: Values = {quantity: np.full(shape, np.nan, np.float32, order="F") for quantity in names}
    present, found = np.zeros(shape, bool, order="F"), list(problems)
    for number, panel in enumerate(panels):
        rows, stations = np.searchsorted(hours, panel.hours), np.array([columns[station] for station in panel.ids])
        unbroken = rows[-1] - rows[0] == len(rows) - 1  # as is usual, and a slice is much faster
        cells: Any = (slice(rows[0], rows[-1] + 1), stations) if unbroken else np.ix_(rows, stations)
        present[cells] |= panel.present
        changes = []
        for quantity, new in panel.values.items():
            old = values[quantity][cells]
            if (changed := np.abs(new - old) > 1e-4).any():
                changes.append(_correction(panel, panels[:number], quantity, old, changed))
            values[quantity][cells] = np.where(np.isnan(new), old, new)
        found += [*panel.problems, *changes[:1]]
    holds = dict.fromkeys(column for panel in panels for column in panel.holds)
    return Panel(name, hours, ids, values, present, tuple(found), tuple(holds))


def _shape(name: str, hours: int, stations: int) -> tuple[int, int]:
    limits.check_limit(name, hours * stations, limits.MAX_STATION_HOURS, "station-hours")
    return hours, stations


def _settled(
    name: str, records: Records, quantity: str, usable: Indices, cells: Indices, settings: ObservationSettings
) -> Indices:
    """Which of the usable records count: one a cell. An empty value contradicts nothing."""
    table = pd.DataFrame({"cell": cells, "value": records.values[quantity][usable].astype(np.float32)}).dropna()
    kept = table.drop_duplicates("cell", keep=settings.duplicates or "first")
    others = table.drop_duplicates().drop(kept.index, errors="ignore")
    if len(others) and not settings.duplicates:
        first, second = usable[kept.index[kept.cell == others.cell.iloc[0]][0]], usable[others.index[0]]
        both = " and ".join(f"{records.values[quantity][row]:g} ({records.place(row)})" for row in (first, second))
        raise InputError(
            f"{name}: duplicates disagree: station {records.ids[records.stations[first]]!r} at "
            f"{format_hour(records.hours[first])} UTC has a {quantity} of {both}; {len(others):,} in all. Remove the "
            f'wrong rows, or {settings.advice("duplicates", "last")} (or "first")'
        )
    return kept.index.to_numpy()


def _correction(panel: Panel, earlier: Sequence[Panel], quantity: str, old: NDArray[np.floating], changed: Mask) -> str:
    row, column = np.argwhere(changed)[0]
    station, hour = panel.ids[column], panel.hours[row]
    other = next(other for other in reversed(earlier) if station in other.ids and hour in other.hours)
    return (
        f"{panel.name} and {other.name} disagree on {changed.sum():,} values of {quantity}, first for station "
        f"{station!r} at {format_hour(hour)} UTC ({panel.values[quantity][row, column]:g} against "
        f"{old[row, column]:g}). The former is taken as a correction; if it is the wrong one, remove it."
    )
