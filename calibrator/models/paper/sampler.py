"""One iteration of the Markov chain.

1. ψ = (λ, log φ, log κ, log β0), where β1 = κ β0, moves by robust adaptive Metropolis (Vihola 2012). θ and σ² are
   integrated out, and the latent values are carried along with λ.
2. θ and σ² are drawn by forward filtering and backward sampling.
3. Each calm and each missing value is drawn given the rest of its hour.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.compiled import kernel, vector_kernel
from calibrator.models.censoring import box_cox
from calibrator.models.paper.design import TREND, Series
from calibrator.models.paper.gains import Gains, Layout, fill_gains
from calibrator.models.paper.matrices import cholesky
from calibrator.models.paper.priors import LEAST_DECAY, LEAST_VARIANCE, decay_rate
from calibrator.models.paper.smoothing import filter_forward, sample_backward

HEAD_START = 100  # the first proposal comes from the curvature, so it adapts as if this many iterations had passed


class Readings(NamedTuple):
    """Anemometers give about a hundred different values, so each is transformed once."""

    speeds: Array  # (value,), the distinct exact readings
    codes: NDArray[np.uint32]  # (station, hour), index into `speeds`; 0 for a latent value
    hidden: NDArray[np.uint32]  # (latent value, 3): station, hour and 1 for a calm, in order of time
    log_speed: float  # Σ log y over the exact readings
    typical: float  # see `Series.typical_speed`
    calm: float  # c
    decay_rate: float  # km


def index_readings(series: Series, calm: float, typical: float, distances: Array) -> Readings:
    speed = series.speed.T
    exact = speed > calm
    codes = np.zeros(speed.shape, np.uint32)
    speeds, codes[exact] = np.unique(speed[exact], return_inverse=True)
    hours, stations = np.nonzero(~exact.T)
    hidden = np.column_stack([stations, hours, speed[stations, hours] <= calm]).astype(np.uint32)
    log_speed = float(np.log(speed[exact]).sum())
    return Readings(speeds, codes, hidden, log_speed, typical, float(calm), decay_rate(distances))


class Chain(NamedTuple):
    """Where a chain stands. `advance` changes it in place."""

    parameters: Array  # (4,), ψ
    free: NDArray[np.int64]  # which of ψ the model has
    shape: Array  # (free, free), the proposal's Cholesky factor
    latent: Array  # (2, station, hour), x: the current one and room for a proposal
    path: Array  # (hour, regressor), θ
    deviation: Array  # (hour,), σ
    counts: NDArray[np.int64]  # iterations and accepted proposals; the second's parity tells which x is current


@kernel
def advance(
    layout: Layout,
    readings: Readings,
    chain: Chain,
    gains: tuple[Gains, Gains],
    random: np.random.Generator,
    steps: int,
) -> None:
    """`gains[k]` belongs with `chain.latent[k]`."""
    size = len(chain.free)
    for _ in range(steps):
        here, there = chain.counts[1] % 2, 1 - chain.counts[1] % 2
        forward = filter_forward(layout, gains[here], chain.latent[here])
        proposal, normal = chain.parameters.copy(), np.empty(size)
        for a in range(size):
            normal[a] = random.standard_normal()
            for b in range(a + 1):
                proposal[chain.free[a]] += chain.shape[a, b] * normal[b]
        chance = 0.0
        if proposal[0] >= layout.priors.least_power:
            log_ratio = carry(readings, chain.parameters[0], proposal[0], chain.latent[here], chain.latent[there])
            gains_at(layout, proposal, gains[there])
            proposed = filter_forward(layout, gains[there], chain.latent[there])
            log_ratio += proposed.log_likelihood + _log_weight(layout, readings, proposal)
            log_ratio -= forward.log_likelihood + _log_weight(layout, readings, chain.parameters)
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            if random.random() < chance:
                forward, here = proposed, there
                chain.counts[1] += 1
                for a in chain.free:
                    chain.parameters[a] = proposal[a]
        chain.counts[0] += 1
        _adapt(chain.shape, normal, chance, chain.counts[0])
        sample_backward(layout, gains[here], forward, random, chain.path, chain.deviation)
        _augment(layout, readings, chain, gains[here], chain.latent[here], random)


@kernel
def gains_at(layout: Layout, parameters: Array, gains: Gains) -> None:
    beta0 = math.exp(parameters[3])
    fill_gains(layout, math.exp(parameters[1]), beta0, beta0 * math.exp(parameters[2]), gains)


@kernel
def carry(readings: Readings, power: float, new_power: float, latent: Array, moved: Array) -> float:
    """Fills `moved` with x under a new λ, and returns the log Jacobian of the move.

    Latent values stretch as the readings do: a calm about the threshold, a missing value about the typical speed.
    """
    table = np.empty(len(readings.speeds))
    for k in range(len(table)):
        table[k] = box_cox(readings.speeds[k], new_power)
    codes, hidden = readings.codes, readings.hidden
    for i in range(len(latent)):
        for t in range(latent.shape[1]):
            moved[i, t] = table[codes[i, t]]
    stretch = readings.typical ** (new_power - power)
    missing = box_cox(readings.typical, new_power) - stretch * box_cox(readings.typical, power)
    calm = box_cox(readings.calm, new_power) - stretch * box_cox(readings.calm, power)
    for k in range(len(hidden)):
        i, t = hidden[k, 0], hidden[k, 1]
        moved[i, t] = stretch * latent[i, t] + (calm if hidden[k, 2] else missing)
    return len(hidden) * math.log(stretch)


@kernel
def _log_weight(layout: Layout, readings: Readings, parameters: Array) -> float:
    """The prior's density for ψ, times Box-Cox's Jacobian Π y^(λ − 1)."""
    priors, power, log_decay = layout.priors, parameters[0], parameters[1]
    if math.exp(log_decay) < LEAST_DECAY or (not layout.conjugate and math.exp(parameters[3]) < LEAST_VARIANCE):
        return -math.inf
    total = (power - 1) * readings.log_speed - (power - priors.power_mean) ** 2 / (2 * priors.power_variance)
    if layout.spatial:
        total += priors.decay_shape * log_decay - readings.decay_rate * math.exp(log_decay)
    if not layout.conjugate:
        for log_beta in (parameters[3], parameters[3] + parameters[2]):
            if log_beta > -math.inf:  # β1 is held at 0 where there is no spread
                total += log_beta - math.exp(2 * log_beta) / (2 * priors.beta_variance)
    return total


@kernel
def _adapt(shape: Array, normal: Array, chance: float, iteration: int) -> None:
    """S S′ ← S (I + η (α − α*) u u′ / |u|²) S′. The aim α* runs from 0.44 in one dimension towards 0.234."""
    size = len(normal)
    step, length = np.zeros(size), 0.0
    for a in range(size):
        length += normal[a] ** 2
        for b in range(a + 1):
            step[a] += shape[a, b] * normal[b]
    rate = min(1.0, size * (iteration + HEAD_START) ** (-2 / 3)) * (chance - 0.234 - 0.206 / size) / length
    covariance = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            covariance[a, b] = rate * step[a] * step[b]
            for k in range(b + 1):
                covariance[a, b] += shape[a, k] * shape[b, k]
    cholesky(covariance, shape)


@vector_kernel
def _augment(
    layout: Layout, readings: Readings, chain: Chain, gains: Gains, latent: Array, random: np.random.Generator
) -> None:
    """With r = D⁻¹(x − F′θ) and Q = H⁻¹, r_i given the others is N(r_i − (Q r)_i / Q_ii, σ² / Q_ii)."""
    stations = len(latent)
    Q = np.dot(gains.whitener.T, gains.whitener)
    r, weights, hidden = _residuals(layout, chain.path, gains.weights, latent), gains.weights, readings.hidden
    threshold, widths = box_cox(readings.calm, chain.parameters[0]), np.empty(stations)
    for i in range(stations):
        widths[i] = 1 / math.sqrt(Q[i, i])
    for k in range(len(hidden)):
        i, t = hidden[k, 0], hidden[k, 1]
        pull = 0.0
        for j in range(stations):
            pull += Q[i, j] * r[t, j]
        mean = latent[i, t] - pull * widths[i] ** 2 / weights[i, t]
        deviation = chain.deviation[t] * widths[i] / weights[i, t]
        normal = normal_below((threshold - mean) / deviation, random) if hidden[k, 2] else random.standard_normal()
        drawn = mean + deviation * normal
        r[t, i] += (drawn - latent[i, t]) * weights[i, t]
        latent[i, t] = drawn


@vector_kernel
def _residuals(layout: Layout, path: Array, weights: Array, latent: Array) -> Array:
    """(hour, station), r."""
    stations, hours = latent.shape
    coefficients, row, r = np.empty((TREND, hours)), np.empty(hours), np.empty((hours, stations))
    trend, harmonic = layout.trend, layout.harmonic
    for t in range(hours):
        for a in range(TREND):
            coefficients[a, t] = path[t, a]
        coefficients[0, t] += harmonic[0, t] * path[t, TREND] + harmonic[1, t] * path[t, TREND + 1]
    for i in range(stations):
        for t in range(hours):
            error = latent[i, t]
            for a in range(TREND):
                error -= trend[a, i, t] * coefficients[a, t]
            row[t] = error * weights[i, t]
        for t in range(hours):
            r[t, i] = row[t]
    return r


@kernel
def normal_below(limit: float, random: np.random.Generator) -> float:
    """A standard normal below `limit`. In the tail, by rejection from an exponential (Robert 1995)."""
    if limit > 0:
        while True:
            z = random.standard_normal()
            if z < limit:
                return z
    rate = (math.sqrt(limit**2 + 4) - limit) / 2
    while True:
        z = random.standard_exponential() / rate - limit
        if not (z - rate) ** 2 > 2 * random.standard_exponential():  # so written that a NaN ends the loop
            return -z
