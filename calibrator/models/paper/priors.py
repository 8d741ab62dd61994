"""The paper's priors. Coefficients are N(0, I), in the sense given below where the variance is conjugate."""

from calibrator.models.interface import Array

# The precision 1/σ² is Gamma(1, 0.1), which is Gamma(n0 / 2, d0 / 2).
DEGREES = 2.0
SQUARES = 0.2
# Given σ², coefficients are N(0, σ² C0). Their margin is then Student's t with the identity as its scale.
COEFFICIENT_VARIANCE = DEGREES / SQUARES

POWER_MEAN, POWER_VARIANCE = 1.0, 10.0  # λ is normal
BETA_VARIANCE = 10.0  # β0 and β1 are half-normal
DECAY_SHAPE = 2.0  # φ is gamma
SMALLEST_NETWORK_KM = 30.0  # stands in for the greatest distance where there is one station, or a tight cluster


def decay_rate(distances: Array) -> float:
    """The rate of φ's prior, in km."""
    return max(float(distances.max(initial=0)), SMALLEST_NETWORK_KM) / 6
