"""Observations out of the archive, as the values that a variable's forecasts stand for."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.hours import to_times
from calibrator.core.variables import WIND, Variable
from calibrator.store.archive import OBSERVATIONS, AnyArchive


def observed_names(variable: Variable) -> list[str]:
    """The arrays of tidy observations that bear on it."""
    return [variable.name, *variable.companions, *[f"{variable.name}_hours"] * variable.is_sum]


def read_observed(
    archive: AnyArchive, ids: NDArray[np.str_], first: int, last: int, variable: Variable = WIND
) -> xr.Dataset:
    """Every hour from `first` to `last`, before quality control."""
    hours = np.arange(first, last + 1)
    values = {name: np.full((len(hours), len(ids)), np.nan, dtype=np.float32) for name in observed_names(variable)}
    midnights = range(first - first % 24, last + 1, 24)
    for day in (day for part in archive.parts for day in part.read_all(OBSERVATIONS, midnights).values()):
        rows, columns = day.variables["time"].values - first, columns_of(day, ids)
        inside, held = (rows >= 0) & (rows < len(hours)), columns >= 0
        for name in values.keys() & day.variables.keys():
            values[name][np.ix_(rows[inside], held)] = day.variables[name].values[np.ix_(inside, columns[held])]
    variables = {name: (("time", "station"), array) for name, array in values.items()}
    return xr.Dataset(variables, {"time": to_times(hours), "station": ids})


def columns_of(item: xr.Dataset, ids: NDArray[np.str_]) -> NDArray[np.intp]:
    """Where an archived item has each station; -1 if it has not."""
    held = item.variables["station"].values
    return np.arange(len(ids)) if np.array_equal(held, ids) else pd.Index(held).get_indexer(pd.Index(ids))
