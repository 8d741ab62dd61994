"""Forecasts that reach past the next origin wait in the state, so that every one of them is learned from.

A model packs what it needs to learn from a forecast into rows of any width. Only published leads that a weather model
covers take room: with a horizon of H hours, a cycle every G and a step of S, fewer than H² / 2GS rows a station.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Index
from calibrator.models.interface import PER_STATION, Outlook, State


class Due(NamedTuple):
    """Forecasts whose hour has come: the oldest forecast's first, and each one's by lead."""

    rows: Array  # (row, station, width)
    observed: Array  # (row, station); NaN where there was no reading, or no forecast
    hours: NDArray[np.int64]  # (row,), since 1970
    leads: NDArray[np.int64]  # (row,), hours from its forecast's origin


@dataclass(frozen=True)
class Queue:
    """Keeps its arrays in the state under its `name`. A state without them has an empty queue."""

    name: str = "waiting"

    def start(self, stations: int) -> State:
        return self.holding(np.empty((0, stations, 0)), *np.empty((2, 0), np.int64))

    def holding(self, rows: NDArray[np.floating], hours: NDArray[np.int64], leads: NDArray[np.int64]) -> State:
        return {
            f"{PER_STATION}{self.name}": np.ascontiguousarray(rows.swapaxes(0, 1), dtype=np.float32),
            f"{self.name}_hours": hours,
            f"{self.name}_leads": leads,
        }

    def held(self, state: State) -> tuple[NDArray[np.floating], NDArray[np.int64], NDArray[np.int64]]:
        """The arguments of `holding`."""
        rows = state[f"{PER_STATION}{self.name}"].swapaxes(0, 1)
        return rows, state[f"{self.name}_hours"], state[f"{self.name}_leads"]

    def advance(
        self, state: State, outlook: Outlook, rows: Array, observed: Array, at: Index = slice(None)
    ) -> tuple[Due, State]:
        """What `observed` (hour, station) verifies, and the queue at the next origin.

        `rows` (lead, station, width) are those of the outlook's own forecast, or of the leads that `at` selects. If
        their width has changed, the older ones are cut to it or filled up with NaN.
        """
        old, old_hours, old_leads = self.held({**self.start(rows.shape[1]), **state})
        if (lacking := rows.shape[2] - old.shape[2]) > 0:
            old = np.pad(old, ((0, 0), (0, 0), (0, lacking)), constant_values=np.nan)
        old = old[..., : rows.shape[2]]
        if not (covered := np.isfinite(outlook.mean[at])).all():
            rows = np.where(covered[..., None], rows, np.nan)
        hours, until = outlook.hours[at], outlook.origin + len(observed)
        leads = hours - outlook.origin
        issued = _any_known(rows).any(axis=1)

        def joined(older: NDArray[np.bool_], own: NDArray[np.bool_]) -> list[NDArray[Any]]:
            pairs = (old, rows), (old_hours, hours), (old_leads, leads)
            return [np.concatenate([before[older], now[own]]) for before, now in pairs]

        due, due_hours, due_leads = joined(
            (old_hours > outlook.origin) & (old_hours <= until), issued & (hours <= until)
        )
        readings = np.where(_any_known(due), observed[due_hours - outlook.origin - 1], np.nan)
        waiting = joined(old_hours > until, issued & (hours > until) & (leads % outlook.step_hours == 0))
        return Due(due, readings, due_hours, due_leads), self.holding(*waiting)


def _any_known(rows: NDArray[np.floating]) -> NDArray[np.bool_]:
    return ~np.isnan(rows).all(axis=-1)
