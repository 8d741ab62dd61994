"""Scores of scenarios as a whole. `members` is (component, member) and `observed` (component,).

Both are scaled by the number of components, so that cycles with gaps in their observations can be averaged.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from calibrator.core.arrays import Array
from calibrator.core.compiled import vector_kernel

MOST_PAIRS = 2**15  # all those of 256 components


def energy_score(members: Array, observed: Array) -> float:
    """(E‖X − y‖ − ½ E‖X − X′‖) / √d. With one component it is the CRPS."""
    components, count = members.shape
    to_observed = np.linalg.norm(members - observed[:, None], axis=0).mean()
    return float((to_observed - pdist(np.ascontiguousarray(members.T)).sum() / count**2) / np.sqrt(components))


def variogram_score(members: Array, observed: Array) -> float:
    """The mean over pairs i ≠ j of (|y_i − y_j|^½ − E|X_i − X_j|^½)². NaN with one component."""
    if len(observed) < 2:
        return np.nan
    i, j = _pairs(len(observed))
    expected = _mean_root_difference(np.array(members, dtype=np.float32, order="C"), i, j)
    return float(np.mean((np.sqrt(np.abs(observed[i] - observed[j])) - expected) ** 2))


@vector_kernel
def _mean_root_difference(members: NDArray[np.float32], i: NDArray[np.intp], j: NDArray[np.intp]) -> Array:
    means = np.empty(len(i))
    for pair in range(len(i)):
        one, other, total = members[i[pair]], members[j[pair]], np.float32(0)
        for member in range(len(one)):
            total += np.sqrt(np.abs(one[member] - other[member]))
        means[pair] = total / len(one)
    return means


@lru_cache(maxsize=32)
def _pairs(components: int) -> tuple[NDArray[np.intp], ...]:
    """All pairs or, if they are too many, a sample that is the same for every forecast."""
    if components * (components - 1) // 2 <= MOST_PAIRS:
        return tuple(map(np.ascontiguousarray, np.triu_indices(components, 1)))
    random = np.random.default_rng(components)
    i = random.integers(components, size=MOST_PAIRS)
    return i, (i + random.integers(1, components, size=MOST_PAIRS)) % components
