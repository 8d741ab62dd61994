"""Forward filtering and backward sampling. `gains` states the model, and works out all that does not depend on x."""

import math
from typing import NamedTuple

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.compiled import vector_kernel
from calibrator.models.paper.design import SIZE, TREND
from calibrator.models.paper.gains import Gains, Layout, sum_products, whiten
from calibrator.models.paper.matrices import cholesky


class Forward(NamedTuple):
    mean: Array  # (hour, regressor), m
    degrees: Array  # (hour,), n
    squares: Array  # (hour,), d
    log_likelihood: float  # of x, with θ and σ² integrated out, up to a constant


@vector_kernel
def filter_forward(layout: Layout, gains: Gains, latent: Array) -> Forward:
    """With z = L⁻¹D⁻¹x and g = Z′(z − Z m):  m ← m + C g,  n ← δn + stations,  d ← δd + |z − Z m|² − g′C g."""
    stations, hours = latent.shape
    z, products = np.empty((stations, hours)), np.empty((SIZE + 1, hours))
    whiten(layout, gains, latent, z)
    for a in range(TREND):
        sum_products(gains.white[a], z, products[a])
    sum_products(z, z, products[SIZE])
    means, degrees, squares = np.empty((hours, SIZE)), np.empty(hours), np.empty(hours)
    m, g, A, C = np.zeros(SIZE), np.empty(SIZE), gains.information, gains.covariance
    n, d, kept = layout.priors.degrees, layout.priors.squares, layout.discounts[2]
    deviance = gains.log_determinant[0]
    for t in range(hours):
        misfit = products[SIZE, t]
        for a in range(SIZE):
            pull = products[a, t] if a < TREND else products[0, t] * layout.harmonic[a - TREND, t]
            fitted = 0.0
            for b in range(SIZE):
                fitted += A[t, a, b] * m[b]
            g[a] = pull - fitted
            misfit -= m[a] * (2 * pull - fitted)
        for a in range(SIZE):
            step = 0.0
            for b in range(SIZE):
                step += C[t, a, b] * g[b]
            misfit -= g[a] * step
            m[a] = means[t, a] = m[a] + step
        n, d = kept * n, kept * d
        deviance += (n + stations) * math.log(d + misfit) - n * math.log(d) if layout.conjugate else misfit
        n, d = n + stations, d + misfit
        degrees[t], squares[t] = n, d
    return Forward(means, degrees, squares, -deviance / 2)


@vector_kernel
def sample_backward(
    layout: Layout, gains: Gains, forward: Forward, random: np.random.Generator, path: Array, deviation: Array
) -> None:
    """Draws θ into `path` (hour, regressor) and σ into `deviation` (hour,).

        1/σ²_t = δ/σ²_(t+1) + Gamma((1 − δ) n_t / 2, d_t / 2)
        θ_t = u + C_t R⁻¹_(t+1) (θ_(t+1) − u − ω),   u ~ N(m_t, σ²_t C_t),   ω ~ N(0, σ²_t W_(t+1))

    The second has the usual conditional's moments, and needs no factor of its covariance, which δ = 1 makes singular.
    """
    last, precision, kept = len(path) - 1, 1.0, layout.discounts[2]
    trend_rate, seasonal_rate = math.sqrt(1 / layout.discounts[0] - 1), math.sqrt(1 / layout.discounts[1] - 1)
    L, seasonal = np.zeros((SIZE, SIZE)), np.zeros((SIZE - TREND, SIZE - TREND))
    normal, gap, pull = np.empty((2, SIZE)), np.empty(SIZE), np.empty(SIZE)
    for t in range(last, -1, -1):
        if layout.conjugate and t == last:
            precision = random.standard_gamma(forward.degrees[t] / 2) * 2 / forward.squares[t]
        elif layout.conjugate and kept < 1:
            fresh = random.standard_gamma((1 - kept) * forward.degrees[t] / 2) * 2 / forward.squares[t]
            precision = kept * precision + fresh
        deviation[t] = precision**-0.5
        if t < last and trend_rate == 0 and seasonal_rate == 0:
            for a in range(SIZE):
                path[t, a] = path[t + 1, a]
            continue
        C = gains.covariance[t]
        cholesky(C, L)
        seasonal[0, 0] = math.sqrt(C[TREND, TREND])
        seasonal[1, 0] = C[TREND + 1, TREND] / seasonal[0, 0]
        seasonal[1, 1] = math.sqrt(C[TREND + 1, TREND + 1] - seasonal[1, 0] ** 2)
        for a in range(SIZE):
            normal[0, a] = deviation[t] * random.standard_normal()
            normal[1, a] = deviation[t] * random.standard_normal()
            u, omega = forward.mean[t, a], 0.0
            for b in range(a + 1):
                u += L[a, b] * normal[0, b]
                if a < TREND:
                    omega += trend_rate * L[a, b] * normal[1, b]
                elif b >= TREND:
                    omega += seasonal_rate * seasonal[a - TREND, b - TREND] * normal[1, b]
            path[t, a], gap[a] = u, u + omega
        if t < last:
            for a in range(SIZE):
                total = 0.0
                for b in range(SIZE):
                    total += gains.prior_precision[t + 1, a, b] * (path[t + 1, b] - gap[b])
                pull[a] = total
            for a in range(SIZE):
                total = 0.0
                for b in range(SIZE):
                    total += C[a, b] * pull[b]
                path[t, a] += total
