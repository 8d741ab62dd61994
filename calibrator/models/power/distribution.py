"""From an hour's situation to its distribution, learned for the whole block from forecasts as they were issued.

The quantile at a normal deviate z is to_share(centre + width × (z + correction(z))). A rule gives centre and width, and
the network the correction, which it learns by the pinball loss on a bounded sample of past situations.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from calibrator.core.arrays import Array, Single
from calibrator.models.draws import seeded
from calibrator.models.interface import State
from calibrator.models.power import recent
from calibrator.models.power.network import Batch, Network
from calibrator.models.power.scale import OVERHANG, slope, to_latent, to_share
from calibrator.models.power.situation import FROM_WEATHER, WIDTH, column, troubled
from calibrator.models.waiting import Due

DEVIATES = np.linspace(-2.5, 2.5, 11, dtype=np.float32)
LEVELS = ndtr(DEVIATES)
SHAPES = (np.polynomial.chebyshev.chebvander(DEVIATES / 2.5, 5) / [1, 1, 2, 3, 5, 5]).T.astype(np.float32)
EMPHASIS = np.exp(-(DEVIATES**2) / 8)  # between the pinball loss over even levels, and equal care for the tails
NETWORK = Network(WIDTH, 48, len(SHAPES))
KEPT_ROWS, ROWS_AN_HOUR = 120_000, 15
BATCH, MOST_STEPS = 256, 48  # a step for each hour that passes
PENALTY = 20.0  # against the loss summed over the rows kept
CAUTION = 0.03  # the network is surer of the rows that it learned from than it should be of new ones
# A tail that readings pass too often is stretched further: by this much an hour, times the excess share, up to a limit.
TAILS, STRETCH_RATE, MOST_STRETCH = ndtri([0.05, 0.95]), 0.012, 0.6
STALE_SHARE, STALEST = 0.3, 3000  # so many rows are shown as if their readings were up to so many hours older


def start() -> State:
    return {"sample": np.empty((0, WIDTH + 1), np.float16), "tails": np.zeros(2), **NETWORK.start()}


def knots(state: State, rows: Array) -> Array:
    """(..., deviate): the latent quantiles at the `DEVIATES`, in order."""
    latent = np.sort(_latent(rows, NETWORK(state, rows.astype(np.float32)))[0], axis=-1)
    tails = state["tails"][(DEVIATES > 0).astype(int)] * np.abs(DEVIATES / TAILS[1])
    return latent + (CAUTION + tails) * (latent - latent[..., DEVIATES == 0])


def shares_at(latent: Array, deviates: Array) -> Array:
    """(..., deviate), linear between the knots and beyond them."""
    below = np.clip(np.searchsorted(DEVIATES, deviates) - 1, 0, len(DEVIATES) - 2)
    part = (np.clip(deviates, -8, 8) - DEVIATES[below]) / np.diff(DEVIATES)[below]
    shares = np.clip(to_share(latent[..., below] + part * np.diff(latent)[..., below]), 0, 1)
    return np.maximum.accumulate(shares, axis=-1)  # against rounding


def zero_probability(latent: Array) -> Array:
    passed = (to_latent(np.zeros(1)) - latent[..., :-1]) / np.maximum(np.diff(latent), 1e-9)
    inner = np.ones(len(DEVIATES) - 2)
    passed = np.clip(passed, np.append(-np.inf, 0 * inner), np.append(inner, np.inf))
    return ndtr(DEVIATES[0] + passed @ np.diff(DEVIATES))


def learn(state: State, due: Due, origin: int, hours: int) -> State:
    """`due` has situations, and the shares that were observed."""
    verified = np.isfinite(due.observed + due.rows[..., 0])
    if not verified.any():
        return {}
    random = seeded(origin, 3)
    new = np.column_stack([due.rows[verified], due.observed[verified]]).astype(np.float16)
    leads = np.broadcast_to(due.leads[:, None], verified.shape)[verified]
    # Short leads are few among those of a long horizon, and have the most to learn.
    new = new[np.argsort(random.exponential(size=len(new)) * (leads + 6))[: min(ROWS_AN_HOUR * hours, KEPT_ROWS)]]
    room = KEPT_ROWS - len(state["sample"])
    sample = np.concatenate([state["sample"], new[:room]])
    sample[random.choice(len(sample), len(new[room:]), replace=False)] = new[room:]
    batches = _batches(sample, min(hours, MOST_STEPS), random)
    tails = _stretched(state, due.rows[verified], due.observed[verified], hours)
    return {"sample": sample, "tails": tails, **NETWORK.train(state, batches, PENALTY / len(sample))}


def _stretched(state: State, rows: Array, observed: Array, hours: int) -> Array:
    lower, upper = shares_at(knots(state, rows), TAILS).T
    excess = (np.array([observed < lower, observed > upper]) - ndtr(TAILS[0])) * ~troubled(rows)
    return np.clip(state["tails"] + STRETCH_RATE * min(hours, MOST_STEPS) * excess.mean(axis=1), 0, MOST_STRETCH)


def _latent(rows: NDArray[np.floating], outputs: Single) -> tuple[Array, Array]:
    """The latent quantiles (..., deviate), and their derivative by the correction."""
    share = column(rows, "share") + (0.7 * column(rows, "gap") + 0.2 * column(rows, "persistence")) / 4
    width = (np.exp(column(rows, "log_spread")) * np.sqrt(1 - 0.7 * column(rows, "fresh")))[..., None]
    reach = width * column(rows, "trust")[..., None]
    return to_latent(share)[..., None] + width * DEVIATES + reach * (outputs @ SHAPES), reach


def _batches(sample: NDArray[np.float16], steps: int, random: np.random.Generator) -> Iterator[Batch]:
    drawn = sample[random.integers(len(sample), size=(steps, BATCH))].astype(np.float32)
    rows, observed = drawn[..., :-1], drawn[..., -1:]
    stale = (random.random((steps, BATCH)) < STALE_SHARE) & ~troubled(rows)
    rows[stale, FROM_WEATHER:] *= np.exp(-(STALEST ** random.uniform(0.3, 1, (stale.sum(), 1))) / recent.TIMES)
    rows[np.abs(rows) < 1e-6] = 0  # subnormal numbers are slow
    # A reading at a bound stands for a value beyond it, so that quantiles pass the bound and do not hover at it.
    observed += OVERHANG / 3 * ((observed >= 1).astype(np.float32) - (observed <= 0))
    for own, truth in zip(rows, observed, strict=True):
        yield own, partial(_pinball_gradient, own, truth)


def _pinball_gradient(rows: Single, observed: Single, outputs: Single) -> Single:
    latent, reach = _latent(rows, outputs)
    quantiles = to_share(latent)
    gradient = ((quantiles > observed) - LEVELS) * EMPHASIS * (slope(quantiles) + 0.02) * reach
    return (gradient @ SHAPES.T / len(rows)).astype(np.float32)
