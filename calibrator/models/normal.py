"""Predictions from a normal distribution, censored where the variable has mass at zero; for sums, of their root."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from calibrator.core.arrays import Array
from calibrator.core.variables import WIND, Variable
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Outlook, Prediction, Runs, pool

NEVER_CENSORED = -1e6  # a threshold that is finite, so that one formula serves
# How far a station may be from a forecast that has never been compared with one: a constant, plus a share of it.
UNTRAINED = {"speed": (0.8, 0.35), "unbounded": (3.0, 0.0), "amount": (0.4, 0.35)}


def density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def mean_below(z: Array) -> Array:
    """Of a standard normal, given that it is below z."""
    return -np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))


def threshold_of(variable: Variable) -> float:
    return NEVER_CENSORED if variable.zero_below is None else variable.zero_below


def censor(values: Array, threshold: float = CALM_THRESHOLD) -> Array:
    return np.where(values < threshold, 0.0, values)


def censored_normal(
    location: Array, scale: Array, levels: Array, draws: Array, threshold: float = CALM_THRESHOLD
) -> Prediction:
    """`location` and `scale` are (lead, site). A scale of 0 is a point mass."""
    above = (location - threshold) / np.maximum(scale, 1e-12)
    return Prediction(
        quantiles=censor(location[..., None] + scale[..., None] * ndtri(levels), threshold),
        mean=location * ndtr(above) + scale * density(above),
        zero_probability=ndtr(-above),
        draws=draws,
    )


def member_mean(ensembles: Collection[Runs], name: str) -> Array:
    """(lead, site), a field's mean over all their runs and members; NaN where there are none."""
    as_guess = [Runs(runs.ages, runs.members, runs.fields.get(name, runs.guess), runs.squares) for runs in ensembles]
    return pool(as_guess)[0]


@dataclass(frozen=True)
class Latent:
    """The scale on which the references take a variable to be normal: its own or, for a sum, its square root."""

    variable: Variable = WIND

    def of(self, values: Array) -> Array:
        return np.sqrt(np.maximum(values, 0)) if self.variable.is_sum else values

    def mean(self, ensembles: Collection[Runs]) -> Array:
        return member_mean(ensembles, "root") if self.variable.is_sum else pool(ensembles)[0]

    def moments(self, outlook: Outlook) -> tuple[Array, Array]:
        """The ensemble's mean and variance, (lead, site)."""
        if not self.variable.is_sum:
            return outlook.mean, outlook.variance
        root = self.mean(outlook.weather.values())
        return root, np.maximum(outlook.mean - root**2, 0)

    def untrained(self, outlook: Outlook) -> tuple[Array, Array]:
        """The location and the scale before any reading."""
        mean, variance = self.moments(outlook)
        constant, share = UNTRAINED[str(self.variable.family)]
        return mean, np.sqrt((constant + share * mean) ** 2 + variance)

    def predict(self, location: Array, scale: Array, levels: Array, draws: Array) -> Prediction:
        threshold = threshold_of(self.variable)
        if not self.variable.is_sum:
            return censored_normal(location, scale, levels, draws, threshold)
        root = censored_normal(location, scale, levels, draws, edge := np.sqrt(threshold))
        # For x ~ N(μ, σ²) and p = P(x > c): E[x²; x > c] = (μ + c) E[x; x > c] + (σ² − μ c) p.
        mean = (location + edge) * root.mean + (scale**2 - location * edge) * (1 - root.zero_probability)
        return Prediction(root.quantiles**2, np.maximum(mean, 0), root.zero_probability, draws)
