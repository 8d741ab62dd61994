"""The half of the sampler's filter that does not depend on the readings, on a window with no gaps.

    x_t = F′_t θ_t + ε_t,   ε_t ~ N(0, σ²_t D_t H D_t),   θ_t = θ_(t−1) + ω_t

With a spread term D_t² = diag(β0 + β1 S²_t) and σ² = 1. Otherwise D = I, and σ²_t is conjugate. One matrix product
whitens all hours, so the loop over time sees only (regressor, regressor) matrices.
Arrays over stations have the hour last, for SIMD.
"""

import math
from typing import NamedTuple

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.compiled import kernel, vector_kernel
from calibrator.models.paper.design import SIZE, TREND, Series
from calibrator.models.paper.filtering import discount
from calibrator.models.paper.matrices import cholesky, invert, invert_lower
from calibrator.models.paper.priors import Priors
from calibrator.models.paper.settings import Variant

# Each hour a discounted coefficient gets the information (1 − δ) / WIDEST. That bounds its variance where regressors
# are collinear, and is about ten million times less than a network's readings give.
WIDEST = 1e3


class Layout(NamedTuple):
    """The model and its regressors."""

    trend: Array  # (regressor, station, hour), the first six columns of F′
    harmonic: Array  # (2, hour), the last two
    steady: Array  # (regressor,), 1 where a column of D⁻¹F′ is the same at every hour
    spread: Array  # (station, hour), S²
    distances: Array  # (station, station), km
    discounts: Array  # (3,), of the trend, the harmonic and the variance
    spatial: bool
    conjugate: bool
    priors: Priors


def lay_out(series: Series, distances: Array, variant: Variant, priors: Priors) -> Layout:
    trend = np.ascontiguousarray(series.regressors[..., :TREND].T)
    steady = (trend == trend[..., :1]).all(axis=(1, 2)) & (not (variant.spread and series.spread.any()))
    return Layout(
        trend,
        np.ascontiguousarray(series.regressors[:, 0, TREND:].T),
        steady.astype(float),
        np.ascontiguousarray(series.spread.T),
        np.ascontiguousarray(distances),
        np.array([variant.trend_discount, variant.seasonal_discount, variant.variance_discount], dtype=float),
        variant.spatial,
        not variant.spread,
        priors,
    )


class Gains(NamedTuple):
    """What depends on φ and β, but not on x. Covariances are in units of σ²."""

    whitener: Array  # (station, station), L⁻¹ where H = L L′
    weights: Array  # (station, hour), the diagonal of D⁻¹
    white: Array  # (regressor, station, hour), the trend's columns of Z = L⁻¹ D⁻¹ F′
    information: Array  # (hour, regressor, regressor), Z′Z
    prior_precision: Array  # (hour, regressor, regressor), R⁻¹
    covariance: Array  # (hour, regressor, regressor), C
    log_determinant: Array  # (1,), Σ log |F′RF + DHD|


def empty_gains(layout: Layout) -> Gains:
    """Kernels fill these in place: fresh arrays at each iteration would cost more in page faults than in sums."""
    _, stations, hours = layout.trend.shape
    information, precision, covariance = np.zeros((3, hours, SIZE, SIZE))
    weights, white = np.ones((stations, hours)), np.zeros_like(layout.trend)
    return Gains(np.eye(stations), weights, white, information, precision, covariance, np.zeros(1))


@kernel
def fill_gains(layout: Layout, decay: float, beta0: float, beta1: float, gains: Gains) -> None:
    total = 0.0
    if layout.spatial:
        total += layout.trend.shape[2] * _factor_correlation(layout.distances, decay, gains.whitener)
    if not layout.conjugate:
        total += _fill_weights(layout.spread, beta0, beta1, gains.weights)
    for a in range(TREND):
        if layout.steady[a]:
            _whiten_steady(gains.whitener, gains.weights, layout.trend[a], gains.white[a])
        else:
            whiten(layout, gains, layout.trend[a], gains.white[a])
    _fill_information(gains.white, layout.harmonic, layout.steady, gains.information)
    first = layout.priors.coefficient_variance if layout.conjugate else 1.0
    total += _run_covariances(first, layout.discounts, gains.information, gains.prior_precision, gains.covariance)
    gains.log_determinant[0] = total


