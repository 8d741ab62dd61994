"""A wind farm's output in MW, added up from its turbines and checked against its capacity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.core.variables import CAPACITY_SLACK, lookup
from calibrator.ingest.observations.panel import Panel
from calibrator.ingest.observations.records import Request, Values

ENOUGH_TURBINES = 0.9  # of a farm's; the silent ones are then taken to do as the others
LONG_RECORD, FAINT = 240, 0.05  # hours, and a share of the capacity that any farm passes in as many


def as_farms(panel: Panel, request: Request) -> Panel:
    return _within_capacity(_added_up(panel, request) if request.settings.farms else panel, request)


def _added_up(panel: Panel, request: Request) -> Panel:
    """Farms in place of their turbines: the sum of what is in MW, and the highest or the mean of the rest."""
    farms = {farm: found for farm in request.settings.farms if (found := request.settings.turbines(farm, panel.ids))}
    taken = {
        one for farm, turbines in farms.items() for one in (farm, *turbines) if one == farm or one not in request.listed
    }
    others = [column for column, station in enumerate(panel.ids) if station not in taken]
    values = {name: [array[:, others]] for name, array in panel.values.items() if name != "wind_direction"}
    present, problems = [panel.present[:, others]], list(panel.problems)
    for farm, turbines in farms.items():
        named = request.settings.farms[farm]
        absent = [one for one in ([] if isinstance(named, str) else named) if one not in turbines and "*" not in one]
        if absent:
            problems.append(f"{panel.name}: it lacks the turbines {some_quoted(absent)} of the farm {farm!r}.")
        columns, size = [panel.ids.index(one) for one in turbines], len(turbines) + len(absent)
        present.append(panel.present[:, columns].any(axis=1, keepdims=True))
        for name, parts in values.items():
            own, variable = panel.values[name][:, columns], lookup(name)
            count = np.isfinite(own).sum(axis=1)
            total = np.nansum(own, axis=1) / np.where(count >= ENOUGH_TURBINES * size, count, np.nan)
            if variable is None or variable.combined == "max":
                total = np.fmax.reduce(own, axis=1)
            elif variable.units == "MW":
                total *= size
            parts.append(total[:, None].astype(np.float32))
    ids = [*(panel.ids[column] for column in others), *farms]
    joined: Values = {name: np.hstack(parts) for name, parts in values.items()}
    return replace(panel, ids=ids, values=joined, present=np.hstack(present), problems=tuple(problems))


def _within_capacity(panel: Panel, request: Request) -> Panel:
    """A farm at rest draws a little, and one at full power may give a little more than its rating."""
    values, problems = dict(panel.values), list(panel.problems)
    for name in (variable.name for variable in request.variables if variable.has_capacity and variable.name in values):
        power, capacity = values[name], _capacities(panel, name, request.listed, request.capacities)
        _check_scale(panel, name, capacity, request)
        faint = (np.fmax.reduce(power) < FAINT * capacity) & ((power > 0).sum(axis=0) >= LONG_RECORD)
        if faint.any():
            problems.append(
                f"{panel.name}: the {name} of {some_quoted(np.array(panel.ids)[faint])} never reaches {FAINT:.0%} "
                f"of the capacity. That should be in MW; if the file has shares of it, "
                f"{request.settings.advice(f'units.{name}', 'fraction')}."
            )
        slack = CAPACITY_SLACK * np.where(np.isnan(capacity), np.fmax.reduce(np.abs(power)), capacity)
        power = np.where((power < 0) & (power >= -slack), 0, power)
        values[name] = np.where((power > capacity) & (power <= capacity + slack), capacity, power).astype(np.float32)
    return replace(panel, values=values, problems=tuple(problems))


def _capacities(panel: Panel, name: str, listed: frozenset[str], capacities: Mapping[str, float]) -> np.ndarray:
    metered = np.array(panel.ids)[np.isfinite(panel.values[name]).any(axis=0)].tolist()
    if lacking := [station for station in metered if station in listed and station not in capacities]:
        raise InputError(
            f"{panel.name}: it has the {name} of {some_quoted(lacking)}, for which the station list has no capacity; "
            "give each farm's in a column `capacity`, in MW"
        )
    return np.array([capacities.get(station, np.nan) for station in panel.ids], np.float32)


def _check_scale(panel: Panel, name: str, capacity: np.ndarray, request: Request) -> None:
    power = panel.values[name]
    above, running = (power > (1 + CAPACITY_SLACK) * capacity).sum(axis=0), (power > 0).sum(axis=0)
    if len(wrong := np.flatnonzero(2 * above > running)):
        column = wrong[0]
        raise InputError(
            f"{panel.name}: the {name} of {some_quoted(np.array(panel.ids)[wrong])} is mostly above the capacity "
            f"({np.nanmax(power[:, column]):g} MW at most, against {capacity[column]:g} MW), as when kW are taken for "
            f"MW; mend the capacity, or if the file is in kW, {request.settings.advice(f'units.{name}', 'kW')}"
        )
