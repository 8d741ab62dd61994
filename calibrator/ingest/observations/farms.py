"""A wind farm's output in MW, checked against its capacity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.core.variables import CAPACITY_SLACK
from calibrator.ingest.observations.panel import Panel, Request


def within_capacity(panel: Panel, request: Request) -> Panel:
    """A farm at rest draws a little, and one at full power may give a little more than its rating."""
    values = dict(panel.values)
    for name in (variable.name for variable in request.variables if variable.has_capacity and variable.name in values):
        power, capacity = values[name], _capacities(panel, name, request.listed, request.capacities)
        _check_scale(panel, name, capacity, request)
        slack = CAPACITY_SLACK * np.where(np.isnan(capacity), np.fmax.reduce(np.abs(power)), capacity)
        power = np.where((power < 0) & (power >= -slack), 0, power)
        values[name] = np.where((power > capacity) & (power <= capacity + slack), capacity, power).astype(np.float32)
    return replace(panel, values=values)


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
