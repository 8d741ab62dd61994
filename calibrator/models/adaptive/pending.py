"""Forecasts that reach past the next origin wait here for their observations.

One forecast at a time is followed to its end, so the long leads are learned too, in a state of fixed size. With two
cycles a day and a 24-hour horizon, that is every lead of every forecast.
"""

import numpy as np
from numpy.typing import NDArray

from calibrator.models.adaptive.belief import Issued
from calibrator.models.adaptive.correction import CORRECTION
from calibrator.models.adaptive.guidance import GUIDANCE
from calibrator.models.adaptive.scale import SCALE
from calibrator.models.interface import State
from calibrator.models.window import first_hours

ROWS = 12
# A row is the fields of `Issued` side by side. These are the ends of its three sets of regressors.
ENDS = np.cumsum([len(regression.terms) for regression in (GUIDANCE, CORRECTION, SCALE)])
WIDTH = ENDS[-1] + len(Issued._fields) - len(ENDS)


def start(stations: int) -> State:
    return {
        "pending_leads": np.zeros(ROWS, dtype=np.int64),  # hours after the origin; 0 marks a free row
        "station_pending": np.full((stations, ROWS, WIDTH), np.nan, dtype=np.float32),
    }


def advance(state: State, fresh: Issued, hours: int) -> tuple[NDArray[np.int64], Issued, State]:
    """The leads and rows that the next `hours` verify, the older forecast's first; and what must still wait."""
    rows, leads = np.dstack(fresh), np.arange(1, len(fresh.location) + 1)
    waiting, waiting_leads = state["station_pending"].swapaxes(0, 1), state["pending_leads"]
    due = (waiting_leads > 0) & (waiting_leads <= hours)
    verified = _unpack(np.concatenate([waiting[due], rows[:hours]]))
    verified_leads = np.concatenate([waiting_leads[due], leads[:hours]])
    if waiting_leads.max() <= hours < len(leads):
        chosen = np.unique(np.linspace(hours, len(leads) - 1, ROWS).round().astype(int))
        waiting, waiting_leads = first_hours(rows[chosen], ROWS), np.pad(leads[chosen], (0, ROWS - len(chosen)))
    still_waiting = {
        "pending_leads": np.maximum(waiting_leads - hours, 0),
        "station_pending": np.ascontiguousarray(waiting.swapaxes(0, 1), dtype=np.float32),
    }
    return verified_leads, verified, still_waiting


def _unpack(rows: NDArray[np.float64]) -> Issued:
    *regressors, values = np.split(rows, ENDS, axis=-1)
    return Issued(*(np.ascontiguousarray(part) for part in (*regressors, *np.moveaxis(values, -1, 0))))
