"""Totals over a step, from readings that each cover some hours."""

import numpy as np
from numpy.typing import NDArray


def step_totals(values: NDArray[np.floating], spans: NDArray[np.floating] | float, step: int) -> NDArray[np.floating]:
    """For each hour, the total over the `step` hours up to it; NaN unless readings cover exactly those.

    `values` is (hour, station) without gaps in time. `spans` says how many hours each covers; NaN is one.
    """
    spans = np.broadcast_to(np.nan_to_num(spans, nan=1).clip(1).astype(np.int64), values.shape)
    totals, covered = values.astype(float), spans.copy()
    while len((short := np.nonzero((covered < step) & np.isfinite(totals)))[0]):
        earlier = short[0] - covered[short], short[1]
        within = np.maximum(earlier[0], 0), earlier[1]
        totals[short] += np.where(earlier[0] >= 0, values[within], np.nan)
        covered[short] += spans[within]
    return np.where(covered == step, totals, np.nan).astype(values.dtype)
