"""A station's latest hours, kept in a model's state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.interface import Outlook, State


def record(outlook: Outlook, observed: Array) -> Array:
    """(3, hour, station): the ensemble's mean and variance, and the observation, for the hours of `observed`."""
    return np.array([first_hours(values, len(observed)) for values in (outlook.mean, outlook.variance, observed)])


def empty_window(sites: Sites, hours: int) -> State:
    """The last `hours` of `record`, as (station, hour, 3). Single precision halves what each cycle stores."""
    return {"station_window": np.full((len(sites), hours, 3), np.nan, np.float32)}


def slide_window(state: State, outlook: Outlook, observed: Array) -> State:
    return {"station_window": slide(state["station_window"], np.moveaxis(record(outlook, observed), 0, -1))}


def slide(window: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    """Append `new` (hour, site, ...) to `window` (site, hour, ...), and drop as many of the oldest hours."""
    length = window.shape[1]
    return np.concatenate([window[:, len(new) :], new[-length:].swapaxes(0, 1).astype(window.dtype)], axis=1)


def first_hours(values: NDArray[Any], count: int) -> NDArray[Any]:
    """Cut `values` (hour, ...) to `count` hours, or fill it up with NaN."""
    missing = np.full((max(count - len(values), 0), *values.shape[1:]), np.nan)
    return np.concatenate([values[:count], missing])


def keep_latest(window: NDArray[Any], new: Array, most: int) -> NDArray[np.float32]:
    """A window counted in readings: each site's latest rows that have a first column, at `most` so many.

    `window` is (site, row, column) and `new` (row, site, column), which may be wider. A site with fewer rows than
    another is filled up with NaN in front.
    """
    rows = np.concatenate([widened(window, new.shape[-1]), new.swapaxes(0, 1)], axis=1, dtype=np.float32)
    known = np.isfinite(rows[..., 0])
    length = min(known.sum(axis=1).max(initial=0), most)
    order = np.argsort(known, axis=1, kind="stable")[:, known.shape[1] - length :]
    return rows[np.arange(len(rows))[:, None], order]


def widened(values: NDArray[Any], width: int) -> NDArray[Any]:
    """With the last axis filled up with NaN."""
    lacking = np.full((*values.shape[:-1], width - values.shape[-1]), np.nan, values.dtype)
    return np.concatenate([values, lacking], axis=-1) if lacking.shape[-1] else values