@kernel
def _run_covariances(first: float, discounts: Array, information: Array, precision: Array, covariance: Array) -> float:
    """R = C + W and C = (R⁻¹ + Z′Z)⁻¹ for each hour. Returns Σ log(|R| / |C|)."""
    C, W, total = np.zeros((SIZE, SIZE)), np.empty((SIZE, SIZE)), 0.0
    for a in range(SIZE):
        C[a, a] = first
    for t in range(len(information)):
        discount(C, discounts[0], discounts[1], W)
        for a in range(SIZE):
            for b in range(SIZE):
                C[a, b] += W[a, b]
        ratio = invert(C)
        for a in range(SIZE):
            information[t, a, a] += (1 - discounts[0 if a < TREND else 1]) / WIDEST
            for b in range(SIZE):
                precision[t, a, b] = C[a, b]
                C[a, b] += information[t, a, b]
        total += math.log(ratio * invert(C))
        for a in range(SIZE):
            for b in range(SIZE):
                covariance[t, a, b] = C[a, b]
    return total


@kernel
def _factor_correlation(distances: Array, decay: float, whitener: Array) -> float:
    """Returns log |H|."""
    size, total = len(distances), 0.0
    lower = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            lower[i, j] = math.exp(-decay * distances[i, j])
    cholesky(lower, lower)
    inverse = invert_lower(lower)
    for i in range(size):
        total += 2 * math.log(lower[i, i])
        for j in range(i + 1):
            whitener[i, j] = inverse[i, j]
    return total


@vector_kernel
def _fill_weights(spread: Array, beta0: float, beta1: float, weights: Array) -> float:
    """Returns Σ log |D²|, with one logarithm for each product of up to 16 stations."""
    stations, hours = spread.shape
    product, total = np.ones(hours), 0.0
    for i in range(stations):
        for t in range(hours):
            variance = beta0 + beta1 * spread[i, t]
            weights[i, t] = 1 / math.sqrt(variance)
            product[t] *= variance
        if i % 16 == 15 or i == stations - 1:
            for t in range(hours):
                total += math.log(product[t])
                product[t] = 1.0
    return total


@vector_kernel
def whiten(layout: Layout, gains: Gains, values: Array, white: Array) -> None:
    if layout.spatial and layout.conjugate:
        np.dot(gains.whitener, values, white)
        return
    scaled, weights = np.empty(values.shape) if layout.spatial else white, gains.weights
    for i in range(len(values)):
        for t in range(values.shape[1]):
            scaled[i, t] = weights[i, t] * values[i, t]
    if layout.spatial:
        np.dot(gains.whitener, scaled, white)


@vector_kernel
def _whiten_steady(whitener: Array, weights: Array, values: Array, white: Array) -> None:
    scaled = np.empty(len(values))
    for i in range(len(values)):
        scaled[i], total = weights[i, 0] * values[i, 0], 0.0
        for j in range(i + 1):
            total += whitener[i, j] * scaled[j]
        for t in range(values.shape[1]):
            white[i, t] = total


@vector_kernel
def _fill_information(white: Array, harmonic: Array, steady: Array, information: Array) -> None:
    """Z′Z. The harmonic's columns are multiples of the intercept's."""
    hours = len(information)
    sums = np.empty((TREND, TREND, hours))
    for a in range(TREND):
        for b in range(a + 1):
            if steady[a] and steady[b]:
                total = 0.0
                for i in range(white.shape[1]):
                    total += white[a, i, 0] * white[b, i, 0]
                for t in range(hours):
                    sums[a, b, t] = total
            else:
                sum_products(white[a], white[b], sums[a, b])
    for t in range(hours):
        for a in range(TREND):
            for b in range(a + 1):
                information[t, a, b] = information[t, b, a] = sums[a, b, t]
        for a in range(TREND, SIZE):
            for b in range(a + 1):
                information[t, a, b] = information[t, b, a] = harmonic[a - TREND, t] * information[t, 0, b]


@vector_kernel
def sum_products(first: Array, second: Array, sums: Array) -> None:
    """Over stations, for each hour."""
    for t in range(len(sums)):
        sums[t] = 0.0
    for i in range(len(first)):
        for t in range(len(sums)):
            sums[t] += first[i, t] * second[i, t]
