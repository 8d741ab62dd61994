"""The `adaptive` model behind the common interface."""

from dataclasses import dataclass

import numpy as np

from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Array, Outlook, Prediction, State
from calibrator.models.normal import censored_normal, untrained_scale
from calibrator.models.sites import Sites

REGRESSORS = 6


@dataclass(frozen=True)
class Adaptive:
    """Discounted least squares for the forecast's error, with each station shrunk toward its block."""

    memory_days: float = 45.0

    def start(self, sites: Sites) -> State:
        return {"station_products": np.zeros((len(sites), REGRESSORS + 1, REGRESSORS + 1))}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        hours = min(len(observed), len(outlook.mean))
        rows = np.dstack([_regressors(outlook)[:hours], observed[:hours] - outlook.mean[:hours]])
        rows = np.where(np.isfinite(rows).all(-1, keepdims=True), rows, 0).swapaxes(0, 1)
        kept = np.exp(-len(observed) / 24 / self.memory_days)
        return {"station_products": kept * state["station_products"] + rows.swapaxes(1, 2) @ rows}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where = outlook if targets is None else targets
        pooled = state["station_products"].sum(0, keepdims=True)
        products = 24 * pooled / (24 + pooled[0, 0, 0])
        if targets is None:
            products = products + state["station_products"]
        slopes = np.linalg.solve(products[:, :-1, :-1] + np.eye(REGRESSORS), products[:, :-1, -1:])[..., 0]
        squares = products[:, -1, -1] - (slopes * products[:, :-1, -1]).sum(-1)
        scale = np.sqrt((squares + 5 * untrained_scale(where) ** 2) / (products[:, 0, 0] + 5))
        location = where.mean + (_regressors(where) * slopes).sum(-1)
        return censored_normal(location, scale, levels, correlated_draws(where, members))


def _regressors(outlook: Outlook) -> Array:
    angle = 2 * np.pi / 24 * (outlook.hours[:, None] % 24)
    harmonics = [wave(k * angle) for k in (1, 2) for wave in (np.cos, np.sin)]
    return np.stack(np.broadcast_arrays(1.0, outlook.mean, *harmonics), axis=-1)
