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
LONG_RECORD = 240  # hours with some output
FAINT = 0.2  # a share of the capacity that any farm passes in as many
OFTEN = 0.05  # a share of them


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
        absent = [one for one in named if one not in turbines and not set(one) & set("*?[")]
        if absent:
            problems.append(f"{panel.name}: it lacks the turbines {some_quoted(absent)} of the farm {farm!r}.")
        columns, size = [panel.ids.index(one) for one in turbines], len(turbines) + len(absent)
        present.append(panel.present[:, columns].sum(axis=1, keepdims=True) > 0)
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
        problems += _misfits(panel, name, capacity, request)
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


def _misfits(panel: Panel, name: str, capacity: np.ndarray, request: Request) -> list[str]:
    """Doubts about the unit or the capacity. Raises an error where there is no doubt left."""
    power = panel.values[name]
    above, running = (power > (1 + CAPACITY_SLACK) * capacity).sum(axis=0), (power > 0).sum(axis=0)
    highest = np.fmax.reduce(power)

    def message(farms: np.ndarray, fault: str, cause: str, unit: str) -> str:
        first = np.argmax(farms)
        return (
            f"{panel.name}: the {name} of {some_quoted(np.array(panel.ids)[farms])} {fault} the capacity "
            f"({highest[first]:g} MW at most, against {capacity[first]:g} MW), as when {cause} taken for MW; mend the "
            f"capacity, or if that is the cause, {request.settings.advice(f'units.{name}', unit)}"
        )

    if (wrong := 2 * above > running).any():
        in_watts = highest[wrong][0] > 1e4 * capacity[wrong][0]
        raise InputError(message(wrong, "is mostly above", *(("W are", "W") if in_watts else ("kW are", "kW"))))
    long = running >= LONG_RECORD
    doubts = [
        (long & (above > OFTEN * running), "is often above", "per cent are", "%"),
        (long & (highest < FAINT * capacity), "stays far below", "a fraction is", "fraction"),
    ]
    return [f"{message(*doubt)}." for doubt in doubts if doubt[0].any()]
