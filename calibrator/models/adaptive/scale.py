"""The last regression: the logarithm of the scale, which says how sure the corrected guidance is."""

from collections.abc import Mapping

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.blend import Mixture
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.guidance import Reading
from calibrator.models.adaptive.recent import Recent
from calibrator.models.adaptive.regression import Regression, Regressors, Term
from calibrator.models.adaptive.typical import Typical

SCALE = Regression(
    "scale",
    {
        "constant": Term(0.7, 0.25),
        "level": Term(0.3, 0.12, expected=0.3),
        "guess": Term(0.3, 0.12, expected=0.2),
        "slow_guess": Term(0.2, 0.1),
        "regional_guess": Term(0.25, 0.1),
        "regional_spread": Term(0.3, 0.1),
        "spread": Term(0.3, 0.08, expected=0.2),
        "first_hours": Term(0.5, 0.1, expected=-0.3),
        "lead": Term(0.15, 0.03, expected=0.03),
        "cos": Term(0.15, 0.1),
        "sin": Term(0.15, 0.1),
        "surprise": Term(0.2, 0.07, expected=0.15),
        "silence": Term(0.03, 0.01, expected=0.06),
        "stale": Term(0.15, 0.03, expected=0.3),
        "later": Term(0.12, 0.03, expected=0.05),
        "far": Term(0.2, 0.05),
        "disagreement": Term(0.3, 0.08, expected=0.2),
        "from": Term(0.1, 0.08),
        "half_day": Term(0.07, 0.05),
        "strong": Term(0.2, 0.08),
        "fewer": Term(0.1, 0.03),
        "predictor": Term(0.04, 0.02, optional=True),
    },
)
# The logarithm of a further factor on errors above the location.
TAIL = Regression(
    "tail",
    {
        "constant": Term(0.02, 0.06),
        "level": Term(0.15, 0.05),
        "strong": Term(0.2, 0.1, expected=0.2),
        "later": Term(0.06, 0.02),
    },
)


def scale_regressors(
    frame: Frame, location: Array, readings: Mapping[str, Reading], mixture: Mixture, recent: Recent, typical: Typical
) -> Regressors:
    """Each is near 0 in usual weather."""
    ahead, age = frame.ahead, mixture.average({model: reading.age for model, reading in readings.items()})
    regressors = {
        name: mixture.average({model: own.unrest[name] for model, own in readings.items() if name in own.unrest})
        for name in dict.fromkeys(name for reading in readings.values() for name in reading.unrest)
    }
    regressors |= {
        "constant": np.ones(1),
        "level": typical.relative(location, recent.usual, typical.observed),
        "first_hours": np.exp(-(ahead + recent.silence) / 2),
        "lead": np.log((np.minimum(ahead + recent.silence, np.maximum(ahead, 24)) + 1) / 12),
        "cos": frame.calendar["cos_1"],
        "sin": frame.calendar["sin_1"],
        "half_day:cos": frame.calendar["cos_2"],
        "half_day:sin": frame.calendar["sin_2"],
        "strong": np.maximum(regressors["guess"] - 0.2, 0),
        "surprise": recent.surprise * (1 - frame.far),
        "silence": np.log1p(recent.days_missed / 5),
        "stale": np.log1p(np.maximum(age - 24, 0) / (ahead + 48)),
    }
    if len(mixture.models) > 1:
        regressors["disagreement"] = np.log1p(mixture.disagreement / typical.noise)
        regressors["fewer"] = np.log(len(mixture.models) / np.maximum(np.isfinite(mixture.guidance).sum(0), 1))
    if frame.ramps:
        regressors |= {f"later:{lead}": ramp for lead, ramp in frame.ramps.items()}
        regressors |= {f"far:{name}": frame.far * regressors[name] for name in ("level", "guess", "spread")}
    return regressors


def tail_regressors(for_scale: Regressors) -> Regressors:
    return {term: values for term, values in for_scale.items() if term.partition(":")[0] in TAIL.priors}
