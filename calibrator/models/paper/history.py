"""The times t of the equations. They are hours or, for a sum, those steps that have a reading and do not overlap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.variables import Variable
from calibrator.models.interface import Outlook, State
from calibrator.models.window import record, slide

NEVER = -(2**40)  # the hour of a window's rows that are still empty


class History(NamedTuple):
    hours: NDArray[np.int64]  # (time,), at which each ends
    recorded: Array  # (3, time, station), as `record` gives it
    step: int = 1  # the hours that each covers

    @classmethod
    def after(cls, outlook: Outlook, observed: Array, variable: Variable, taken: int = NEVER) -> "History":
        """Of the hours after the outlook's origin. `taken` is the end of the last sum before them."""
        hourly = cls.hourly(outlook, observed)
        return hourly._totals(outlook, taken) if variable.is_sum else hourly

    @classmethod
    def ahead(cls, outlook: Outlook, observed: Array, variable: Variable) -> "History":
        """Of every time that is forecast, with a reading or without."""
        step = covered_hours(outlook, variable)
        return cls.hourly(outlook, observed)._replace(step=step).take(slice(step - 1, None, step))

    @classmethod
    def hourly(cls, outlook: Outlook, observed: Array) -> "History":
        return cls(outlook.origin + 1 + np.arange(len(observed)), record(outlook, observed))

    @classmethod
    def joined(cls, parts: Sequence["History"]) -> "History":
        hours, recorded, steps = zip(*parts, strict=True)
        return cls(np.concatenate(hours), np.concatenate(recorded, axis=1), steps[0])

    @classmethod
    def in_window(cls, state: State, outlook: Outlook, variable: Variable) -> "History":
        recorded = state["station_window"].T.astype(float)
        hours = state["total_ends"] if variable.is_sum else outlook.origin + np.arange(1 - recorded.shape[1], 1)
        return cls(hours, recorded, covered_hours(outlook, variable))

    @property
    def mean(self) -> Array:
        return self.recorded[0]

    @property
    def observed(self) -> Array:
        return self.recorded[2]

    def take(self, times: slice | NDArray[np.intp]) -> "History":
        return self._replace(hours=self.hours[times], recorded=self.recorded[:, times])

    def slid(self, state: State) -> State:
        """Those windows that the state has, with these times as their last."""
        moved = {}
        if "station_window" in state:
            moved["station_window"] = slide(state["station_window"], np.moveaxis(self.recorded, 0, -1))
        if "total_ends" in state:
            moved["total_ends"] = np.append(state["total_ends"], self.hours)[len(self.hours) :]
        return moved

    def _totals(self, outlook: Outlook, taken: int) -> "History":
        """A step apart, at the hours that have most readings with a forecast; if it is a tie, the published ones."""
        step = outlook.step_hours
        pairs = np.isfinite(self.mean + self.observed).sum(axis=1) * (self.hours >= taken + step)
        phases = (self.hours - outlook.origin) % step
        best = np.bincount(phases, pairs, step).argmax()
        return self._replace(step=step).take(np.flatnonzero((phases == best) & (pairs > 0)))


def covered_hours(outlook: Outlook, variable: Variable) -> int:
    """By one time of the equations."""
    return outlook.step_hours if variable.is_sum else 1
