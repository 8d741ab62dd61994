"""The paper's priors."""

from typing import NamedTuple

from calibrator.core.arrays import Array

# Sensors that are all stuck would drive these to zero.
LEAST_VARIANCE = 1e-6  # of the latent errors
LEAST_DECAY = 1e-5  # per km
SMALLEST_NETWORK_KM = 30.0  # stands in for the greatest distance where there is one station, or a tight cluster


class Priors(NamedTuple):
    # Without a spread term, the precision 1/σ² is Gamma(1, 0.1), which is Gamma(n0 / 2, d0 / 2).
    degrees: float = 2.0
    squares: float = 0.2
    # Given σ², coefficients are then N(0, σ² C0), so that their margin is Student's t with the identity as its scale.
    coefficient_variance: float = 10.0
    # With a spread term, coefficients are N(0, I), and β0 and β1 are half-normal.
    beta_variance: float = 10.0
    # λ is normal, and cut off: below 0 the transform no longer covers the latent normal.
    least_power: float = 0.0
    power_mean: float = 1.0
    power_variance: float = 10.0
    # φ is gamma, with the rate of `decay_rate`.
    decay_shape: float = 2.0


PRIORS = Priors()


def decay_rate(distances: Array) -> float:
    """The rate of φ's prior, in km: a sixth of the greatest distance."""
    return max(float(distances.max(initial=0)), SMALLEST_NETWORK_KM) / 6
