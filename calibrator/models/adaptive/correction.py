"""The third regression: what the latest observations add to the guidance."""

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.recent import Recent
from calibrator.models.adaptive.regression import Regression, Regressors, Term
from calibrator.models.adaptive.typical import Typical

PRIORS = {
    "constant": Term(0.05, 0.04, pure=True),
    "anomaly": Term(0.08, 0.05),
    "last_hour": Term(0.4, 0.15, expected=0.3),
    "last_hour_lasting": Term(0.3, 0.1, expected=0.15),
    "last_hours": Term(0.3, 0.15, expected=0.2),
    "last_day": Term(0.15, 0.1, expected=0.1),
    "last_week": Term(0.2, 0.1),
    "same_hour": Term(0.15, 0.1, expected=0.1),
    "neighbours_hours": Term(0.2, 0.1),
    "neighbours_day": Term(0.15, 0.1),
    "observed_day": Term(0.1, 0.07),
}
# The anomalies of a temperature are many times its errors.
UNBOUNDED = {"anomaly": Term(0.02, 0.01), "observed_day": Term(0.03, 0.02)}


def correction_of(typical: Typical) -> Regression:
    return Regression(
        "correction", PRIORS if typical.is_speed else PRIORS | UNBOUNDED, typical.observed, typical.observed
    )


def correction_regressors(frame: Frame, guidance: Array, recent: Recent) -> Regressors:
    ahead, near = frame.ahead, 1 - frame.far
    return {
        "constant": 1.0,
        "last_hour": recent.last_hour * np.exp(-(ahead + recent.silence) / 2),
        "last_hour_lasting": recent.last_hour * np.exp(-(ahead + recent.silence) / 9),
        "last_hours": recent.last_hours * np.exp(-(ahead + recent.silence) / 6),
        "last_day": recent.last_day * np.exp(-ahead / 24),
        "neighbours_hours": recent.neighbours_hours * np.exp(-ahead / 6),
        "neighbours_day": recent.neighbours_day * near,
        "observed_day": recent.observed_day * near,
        "anomaly": (guidance - recent.usual) * near,
        "last_week": recent.last_week * near,
        "same_hour": recent.same_hour[frame.rows % 24] * near,
    }
