"""Standard normal draws that are correlated over hours and places, and agree between blocks without any exchange."""

import numpy as np
from scipy.signal import lfilter

from calibrator.core.arrays import Array
from calibrator.models.interface import Outlook

WAVES = 32


def seeded(origin: int, *keys: int) -> np.random.Generator:
    return np.random.default_rng((int(origin) % 2**32, *keys))


def correlated_draws(
    outlook: Outlook, members: int, *, decay: float = 1 / 200, shared: float = 0.4, persistence: float = 0.8
) -> Array:
    """(lead, site, member), with correlation persistence^hours × shared × exp(−decay × km) between two places.

    The values at a place depend on the origin and its position alone.
    """
    leads, count = outlook.mean.shape
    if not members or not count:
        return np.zeros((leads, count, members))
    positions = outlook.sites.positions
    random = seeded(outlook.origin, 0)
    # Waves with Cauchy wave numbers have exponential correlation.
    phases = positions @ (decay * random.normal(size=(3, WAVES)) / np.abs(random.normal(size=WAVES)))
    waves = np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(WAVES)
    regional = waves @ random.normal(size=(leads, 2 * WAVES, members))
    metres = np.rint(1000 * positions).astype(np.int64) % 2**32
    local = np.stack([seeded(outlook.origin, 1, *place).normal(size=(leads, members)) for place in metres], axis=1)
    shocks = np.sqrt(shared) * regional + np.sqrt(1 - shared) * local
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks, axis=0)
