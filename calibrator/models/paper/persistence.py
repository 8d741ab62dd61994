"""How long the errors ε last. The paper draws them afresh each hour, and on such data nothing here has an effect.

Real errors persist. With their autocorrelation ρ and the latest residuals r, the error k hours later at any place has
the mean ρ_k w′r and the variance 1 − ρ_k² w′h, where w = H⁻¹h are the kriging weights.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.interface import State
from calibrator.models.kriging import kriging_weights

LAGS = 48
DOUBT = 24.0  # pairs of uncorrelated residuals that are counted with the real ones
OUTLIER = 4.0  # standard deviations


def start(sites: Sites) -> State:
    return {"station_residuals": np.full((len(sites), LAGS), np.nan), "lagged_sums": np.zeros((2, LAGS))}


def update(state: State, residuals: Array, kept: float) -> State:
    """Add residuals (hour, station), and keep the share `kept` of the old sums if there is anything to add."""
    joined = np.hstack([state["station_residuals"], np.clip(residuals.T, -OUTLIER, OUTLIER)])
    values, seen = np.nan_to_num(joined), np.isfinite(joined).astype(float)

    def lagged(now: Array, before: Array) -> Array:
        return np.einsum("st,stk->k", now[:, LAGS:], sliding_window_view(before[:, :-1], LAGS, axis=1))[::-1]

    sums = np.array([lagged(values, values), (lagged(values**2, seen) + lagged(seen, values**2)) / 2])
    return {
        "station_residuals": joined[:, -LAGS:].copy(),
        "lagged_sums": (kept if sums.any() else 1) * state["lagged_sums"] + sums,
    }


@dataclass(frozen=True)
class Persistence:
    autocorrelation: Array  # (lag,), from lag 0
    residuals: Array  # (station,), at one recent hour; NaN where missing
    age: int  # hours from that one to the origin
    step: int = 1  # hours from one residual to the next

    @classmethod
    def of(cls, state: State, step: int = 1) -> "Persistence":
        products, squares = state["lagged_sums"]
        newest_first = state["station_residuals"][:, ::-1]
        reporting = np.isfinite(newest_first).sum(axis=0)
        age = int(np.argmax(2 * reporting >= reporting.max()))  # the newest hours may not have arrived yet
        return cls(np.append(1, np.clip(products / (squares + DOUBT), 0, 0.98)), newest_first[:, age], age, step)

    def at(self, lags: Array) -> Array:
        """ρ, which is 0 beyond the lags that are learned."""
        return np.interp(lags, np.arange(len(self.autocorrelation)), self.autocorrelation, right=0)

    def widening(self, leads: int) -> Array:
        """(lead,), the factor on the coefficients' covariance, which counted every hour as independent.

        Autoregressive errors take (1 + ρ₁)/(1 − ρ₁) hours to say what one would. At short leads the residual makes up
        for the coefficients' error.
        """
        rho = min(float(self.at(np.full(1, self.step))[0]), 0.9)
        return 1 + 2 * rho / (1 - rho) * (1 - self.at(self._lags(leads))) ** 2

    def errors(self, stations: Sites, targets: Sites | None, decay: float, leads: int) -> tuple[Array, Array]:
        """The mean and variance (lead, site) of the standardised error, at the stations or else at `targets`."""
        seen = np.isfinite(self.residuals)
        if np.isfinite(decay):
            where = stations if targets is None else targets
            weights, unexplained = kriging_weights(stations.take(seen), where, decay, nugget=0)
            now, explained = weights @ self.residuals[seen], 1 - unexplained
        elif targets is None:
            now, explained = np.nan_to_num(self.residuals), seen.astype(float)
        else:
            now = explained = np.zeros(len(targets))
        lasting = self.at(self._lags(leads))[:, None]
        return lasting * now, 1 - lasting**2 * explained

    def _lags(self, leads: int) -> Array:
        """Hours from the residuals to each lead."""
        return self.age + np.arange(1.0, leads + 1)
