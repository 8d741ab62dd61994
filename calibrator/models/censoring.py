"""The Box-Cox transform and the left-censored normal, on scalars, for use inside kernels."""

import math

from calibrator.core.compiled import kernel

CALM_THRESHOLD = 0.05  # m/s; half the step of an anemometer's readings
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
FAR_TAIL = -30.0  # erfc underflows near -37


@kernel
def box_cox(speed: float, power: float) -> float:
    """(y^λ − 1) / λ, and log y at λ = 0."""
    return math.log(speed) if power == 0 else math.expm1(power * math.log(speed)) / power


@kernel
def inverse_box_cox(latent: float, power: float) -> float:
    """Outside the transform's range: 0 for λ > 0, infinity for λ < 0."""
    if power == 0:
        return math.exp(latent)
    if power * latent <= -1:
        return 0.0 if power > 0 else math.inf
    return math.exp(math.log1p(power * latent) / power)


@kernel
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def log_normal_cdf(z: float) -> float:
    if z > FAR_TAIL:
        return math.log(normal_cdf(z))
    return -0.5 * z * z - LOG_ROOT_TWO_PI - math.log(-z) + math.log1p(-1 / z**2 + 3 / z**4 - 15 / z**6)


@kernel
def moments_below(z: float) -> tuple[float, float]:
    """The mean and variance of a standard normal, given that it is below z."""
    if z > FAR_TAIL:
        mills = math.exp(-0.5 * z * z - LOG_ROOT_TWO_PI) / normal_cdf(z)
        return -mills, 1 - mills * (mills + z)
    return z + 1 / z - 2 / z**3 + 10 / z**5, 1 / z**2 - 6 / z**4 + 50 / z**6
