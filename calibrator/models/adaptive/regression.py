"""A streaming Bayesian regression in two levels.

Station s has the coefficients β_s = θ + δ_s, where θ ~ N(θ₀, V) is the block's and δ_s ~ N(0, D) its own departure.
All that is kept of a station's past is its evidence: the discounted sums A_s = Σ w x x′ and b_s = Σ w x y.
The diagonals of V and D are learned. So stations differ as much as the data say, and in the terms where they do, and
a prior that is wrong for a site gives way.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibrator.core.arrays import Array
from calibrator.core.compiled import vector_kernel
from calibrator.models.interface import PER_STATION, State

GUESS_WORTH = 2.0  # how many well-determined coefficients the first guess of a variance counts for
WIDEST = 100.0  # relative to that guess


class Term(NamedTuple):
    """The prior of one coefficient."""

    block: float  # the first guess of √V
    station: float  # the first guess of √D
    expected: float = 0.0  # θ₀
    is_speed: bool = True  # whether the regressor is in m/s, or a pure number


def predict(regressors: Array, coefficients: Array) -> Array:
    """x′β, (lead, site), from regressors (lead, site, term) and coefficients (site, term)."""
    return np.einsum("lsk,sk->ls", regressors, coefficients)


@dataclass(frozen=True)
class Posterior:
    block: Array  # (term,), the mean of θ
    block_covariance: Array  # (term, term)
    stations: Array  # (station, term), the means of β_s
    own_covariance: Array  # (station, term, term), of β_s given θ: P_s = (A_s + D⁻¹)⁻¹
    departure_variance: Array  # (term,), D
    widening: Array  # (2, term), the next estimates of V and D, relative to their first guesses
    pooled: Array  # (term, term + 1), all that is known about θ, as [A | b]
    inherited: Array  # the part of that which came from another block

    @property
    def departures(self) -> Array:
        return self.stations - self.block

    def variance(self, regressors: Array) -> Array:
        """Of x′β: x′P x + g′ Cov(θ) g, where g = D⁻¹ P x is how far it still leans on the block."""
        by_station = regressors.swapaxes(0, 1)
        own = by_station @ self.own_covariance
        leaning = own / self.departure_variance
        return (own * by_station + (leaning @ self.block_covariance) * leaning).sum(-1).T


@dataclass(frozen=True)
class Regression:
    """Keeps its arrays in the state under its `name`."""

    name: str
    terms: Mapping[str, Term]

    def stack(self, regressors: Mapping[str, ArrayLike]) -> Array:
        """(lead, site, term). A regressor that is unknown counts as 0."""
        columns = np.broadcast_arrays(*(regressors[term] for term in self.terms))
        stacked = np.array(columns, dtype=float)
        stacked[~np.isfinite(stacked)] = 0
        return np.ascontiguousarray(stacked.transpose(1, 2, 0))

    def start(self, stations: int) -> State:
        count = len(self.terms)
        return {
            self._evidence: np.zeros((stations, count * (count + 3) // 2)),
            f"{self.name}_widening": np.ones((2, count)),
            f"{self.name}_pooled": np.zeros((count, count + 1)),
            f"{self.name}_inherited": np.zeros((count, count + 1)),
        }

    def solve(self, state: State, *, response: float = 1.0, speed: float = 1.0) -> Posterior:
        """The exact posterior. Priors are in units of a typical `response` and, for regressors, a typical `speed`."""
        block_sd, station_sd, expected, is_speed = self._priors
        unit = response / np.where(is_speed, speed, 1.0)
        guesses = (unit * [block_sd, station_sd]) ** 2
        prior, departure = guesses * state[f"{self.name}_widening"]
        own, own_mean = _solve_stations(state[self._evidence], departure)

        # With δ_s integrated out, a station tells θ: A = D⁻¹ − D⁻¹ P D⁻¹ and b = D⁻¹ P b_s.
        explained = (np.diag(departure) - own).sum(0)
        from_stations = np.column_stack([explained / departure, own_mean.sum(0)]) / departure[:, None]
        inherited = state[f"{self.name}_inherited" if state[self._evidence].any() else f"{self.name}_pooled"]
        pooled = from_stations + inherited
        covariance = np.linalg.inv(pooled[:, :-1] + np.diag(1 / prior))
        block = covariance @ (pooled[:, -1] + unit * expected / prior)
        stations = own_mean + own @ (block / departure)

        # MacKay's fixed point: squared departures over the number of them that the data determine.
        squares = np.array([(block - unit * expected) ** 2, ((stations - block) ** 2).sum(0)])
        determined = np.array([1 - covariance.diagonal() / prior, explained.diagonal() / departure])
        widening = (squares / guesses + GUESS_WORTH) / (determined + GUESS_WORTH)
        return Posterior(block, covariance, stations, own, departure, np.minimum(widening, WIDEST), pooled, inherited)

    def learn(
        self, state: State, posterior: Posterior, regressors: Array, response: Array, weight: Array, kept: Array
    ) -> State:
        """Keep a share `kept` (station,) of the evidence, and add the rows (row, station) that are not NaN."""
        return {
            self._evidence: _add_evidence(state[self._evidence], kept, regressors, response, weight),
            f"{self.name}_widening": posterior.widening,
            f"{self.name}_pooled": posterior.pooled,
            f"{self.name}_inherited": posterior.inherited * kept.min(),
        }

    def design(self, state: State) -> Array:
        """(term, term), A summed over the stations."""
        count = len(self.terms)
        upper = np.zeros((count, count + 1))
        upper[np.triu_indices(count, m=count + 1)] = state[self._evidence].sum(0)
        return upper[:, :-1] + np.triu(upper[:, :-1], 1).T

    @property
    def _evidence(self) -> str:
        """Each station's upper triangle of [A | b], row after row."""
        return f"{PER_STATION}{self.name}_evidence"

    @cached_property
    def _priors(self) -> NDArray[np.float64]:
        return np.array(list(self.terms.values()), dtype=float).T


