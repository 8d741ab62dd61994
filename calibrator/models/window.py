"""A station's latest hours, kept in a model's state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def slide(window: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    """Append `new` (hour, site, ...) to `window` (site, hour, ...), and drop as many of the oldest hours."""
    length = window.shape[1]
    return np.concatenate([window[:, len(new) :], new[-length:].swapaxes(0, 1).astype(window.dtype)], axis=1)


def first_hours(values: NDArray[Any], count: int) -> NDArray[Any]:
    """Cut `values` (hour, ...) to `count` hours, or fill it up with NaN."""
    missing = np.full((max(count - len(values), 0), *values.shape[1:]), np.nan)
    return np.concatenate([values[:count], missing])
