"""A streaming Bayesian regression in two levels.

Station s has the coefficients β_s = θ + δ_s, where θ ~ N(θ₀, V) is the block's and δ_s ~ N(0, D) its own departure.
The diagonals of V and D are learned. So stations differ as much as the data say, and in the terms where they do, and
a prior that is wrong for a site gives way.

Where the errors of n stations correlate by ρ, they all seem to have θ + ε, with ε ~ N(0, (n − 1) ρ (Σ A_s)⁻¹). That
leaves their departures as they are, and keeps a few days of shared weather from passing for many readings of θ.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calibrator.core.arrays import Array
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.names import Names

GUESS_WORTH = 2.0  # how many well-determined coefficients the first guess of a variance counts for
WIDEST = 100.0  # relative to that guess
Regressors = Mapping[str, ArrayLike]  # by term, each broadcast to (lead, site)


class Term(NamedTuple):
    """The prior of one coefficient. Terms like "predictor:humidity" share that of the word before the colon."""

    block: float  # the first guess of √V
    station: float  # the first guess of √D
    expected: float = 0.0  # θ₀
    pure: bool = False  # whether the regressor is a pure number, and not in the variable's units
    optional: bool = False  # when it is not given, the others are fitted without it; any other term is then 0


def predict(regressors: Array, coefficients: Array) -> Array:
    """x′β, (lead, site), from regressors (lead, site, term) and coefficients (site, term)."""
    return np.einsum("lsk,sk->ls", regressors, coefficients)


@dataclass(frozen=True)
class Posterior:
    terms: Names
    block: Array  # (term,), the mean of θ
    block_covariance: Array  # (term, term)
    common_covariance: Array  # the part of that which comes from ε
    stations: Array  # (station, term), the means of β_s
    own_covariance: Array  # (station, term, term), of β_s given θ: P_s = (A_s + D⁻¹)⁻¹
    departure_variance: Array  # (term,), D
    evidence: Evidence  # with the next estimates of V and D

    @property
    def departures(self) -> Array:
        return self.stations - self.block

    @property
    def design(self) -> Array:
        return self.evidence.design(len(self.terms))

    @property
    def moments(self) -> Array:
        """The block's mean of x x′, if one of the terms is a "constant" 1."""
        design = self.design
        return design / max(dict(zip(self.terms, design.diagonal(), strict=True)).get("constant", 0), 1e-9)

    def variance(self, regressors: Array) -> Array:
        """Of x′β: x′P x + g′ Cov(θ) g, where g = D⁻¹ P x is how far it still leans on the block; and all of ε's."""
        by_station = regressors.swapaxes(0, 1)
        own = by_station @ self.own_covariance
        leaning = own / self.departure_variance
        direct = own + by_station @ self.common_covariance
        return (direct * by_station + (leaning @ (self.block_covariance - self.common_covariance)) * leaning).sum(-1).T


@dataclass(frozen=True)
class Regression:
    """Its priors are in units of a typical `response` and a typical `regressor`."""

    name: str
    priors: Mapping[str, Term]
    response: float = 1.0
    regressor: float = 1.0
    likeness: float = 0.0  # ρ

    def stack(self, regressors: Regressors, known: Names, shape: tuple[int, ...]) -> tuple[Names, Array]:
        """The terms in use and their values (lead, site, term), where an unknown value is 0.

        `known` are those of the evidence. A term that has never been anything but 0 is left out, which changes nothing.
        """
        kept = [term for term in known if term in regressors or not self._prior(term).optional]
        terms = [*kept, *(term for term in regressors if term not in kept)]
        stacked = np.empty((len(terms), *shape))
        for column, term in zip(stacked, terms, strict=True):
            column[:] = regressors.get(term, 0)
        stacked[~np.isfinite(stacked)] = 0
        used = [
            at for at, term in enumerate(terms) if at < len(kept) or self._prior(term).optional or stacked[at].any()
        ]
        stacked = stacked if len(used) == len(terms) else stacked[used]
        return tuple(terms[at] for at in used), np.ascontiguousarray(stacked.transpose(1, 2, 0))

    def solve(self, evidence: Evidence, terms: Names) -> Posterior:
        """The exact posterior of the regression on these terms."""
        evidence, count = evidence.led_by(terms), len(terms)
        block_sd, station_sd, expected, pure, _ = np.array(list(map(self._prior, terms)), float).reshape(count, 5).T
        unit = self.response / np.where(pure, 1.0, self.regressor)
        guesses = (unit * [block_sd, station_sd]) ** 2
        prior, departure = guesses * evidence.widening[:, :count]
        own, own_mean = evidence.solve_stations(departure)

        # With δ_s integrated out, a station tells θ: A = D⁻¹ − D⁻¹ P D⁻¹ and b = D⁻¹ P b_s.
        explained = len(own) * np.diag(departure) - own.sum(0)
        told = np.column_stack([explained / departure, own_mean.sum(0)]) / departure[:, None]
        # With ε integrated out, they tell less.
        crowding, design = self.likeness * max(evidence.stations - 1, 0), evidence.design(count) + np.diag(1e-6 / prior)
        ratio = np.linalg.solve(design + crowding * told[:, :-1], told)
        pooled, used = evidence.inherited.copy(), np.s_[:count, np.append(np.arange(count), -1)]
        known = pooled[used] + np.column_stack([np.diag(1 / prior), unit * expected / prior])
        pooled[used] += (discounted := design @ ratio)
        covariance = np.linalg.inv((known + discounted)[:, :-1])
        block = covariance @ (known + discounted)[:, -1]
        common = covariance - np.linalg.inv((known + told)[:, :-1])
        seeming = block + crowding * (ratio[:, -1] - ratio[:, :-1] @ block)
        departures = own_mean + np.tensordot(own, seeming / departure, 1) - seeming

        # MacKay's fixed point: squared departures over the number of them that the data determine.
        squares = np.array([(block - unit * expected) ** 2, (departures**2).sum(0)])
        determined = np.array([1 - covariance.diagonal() / prior, explained.diagonal() / departure])
        widening = evidence.widening.copy()
        widening[:, :count] = np.minimum((squares / guesses + GUESS_WORTH) / (determined + GUESS_WORTH), WIDEST)
        learned = replace(evidence, widening=widening, pooled=pooled)
        return Posterior(terms, block, covariance, common, block + departures, own, departure, learned)

    def _prior(self, term: str) -> Term:
        return self.priors[term.partition(":")[0]]
