"""One step of Fisher scoring from today's coefficients, as a weighted regression."""

from dataclasses import replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.regression import predict
from calibrator.models.rain.rows import Rows
from calibrator.models.rain.terms import REGRESSION
from calibrator.models.waiting import Due

MEMORY_WET_DAYS = 1000.0
YOUTH = 2.0  # memory is at most so many times the past, since the first lessons were taken far from the truth
WIDEST = np.array([[10.0], [np.inf]])  # of the priors of block and station: one storm at many gauges is one storm


def learn(rows: Rows, due: Due, step_hours: int, wet_days: Array, new_wet_days: Array) -> Evidence:
    """With the information L L′ about μ and log σ, a reading makes two rows: one for each column of L."""
    before = rows.posterior
    law = rows.law(before.stations)
    (first, mixed, second), slopes = law.information(), law.slopes(due.observed)
    design = np.concatenate([rows.times(first / law.scale, mixed), rows.times(0.0, second)])
    steps = np.concatenate([slopes[0] / first, (slopes[1] - mixed * slopes[0] / first) / second])
    fitted, worth = predict(design, before.stations), np.tile(_worth(due, step_hours), (2, len(wet_days)))
    kept = np.exp(-new_wet_days / np.minimum(YOUTH * wet_days + 1, MEMORY_WET_DAYS))
    evidence = replace(before.evidence, widening=np.minimum(before.evidence.widening, WIDEST))

    def stepped(damping: float) -> Evidence:
        return evidence.add(before.terms, design, fitted + steps / damping, damping * worth, kept)

    # The step holds only nearby. One that would move z by more than 1, as the first storm of a season may, is cut.
    after = rows.law(REGRESSION.solve(whole := stepped(1.0), before.terms).stations)
    moved = np.hypot((after.location - law.location) / law.scale, 3 * np.log(after.scale / law.scale))
    reach = float(np.sqrt(np.mean(moved[np.isfinite(due.observed)] ** 2)))
    return stepped(reach) if reach > 1 else whole


def _worth(due: Due, step_hours: int) -> Array:
    """(row, 1), in independent readings: showers last for hours, and the forecasts of one step share their errors."""
    forecasts = (due.hours[:, None] == due.hours).sum(axis=1, keepdims=True)
    return min(step_hours / 24, 1) ** 0.35 / forecasts**0.7
