"""Hourly values by station, as every reader returns them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.text import some_quoted
from calibrator.core.variables import Variable
from calibrator.ingest import limits
from calibrator.ingest.observations.hourly import in_hours
from calibrator.ingest.observations.records import Records, Request, Values
from calibrator.ingest.tables.grid import Indices, Mask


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


def gather(records: Records, request: Request, problems: Sequence[str] = ()) -> Panel:
    """Records laid out by hour and station. Those that disagree are refused unless the settings say which counts."""
    name, problems = records.name, list(problems)
    usable = np.flatnonzero(np.isfinite(records.hours) & (records.stations >= 0))
    if not len(usable):
        raise InputError(problems[0] if problems else f"{name}: no row has both a station and a time; export it again")
    records = _in_megawatts(records, request)
    if combined := in_hours(records, usable, request, problems):
        records, usable = combined, np.arange(len(combined.hours))
    hours, rows = records.hours[usable].round().astype(np.int64), np.arange(len(usable))
    if (np.diff(hours) <= 0).any():
        rows, hours = pd.factorize(hours, sort=True)
    shape = _shape(name, len(hours), len(records.ids))
    cells = rows * shape[1] + records.stations[usable]
    present = np.zeros(shape, bool)
    present.ravel()[cells] = True
    values: Values = {}
    for key, column in records.values.items():
        known = column[usable].astype(np.float32)
        kept: Indices | slice = slice(None)
        if np.count_nonzero(present) < len(cells):
            kept = records.settled(key, usable, cells, request.settings)
        values[key] = np.full(shape, np.nan, np.float32)
        values[key].ravel()[cells[kept]] = known[kept]
    panel = Panel(name, hours, records.ids, values, present, tuple(problems), tuple(records.holds))
    for variable in (variable for variable in request.variables if variable.name in values):
        _check_scale(panel, variable, request)
        if variable.is_sum and f"{variable.name}_hours" not in values and variable.name not in records.running:
            panel = _with_hours(panel, variable.name, request)
    return panel


def _check_scale(panel: Panel, variable: Variable, request: Request) -> None:
    """Kelvin that were taken for degrees, or tenths for whole units. A farm is checked against its capacity."""
    values, highest = panel.values[variable.name], variable.plausible[1]
    beyond, advice = values[values > highest], request.settings.advice(f"units.{variable.name}", "the unit")
    if not variable.has_capacity and 2 * len(beyond) > np.isfinite(values).sum() and len(np.unique(beyond)) > 1:
        raise InputError(
            f"{panel.name}: most values of {variable.name} are above {highest:g} {variable.symbol}, such as "
            f"{beyond[0]:g}; if they are in another unit, {advice}"
        )


def _with_hours(panel: Panel, name: str, request: Request) -> Panel:
    """The hours that each value of a sum covers: as the settings say, or else the step of the station's rows."""
    steps, problems = np.full(len(panel.ids), request.settings.accumulation_hours or 1), panel.problems
    if not request.settings.accumulation_hours:
        for column, rows in enumerate(panel.present.T):
            gaps = np.diff(panel.hours[rows])
            if len(gaps) > 1 and 2 * np.count_nonzero(gaps == np.gcd.reduce(gaps)) > len(gaps):
                steps[column] = gaps.min()
        if steps.max() > 1:
            advice = request.settings.advice("accumulation_hours", int(steps.max()))
            problems += (
                f"{panel.name}: its rows are {steps.max()} hours apart, so {name} is taken as the sum since the row "
                f"before. To confirm that or to change it, {advice}.",
            )
    if steps.max() == 1:
        return panel
    hours = np.where(np.isnan(panel.values[name]), np.nan, steps).astype(np.float32)
    return replace(panel, values=panel.values | {f"{name}_hours": hours}, problems=problems)


def merge(name: str, panels: Sequence[Panel], problems: Sequence[str] = ()) -> Panel:
    """One panel of many. Where they disagree the later one counts, as a correction, and that is reported."""
    hours = np.sort(pd.unique(np.concatenate([panel.hours for panel in panels])))
    ids = list(dict.fromkeys(station for panel in panels for station in panel.ids))
    columns = {station: column for column, station in enumerate(ids)}
    shape = _shape(name, len(hours), len(ids))
    names = dict.fromkeys(variable for panel in panels for variable in panel.values)
    values: Values = {variable: np.full(shape, np.nan, np.float32, order="F") for variable in names}
    present, found = np.zeros(shape, bool, order="F"), list(problems)
    for number, panel in enumerate(panels):
        rows, stations = np.searchsorted(hours, panel.hours), np.array([columns[station] for station in panel.ids])
        unbroken = rows[-1] - rows[0] == len(rows) - 1  # as is usual, and a slice is much faster
        cells: Any = (slice(rows[0], rows[-1] + 1), stations) if unbroken else np.ix_(rows, stations)
        present[cells] |= panel.present
        changes = []
        for variable, new in panel.values.items():
            old = values[variable][cells]
            if (changed := np.abs(new - old) > 1e-4).any():
                changes.append(_correction(panel, panels[:number], variable, old, changed))
            values[variable][cells] = np.where(np.isnan(new), old, new)
        found += [*panel.problems, *changes[:1]]
    holds = dict.fromkeys(column for panel in panels for column in panel.holds)
    return Panel(name, hours, ids, values, present, tuple(found), tuple(holds))


def _shape(name: str, hours: int, stations: int) -> tuple[int, int]:
    limits.check_limit(name, hours * stations, limits.MAX_STATION_HOURS, "station-hours")
    return hours, stations


def _in_megawatts(records: Records, request: Request) -> Records:
    """Where they are shares of a capacity."""
    shares = [name for name, per in records.per.items() if per == "capacity"]
    lacking = [
        one for one in records.ids if one not in request.capacities and (request.knows(one) or not request.listed)
    ]
    if shares and lacking:
        raise InputError(
            f"{records.name}: its {shares[0]} is a share of the capacity, which is not known for "
            f"{some_quoted(lacking)}; give a station list (--stations) with a column `capacity`, in MW"
        )
    capacities = np.array([request.capacities.get(station, np.nan) for station in records.ids])
    return replace(
        records, values=records.values | {name: records.values[name] * capacities[records.stations] for name in shares}
    )


def _correction(panel: Panel, earlier: Sequence[Panel], variable: str, old: NDArray[np.floating], changed: Mask) -> str:
    row, column = np.argwhere(changed)[0]
    station, hour = panel.ids[column], panel.hours[row]
    other = next(other for other in reversed(earlier) if station in other.ids and hour in other.hours)
    return (
        f"{panel.name} and {other.name} disagree on {changed.sum():,} values of {variable}, first for station "
        f"{station!r} at {format_hour(hour)} UTC ({panel.values[variable][row, column]:g} against "
        f"{old[row, column]:g}). The former is taken as a correction; if it is the wrong one, remove it."
    )
