"""What runs and observations have in common in NetCDF and Zarr, by CF's conventions."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

UNWRITTEN = 9e36  # NetCDF's default fill value is just above
FARTHEST_HOUR = 2e6  # from 1970; beyond it, a time is corrupt


def written(values: NDArray) -> NDArray:
    """NaN where nothing was ever written."""
    return np.where(np.abs(values) < UNWRITTEN, values, np.nan)


def marked_as_ids(dataset: xr.Dataset) -> Hashable | None:
    """The name of the variable that says it holds the stations' ids."""
    roles = {key: str(variable.attrs.get("cf_role")) for key, variable in dataset.variables.items()}
    return next((key for key, role in roles.items() if role == "timeseries_id"), None)


def texts(labels: NDArray) -> list[str]:
    """Ids or times as text, whether they are stored as text, bytes or numbers."""
    return [_text(label) for label in labels.ravel().tolist()]


def _text(label: object) -> str:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    elif isinstance(label, float) and label.is_integer():  # integers with a fill value are decoded as floats
        label = int(label)
    return str(label).strip().strip("\0 ")
