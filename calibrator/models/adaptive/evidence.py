"""All that a regression keeps of the past: each station's discounted sums A = Σ w x x′ and b = Σ w x y, by term."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from calibrator.core.arrays import Array, Mask
from calibrator.core.compiled import vector_kernel
from calibrator.models.adaptive.names import Names, by_name, names_in, remembered, stored
from calibrator.models.interface import PER_STATION, State

SPARE_TERMS = 32  # out of use, and kept for their return
SIMD_RUN = 16  # a loop over a multiple of this leaves no remainder to do one by one


@dataclass(frozen=True)
class Evidence:
    terms: Names
    sums: Array  # (station, entry), the upper triangle of [A | b], row after row
    widening: Array  # (2, term), the prior variances of block and station, relative to their first guesses
    pooled: Array  # (term, term + 1), all that is known about the block's coefficients, as [A | b]
    inherited: Array  # the part of that which came from another block

    @classmethod
    def of(cls, state: State, name: str, stations: int) -> "Evidence":
        if not (terms := names_in(state, f"{name}_terms")):
            return cls((), np.zeros((stations, 0)), np.ones((2, 0)), np.zeros((0, 1)), np.zeros((0, 1)))
        sums, pooled = state[f"{PER_STATION}{name}_evidence"], state[f"{name}_pooled"]
        if (joined := np.isnan(sums[:, :1])).any():
            sums = np.where(joined, 0, sums)
        return cls(terms, sums, state[f"{name}_widening"], pooled, state[f"{name}_inherited"] if sums.any() else pooled)

    @property
    def stations(self) -> int:
        """How many have any."""
        return int(self.sums.any(1).sum())

    def state(self, name: str) -> State:
        return {
            f"{name}_terms": stored(self.terms),
            f"{PER_STATION}{name}_evidence": self.sums,
            f"{name}_widening": self.widening,
            f"{name}_pooled": self.pooled,
            f"{name}_inherited": self.inherited,
        }

    def led_by(self, first: Names) -> "Evidence":
        """With these terms before the others. One that is new counts as having been 0 until now."""
        if (terms := remembered(first, self.terms, SPARE_TERMS)) == self.terms:
            return self

        def moved(table: Array, fill: float = 0) -> Array:
            rows = by_name(table, self.terms, terms, fill, axis=0)
            return np.column_stack([by_name(rows[:, :-1], self.terms, terms, fill), rows[:, -1]])

        entries = moved(_unfolded(np.arange(self.sums.shape[1], dtype=float), len(self.terms)), fill=-1).astype(int)
        sums = np.pad(self.sums, ((0, 0), (0, 1))).take(entries[_upper(len(terms))], axis=1)
        widening = by_name(self.widening, self.terms, terms, fill=1)
        return Evidence(terms, sums, widening, moved(self.pooled), moved(self.inherited))

    def add(self, terms: Names, regressors: Array, response: Array, weight: Array, kept: Array) -> "Evidence":
        """Keep a share `kept` (station,) of the sums, and add the rows (row, station) whose response is known."""
        regressors = np.ascontiguousarray(by_name(regressors, terms, self.terms))
        sums = _add_rows(self.sums, kept, regressors, response, weight)
        return replace(self, sums=sums, inherited=self.inherited * kept.min())

    def design(self, count: int) -> Array:
        """A of the first `count` terms, summed over the stations."""
        return _unfolded(self.sums.sum(0), len(self.terms))[:count, :count]

    def solve_stations(self, departure_variance: Array) -> tuple[Array, Array]:
        """P = (A + D⁻¹)⁻¹ and P b for each station, of as many of the first terms as D has."""
        return _solve_stations(self.sums, len(self.terms), departure_variance)


def _unfolded(entries: Array, count: int) -> Array:
    """[A | b] from its upper triangle."""
    table = np.zeros((count, count + 1))
    table[_upper(count)] = entries
    table[:, :-1] = np.where(_upper(count)[:, :-1], table[:, :-1], table[:, :-1].T)
    return table


@cache
def _upper(count: int) -> Mask:
    return np.triu(np.ones((count, count + 1), bool))


@vector_kernel
def _add_rows(sums: Array, kept: Array, regressors: Array, response: Array, weight: Array) -> Array:
    """[A | b] ← kept [A | b] + Σ w x [x′ | y]. A regressor that is NaN counts as 0."""
    rows, stations, count = regressors.shape
    result = np.empty_like(sums)
    weighted, products = np.empty((rows, count + 1)), np.empty((count + 1, count + 1))
    for station in range(stations):
        used = 0
        for row in range(rows):
            if np.isfinite(response[row, station]) and weight[row, station] > 0:
                root, given, own = np.sqrt(weight[row, station]), regressors[row, station], weighted[used]
                for i in range(count):
                    own[i] = 0 if np.isnan(given[i]) else root * given[i]
                own[count] = root * response[row, station]
                used += 1
        if used:
            np.dot(weighted[:used].T, weighted[:used], products)
        else:
            products[:] = 0
        at = 0
        for i in range(count):
            old, new, added = sums[station, at:], result[station, at:], products[i, i:]
            for j in range(len(added)):
                new[j] = kept[station] * old[j] + added[j]
            at += len(added)
    return result


@vector_kernel
def _solve_stations(sums: Array, terms: int, departure_variance: Array) -> tuple[Array, Array]:
    """By Gauss-Jordan elimination, which needs no pivoting here."""
    stations, count = len(sums), len(departure_variance)
    covariance, mean = np.empty((stations, count, count)), np.empty((stations, count))
    width = (count // SIMD_RUN + 1) * SIMD_RUN
    table, pivot_row, factors = np.zeros((count, width)), np.empty(width), np.empty(count)
    for station in range(stations):
        at = 0
        for i in range(count):
            for j in range(i, count):
                table[i, j] = sums[station, at + j - i]
            at += terms + 1 - i
            table[i, count] = sums[station, at - 1]
            for j in range(i):
                table[i, j] = table[j, i]
            table[i, i] += 1 / departure_variance[i]
        for k in range(count):
            pivot, table[k, k] = table[k, k], 1.0
            for j in range(width):
                pivot_row[j] = table[k, j] / pivot
            for i in range(count):  # apart from the next loop, whose wide loads would wait for these stores
                factors[i], table[i, k] = table[i, k], 0.0
            for i in range(count):
                factor = factors[i]
                for j in range(width):
                    table[i, j] -= factor * pivot_row[j]
            for j in range(width):
                table[k, j] = pivot_row[j]
        for i in range(count):
            for j in range(count):
                covariance[station, i, j] = table[i, j]
            mean[station, i] = table[i, count]
    return covariance, mean
