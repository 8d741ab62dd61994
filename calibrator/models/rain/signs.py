"""What the weather models say of rain at some places, boiled down to a few named columns (published lead, site)."""

from dataclasses import dataclass

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.names import Names, by_name, names_in, stored
from calibrator.models.interface import Outlook, Runs, State
from calibrator.models.rain.law import DRY_BELOW, POWER

FRESH_HOURS, LAGGED_HOURS = 8.0, 48.0  # two ways to discount a run by its age
REGION_KM = 100.0
LATEST_HOURS = 3.0  # how long the last reading says anything
PROBATION_DAYS = 20.0  # a weather model that joins has half its say after so many
OWN_FIELDS = ("root", "wet")


@dataclass(frozen=True)
class Columns:
    """Every column that a block has had, in order of appearance, so that rows keep their meaning while they wait."""

    names: Names
    sums: Array  # (3, column): the days for which each was known, and over them its sum and sum of squares

    @classmethod
    def of(cls, state: State) -> "Columns":
        return cls(names_in(state, "columns"), state.get("column_sums", np.zeros((3, 0))))

    @property
    def state(self) -> State:
        return {"columns": stored(self.names), "column_sums": self.sums}

    def including(self, signs: dict[str, Array], days: float) -> "Columns":
        names = tuple(dict.fromkeys([*self.names, *signs]))
        sums = by_name(self.sums, self.names, names).copy()
        for name, values in signs.items():
            if (known := values[np.isfinite(values)]).size:
                sums[:, names.index(name)] += days * np.array([1, known.mean(), np.mean(known**2)])
        return Columns(names, sums)

    def days(self, name: str) -> float:
        return float(self.sums[0, self.names.index(name)]) if name in self.names else 0.0

    def standardised(self, name: str, values: Array) -> Array:
        if not (days := self.days(name)):
            return np.zeros(1)
        _, mean, square = self.sums[:, self.names.index(name)] / days
        return np.clip((values - mean) / np.sqrt(max(square - mean**2, 0) + 1e-12 * square + 1e-30), -3, 3)


def read_signs(where: Outlook, block: Outlook, columns: Columns, latest: Array | float) -> dict[str, Array]:
    """At the places of `where`, among the block's stations, with their `latest` reading. Amounts are to the `POWER`."""
    signs = _consensus(where, columns)
    amount, step = signs["amount"], where.step_hours
    leads = (where.hours - where.origin)[where.published]
    apart = leads - leads[:, None]
    near, wide = (np.exp(-0.5 * (apart / hours) ** 2) for hours in (max(step, 2), max(2 * step, 9)))
    around = amount if where is block else _consensus(block, columns)["amount"]
    closeness = np.exp(-block.sites.distances(where.sites) / REGION_KM)
    signs |= {
        "near": _departure(near, amount, amount),
        "wide": _departure(wide, amount, amount),
        "earlier": _departure(near * (apart <= 0), amount, amount),
        "region": _departure(closeness.T, around.T, amount.T).T,
        "latest": np.exp((1 - leads[:, None]) / LATEST_HOURS) * (np.log1p(latest**POWER) - np.log1p(amount[:1])),
    }
    predictors = sorted({name for runs in where.weather.values() for name in runs.fields} - set(OWN_FIELDS))
    return signs | {f"predictor:{name}": where.pooled(name)[where.published] for name in predictors}


def _consensus(outlook: Outlook, columns: Columns) -> dict[str, Array]:
    """A mean of the weather models that are present, and each one's departure from it; NaN where it is absent."""
    own = {name: _of_one(runs, outlook.published) for name, runs in outlook.weather.items()}
    trust, age, root, lagged, wet, total = np.stack(list(own.values()), axis=1)
    days = np.array([columns.days(f"model:{name}") + 1 for name in own])[:, None, None]
    trust = trust * days / (days + PROBATION_DAYS)

    def mean(values: Array) -> Array:
        return _weighted(trust, values)

    amounts = root ** (2 * POWER)
    signs = {
        "amount": (amount := mean(amounts)),
        "older": mean(lagged ** (2 * POWER)) - amount,
        "wet": mean(wet),
        "spread": np.sqrt(np.maximum(mean(total) - mean(lagged) ** 2, 0)),
        "age": mean(age),
    }
    return signs | {f"model:{name}": values - amount for name, values in zip(own, amounts, strict=True)}


def _of_one(runs: Runs, leads: slice) -> Array:
    """(6, lead, site): its say before anything is learned, its age, its root two ways, its wet share and its total."""
    members, guess = runs.members[:, leads], runs.guess[:, leads].astype(float)
    root, wet = (
        runs.fields[name][:, leads] if name in runs.fields else alone
        for name, alone in zip(OWN_FIELDS, (np.sqrt(guess), guess >= DRY_BELOW), strict=True)
    )
    ages = runs.ages[:, None, None]
    fresh, lagged = (np.exp(-np.minimum(ages / hours, 600)) * (members > 0) for hours in (FRESH_HOURS, LAGGED_HOURS))
    trust = (lagged * members / (members + 3)).max(axis=0, initial=0)
    by_weights = (fresh, ages), (fresh, root), (lagged, root), (lagged, wet), (lagged, guess)
    return np.array([trust, *(_weighted(*pair) for pair in by_weights)])


def _weighted(weights: Array, values: Array) -> Array:
    """The mean along the first axis; NaN without any weight."""
    total = weights.sum(axis=0)
    return np.where(weights > 0, weights * values, 0).sum(axis=0) / np.where(total > 0, total, np.nan)


def _departure(weights: Array, values: Array, own: Array) -> Array:
    """The weighted mean of the known values, less `own`. With no weight to speak of, it is 0."""
    known = np.isfinite(values)
    total = weights @ known
    return (weights @ np.where(known, values, 0) - total * own) / (total + 0.01)
