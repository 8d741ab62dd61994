"""The forward filter at given λ, φ and β.

    x_t = F′_t θ_t + ε_t,   ε_t ~ N(0, σ² D_t H D_t),   D_t² = diag(1 + κ S²_t),   θ_t = θ_(t−1) + ω_t

so β0 = σ² and β1 = κσ². Covariances are in units of σ², and 1/σ² is Gamma(n/2, d/2) (West and Harrison, 10.8).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.compiled import kernel, vector_kernel
from calibrator.models.censoring import box_cox, log_normal_cdf, moments_below
from calibrator.models.paper.design import SIZE, TREND, Series
from calibrator.models.paper.priors import LEAST_VARIANCE, PRIORS, Priors

CEILING = 4 * PRIORS.coefficient_variance  # on any coefficient's variance, against wind-up


class Belief(NamedTuple):
    """What is known of θ and σ² after some hour."""

    mean: Array  # (regressor,), m
    covariance: Array  # (regressor, regressor), C
    evolution: Array  # (regressor, regressor), W for the hours until something is observed again
    precision: Array  # (2,), n and d

    @classmethod
    def prior(cls, priors: Priors = PRIORS) -> "Belief":
        covariance = priors.coefficient_variance * np.eye(SIZE)
        return cls(np.zeros(SIZE), covariance, np.zeros((SIZE, SIZE)), np.array([priors.degrees, priors.squares]))

    @property
    def variance(self) -> float:
        """The estimate d/n of σ²."""
        return float(self.precision[1] / self.precision[0])


class Filtered(NamedTuple):
    belief: Belief
    log_density: Array  # (hour, station), of each reading given those before it; 0 where missing
    residuals: Array  # (hour, station), ε in standard deviations, its expectation at a calm; NaN where missing


def run_filter(
    belief: Belief,
    series: Series,
    correlation: Array,
    *,
    power: float,
    spread_ratio: float,
    discounts: tuple[float, float, float],
    calm: float,
    mostly_zero: bool = False,
) -> Filtered:
    """`power` is λ and `spread_ratio` κ. `discounts` are those of the trend, the harmonic and the variance."""
    after = Belief(*(np.array(part, dtype=float) for part in belief))
    scales = np.sqrt(1 + spread_ratio * series.spread)
    numbers = float(power), float(calm), mostly_zero, np.array(discounts, dtype=float)
    return Filtered(after, *_filter(*after, series.regressors, series.speed, scales, correlation, *numbers))


def log_likelihood(speed: Array, level: Array, variance: Array, correlation: Array, power: float, calm: float) -> float:
    """log p(y) where the latent mean and variance (hour, station) are known: the filter with nothing left to learn."""
    regressors = np.zeros((*speed.shape, SIZE))
    regressors[..., 0] = level
    certain = Belief(np.eye(SIZE)[0], np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE)), np.full(2, 1e9))
    numbers = float(power), float(calm), False, np.ones(3)
    return float(_filter(*certain, regressors, speed, np.sqrt(variance), correlation, *numbers)[0].sum())


@kernel
def _filter(
    m: Array,
    C: Array,
    W: Array,
    precision: Array,
    F: Array,
    y: Array,
    D: Array,
    H: Array,
    power: float,
    calm: float,
    mostly_zero: bool,
    discounts: Array,
) -> tuple[Array, Array]:
    """Moves m, C, W and the precision on in place."""
    hours, stations = y.shape
    log_density, residuals = np.zeros((hours, stations)), np.full((hours, stations), np.nan)
    mean, joint = np.empty(stations + SIZE), np.empty((stations + SIZE, stations + SIZE))
    order = np.empty(stations, np.int64)
    for t in range(hours):
        evolve(C, W, CEILING)
        count = _exact_then_calm(y[t], calm, order)
        if count == 0:
            continue
        precision[0] *= discounts[2]
        precision[1] = max(discounts[2] * precision[1], LEAST_VARIANCE * precision[0])
        _predict(m, C, F[t], D[t], H, order[:count], mean, joint)
        for k in range(count):
            i = order[k]
            log_density[t, i] = _observe(k, count + SIZE, y[t, i], power, calm, mostly_zero, mean, joint, precision)
        for a in range(SIZE):
            m[a] = mean[count + a]
            for b in range(a, SIZE):
                C[a, b] = C[b, a] = joint[count + a, count + b]
        discount(C, discounts[0], discounts[1], W)
        for i in order[:count]:
            z = box_cox(max(y[t, i], calm), power)
            for a in range(SIZE):
                z -= F[t, i, a] * m[a]
            z /= D[t, i] * math.sqrt(precision[1] / precision[0])
            residuals[t, i] = z if y[t, i] > calm else moments_below(z)[0]
    return log_density, residuals


@kernel
def discount(C: Array, trend: float, seasonal: float, W: Array) -> None:
    """W = blockdiag(C_trend (1/δT − 1), C_harmonic (1/δS − 1))."""
    for a in range(SIZE):
        rate = 1 / (trend if a < TREND else seasonal) - 1
        for b in range(SIZE):
            W[a, b] = rate * C[a, b] if (a < TREND) == (b < TREND) else 0.0


@kernel
def evolve(C: Array, W: Array, ceiling: float) -> None:
    """C becomes R = C + W. A coefficient whose variance passes the ceiling is as if observed just enough to meet it.

    Unlike a pause in discounting, that leaves the well-observed directions free to move.
    """
    for a in range(SIZE):
        for b in range(SIZE):
            C[a, b] += W[a, b]
    for j in range(SIZE):
        if C[j, j] > ceiling:
            row = C[j].copy()
            shrink = (row[j] - ceiling) / row[j] ** 2
            for a in range(SIZE):
                for b in range(SIZE):
                    C[a, b] -= shrink * (row[a] * row[b])


@kernel
def _exact_then_calm(y: Array, calm: float, order: NDArray[np.int64]) -> int:
    """Calms come last, so that each is matched given every exact reading of its hour."""
    count = 0
    for calms in (False, True):
        for i in range(len(y)):
            if not math.isnan(y[i]) and (y[i] <= calm) == calms:
                order[count] = i
                count += 1
    return count


@vector_kernel
def _predict(
    m: Array, R: Array, F: Array, D: Array, H: Array, order: NDArray[np.int64], mean: Array, joint: Array
) -> None:
    """The mean (F′m, m) of (x, θ), and the upper triangle of its covariance [[F′RF + DHD, F′R], [RF, R]]."""
    count = len(order)
    for k in range(count):
        i = order[k]
        mean[k] = 0.0
        for a in range(SIZE):
            mean[k] += F[i, a] * m[a]
            total = 0.0
            for b in range(SIZE):
                total += R[a, b] * F[i, b]
            joint[k, count + a] = total
        cross = joint[k, count:]
        for later in range(k, count):
            j = np.uintp(order[later])
            total = D[i] * H[i, j] * D[j]
            for a in range(SIZE):
                total += cross[a] * F[j, a]
            joint[k, later] = total
    for a in range(SIZE):
        mean[count + a] = m[a]
        for b in range(SIZE):
            joint[count + a, count + b] = R[a, b]


@vector_kernel
def _observe(
    k: int,
    size: int,
    y: float,
    power: float,
    calm: float,
    mostly_zero: bool,
    mean: Array,
    joint: Array,
    precision: Array,
) -> float:
    """Condition all that follows entry k on its reading, and return the reading's log density."""
    n, d, q = precision[0], precision[1], joint[k, k]
    error, deviation = box_cox(max(y, calm), power) - mean[k], math.sqrt(q * d / n)
    if y > calm:
        share, squares = 1.0, error**2 / q
        student = math.lgamma((n + 1) / 2) - math.lgamma(n / 2) - 0.5 * math.log(math.pi * q * d)
        log_density = student - (n + 1) / 2 * math.log1p(squares / d) + (power - 1) * math.log(y)
    else:
        log_density = log_normal_cdf(error / deviation)
        shift, left = moments_below(error / deviation)
        error, share, squares = shift * deviation, 1 - left, (left + shift**2) * d / n
    # A zero that was expected says little of σ². Counted in full, a dry month would freeze it for months more.
    idle = 1 - share if mostly_zero else 0.0
    precision[0], precision[1] = n + 1 - idle, d + squares - idle * d / n
    for a in range(k + 1, size):
        gain = joint[k, a] / q
        mean[a] += gain * error
        row, pivot = joint[a, a:size], joint[k, a:size]
        for b in range(len(row)):
            row[b] -= share * gain * pivot[b]
    return log_density
