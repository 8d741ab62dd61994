"""Simple kriging of a zero-mean field with exponential correlation."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites


def kriging_weights(stations: Sites, targets: Sites, decay: float, nugget: Array | float) -> tuple[Array, Array]:
    """Weights (target, station), and the share of the field's variance left unexplained at each target.

    With H = exp(−φ d) among stations and h from a target to them: w = (H + N)⁻¹ h, and the share is 1 − w′h.
    `decay` is φ per km. `nugget` is each station's noise variance N, relative to the field's.
    """
    if not len(stations):
        return np.zeros((len(targets), 0)), np.ones(len(targets))
    among = np.exp(-decay * stations.distances())
    among[np.diag_indices_from(among)] += nugget + 1e-9  # two stations may share a position
    toward = np.exp(-decay * targets.distances(stations))
    weights = toward @ cho_solve(cho_factor(among), np.eye(len(stations)))
    return weights, np.clip(1 - np.einsum("ts,ts->t", weights, toward), 0, 1)