@vector_kernel
def _add_evidence(evidence: Array, kept: Array, regressors: Array, response: Array, weight: Array) -> Array:
    """[A | b] ← kept [A | b] + Σ w x [x′ | y]."""
    rows, stations, count = regressors.shape
    result = np.empty_like(evidence)
    columns = np.empty((count + 1, rows))
    for station in range(stations):
        used = 0
        for row in range(rows):
            if np.isfinite(response[row, station]) and weight[row, station] > 0:
                root = np.sqrt(weight[row, station])
                for i in range(count):
                    columns[i, used] = root * regressors[row, station, i]
                columns[count, used] = root * response[row, station]
                used += 1
        at = 0
        for i in range(count):
            for j in range(i, count + 1):
                total = kept[station] * evidence[station, at]
                for row in range(used):
                    total += columns[i, row] * columns[j, row]
                result[station, at] = total
                at += 1
    return result


@vector_kernel
def _solve_stations(evidence: Array, departure_variance: Array) -> tuple[Array, Array]:
    """P = (A + D⁻¹)⁻¹ and P b for each station, by Gauss-Jordan elimination, which needs no pivoting here."""
    stations, count = len(evidence), len(departure_variance)
    covariance, mean = np.empty((stations, count, count)), np.empty((stations, count))
    table, pivot_row = np.empty((count, count + 1)), np.empty(count + 1)
    for station in range(stations):
        at = 0
        for i in range(count):
            for j in range(i, count + 1):
                table[i, j] = evidence[station, at]
                at += 1
            for j in range(i):
                table[i, j] = table[j, i]
            table[i, i] += 1 / departure_variance[i]
        for k in range(count):
            pivot, table[k, k] = table[k, k], 1.0
            for j in range(count + 1):
                pivot_row[j] = table[k, j] / pivot
            for i in range(count):
                factor, table[i, k] = table[i, k], 0.0
                for j in range(count + 1):
                    table[i, j] -= factor * pivot_row[j]
            for j in range(count + 1):
                table[k, j] = pivot_row[j]
        for i in range(count):
            for j in range(count):
                covariance[station, i, j] = table[i, j]
            mean[station, i] = table[i, count]
    return covariance, mean
