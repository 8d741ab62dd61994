"""What differs between the wind, for which the paper wrote its models, and rain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.errors import SettingsError
from calibrator.core.variables import Family, Variable
from calibrator.models.paper.priors import PRIORS, Priors


class Habits(NamedTuple):
    predictors: Callable[[Array, Array], tuple[Array, Array]]  # the regressor and S², from the ensemble's moments
    priors: Priors
    memory: int  # the factor on the window's length, and on every discount's
    mostly_zero: bool
    first_power: float  # where the filter's λ starts
    # With nothing learned, the forecast is taken to err by this share of itself, or of a light value if that is more.
    raw_error: float
    light: float
    dryness: float = 0.0  # and a forecast of zero to lie so many of those errors below the threshold
    # Of the intercept and the forecast. A filter that begins in a drought would otherwise not expect rain when told to.
    first_coefficients: tuple[float, float] = (0.0, 0.0)
    caution: float = 1.0  # the factor on the information that damps the first steps of λ, φ and κ
    typical: float | None = None  # the value about which λ stretches the latent scale; by default the readings' own


def on_root_scale(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Nearly the mean and variance of the square root of a gamma variable. Rain's λ is near ½."""
    mean = np.maximum(mean, 0)
    spread = mean * variance / np.maximum(4 * mean**2 + variance, 1e-12)
    return np.sqrt(np.maximum(mean - spread, 0)), spread


HABITS: dict[Family, Habits] = {
    "speed": Habits(
        lambda mean, variance: (mean, variance),
        PRIORS,
        memory=1,
        mostly_zero=False,
        first_power=0.6,
        raw_error=0.5,
        light=3.0,
    ),
    # As λ nears 0, the upper tail becomes that of a very wide log-normal.
    "amount": Habits(
        on_root_scale,
        Priors(squares=2.0, least_power=1 / 3),
        memory=10,
        mostly_zero=True,
        first_power=0.5,
        raw_error=0.75,
        light=12.0,
        first_coefficients=(-6.0, 4.0),
        dryness=1.5,
        caution=16.0,
        typical=1.0,
    ),
}


def habits_of(variable: Variable) -> Habits:
    if variable.family not in HABITS:
        raise SettingsError(f"the paper's models do not suit {variable.name}; choose a wind, the gust or precipitation")
    return HABITS[variable.family]
