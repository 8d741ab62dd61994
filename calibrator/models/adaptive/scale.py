"""The third regression: the logarithm of the scale, which says how sure the corrected guidance is."""

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.guidance import Weather
from calibrator.models.adaptive.recent import Recent
from calibrator.models.adaptive.regression import Regression, Term
from calibrator.models.adaptive.typical import Typical

SCALE = Regression(
    "scale",
    {
        "constant": Term(0.7, 0.25),
        "level": Term(0.3, 0.12, expected=0.3),
        "speed": Term(0.3, 0.12, expected=0.2),
        "slow_speed": Term(0.2, 0.1),
        "regional_speed": Term(0.25, 0.1),
        "regional_spread": Term(0.3, 0.1),
        "spread": Term(0.3, 0.08, expected=0.2),
        "first_hours": Term(0.5, 0.1, expected=-0.3),
        "lead": Term(0.15, 0.03, expected=0.03),
        "cos": Term(0.15, 0.1),
        "sin": Term(0.15, 0.1),
        "surprise": Term(0.2, 0.07, expected=0.15),
    },
)


def scale_regressors(location: Array, weather: Weather, recent: Recent, typical: Typical) -> Array:
    """Each is near 0 in usual weather."""
    ahead = np.arange(len(location))[:, None]

    def log_ratio(speed: Array, usual: float) -> Array:
        return np.log((np.maximum(speed, 0) / usual + 0.5) / 1.5)

    speed = log_ratio(weather.speed, typical.forecast)
    return SCALE.stack(
        {
            "constant": 1.0,
            "level": log_ratio(location, typical.observed),
            "speed": speed,
            "slow_speed": log_ratio(weather.slow_speed, typical.forecast) - speed,
            "regional_speed": log_ratio(weather.regional_speed, typical.forecast) - speed,
            "regional_spread": np.log1p(weather.regional_spread / typical.forecast) - 0.2,
            "spread": np.where(weather.spread > 0, np.log((weather.spread / typical.forecast + 0.05) / 0.25), 0),
            "first_hours": np.exp(-(ahead + recent.silence) / 2),
            "lead": np.log((np.minimum(ahead + recent.silence, np.maximum(ahead, 24)) + 1) / 12),
            "cos": np.cos(weather.solar_angle),
            "sin": np.sin(weather.solar_angle),
            "surprise": recent.surprise,
        }
    )
