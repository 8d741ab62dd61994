"""Every score of some forecasts: overall, and by lead, station, season and what was forecast."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.core.naming import Names
from calibrator.core.variables import Variable
from calibrator.models.draws import seeded
from calibrator.verify.datasets import RAW, Forecasts, Observations
from calibrator.verify.joint import energy_score, variogram_score
from calibrator.verify.marginal import brier_scores, distribution_scores, in_percent, is_zero, point_scores, zero_scores
from calibrator.verify.pairing import LEVEL_EDGES, Case, Pairing
from calibrator.verify.rules import BINS
from calibrator.verify.skill import Periods, skill

BREAKDOWNS = ("lead", "station", "season", "level", "zero_probability")
SEASONS = ("DJF", "MAM", "JJA", "SON")
LEVEL_NAMES, TENTHS = (
    [f"{low}-{high}%" for low, high in pairwise(edges)] for edges in (LEVEL_EDGES, range(0, 101, 100 // BINS))
)
USUAL_REFERENCES = (RAW, "climatology")
JOINT_SCORES = {"energy_score": energy_score, "variogram_score": variogram_score}
FIRST_COLUMNS = ("pairs", "missed", "crps", "skill", "skill_lower", "skill_upper")


def verify(
    forecasts: Forecasts,
    observations: Observations,
    *,
    variable: str | None = None,
    reference: str | None = None,
    by: str | Sequence[str] = (),
    start: Time | None = None,
    end: Time | None = None,
    thresholds: Sequence[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Score published stores, and any raw ensemble mean as "nwp", on the hours and stations that all of them forecast.

    Rows are indexed by (by, group, forecast): first ("all", "all"), then each group of the breakdowns that `by` asks
    for. `skill` is 1 − CRPS / the CRPS of `reference`, by default "nwp" or else "climatology". The `variable` is by
    default the stores' own, and the `thresholds` of the Brier scores its events. Lazy datasets are read a few cycles at
    a time.

    >>> scores = verify(xr.open_zarr("published/adaptive.zarr"), observations, by=["lead"])
    >>> scores.loc["lead"].crps.unstack().plot()
    """
    first, last = (None if time is None else parse_hour(time) for time in (start, end))
    pairing = Pairing(forecasts, observations, variable, first, last)
    pairing.require(Names.of(pairing.variable).mean)
    events = pairing.variable.events if thresholds is None else thresholds
    board = Scoreboard(pairing, breakdowns(by), reference, events, JOINT_SCORES)
    for case in pairing:
        board.add(case)
        if progress:
            progress(pairing.origins.index(case.origin) + 1, len(pairing.origins))
    return board.table()


def breakdowns(by: str | Sequence[str]) -> list[str]:
    keys = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    if unknown := [key for key in keys if key not in BREAKDOWNS]:
        raise SettingsError(f"scores cannot be split by {unknown[0]!r}; choose from {', '.join(BREAKDOWNS)}")
    return keys


JointScores = Mapping[str, Callable[[Array, Array], float]]


class Scoreboard:
    """The running sums behind the table of `verify`. Their size does not grow with the number of cycles."""

    def __init__(
        self, pairing: Pairing, by: Sequence[str], reference: str | None, events: Sequence[float], joint: JointScores
    ) -> None:
        names = pairing.names
        if reference is not None and reference not in names:
            why = f"no weather model forecasts {pairing.variable.name} itself, so " * (reference == RAW)
            raise SettingsError(
                f"{why}the reference {reference!r} is not among the forecasts; choose from {', '.join(names)}"
            )
        self.reference = reference or next((name for name in USUAL_REFERENCES if name in names), None)
        self.scored: list[int] = []  # origins
        self._pairing, self._events, periods = pairing, events, Periods(pairing.origins)
        groupings = {key: _grouping(key, pairing) for key in ("all", *by)}
        self._sums = {key: {name: _Sums(own, periods, joint) for name in names} for key, own in groupings.items()}

    def add(self, case: Case) -> None:
        terms = {name: _terms(case, name, self._pairing.variable, self._events) for name in case.forecasts}
        reference = terms[self.reference]["crps"] if self.reference else np.full(case.counted.sum(), np.nan)
        for sums in self._sums.values():
            for name, own in sums.items():
                own.add(case, name, terms[name], reference)
        if case.counted.any():
            self.scored.append(case.origin)

    def table(self) -> pd.DataFrame:
        if not self.scored:
            raise self._pairing.nothing_to_score()
        table = pd.concat({key: _table(own) for key, own in self._sums.items()}, names=["by", "group", "forecast"])
        variable = self._pairing.variable
        table.attrs = {
            "variable": variable.name,
            "units": variable.units,
            **({"accumulation_hours": self._pairing.summed_hours} if variable.is_sum else {}),
            "reference": self.reference,
            "cycles": len(self.scored),
            "first_cycle": format_hour(self.scored[0]),
            "last_cycle": format_hour(self.scored[-1]),
        }
        return table


def _terms(case: Case, name: str, variable: Variable, events: Sequence[float]) -> dict[str, Array]:
    """By score, the term of each pair that counts."""
    observed, forecast = case.observed[case.counted], case.forecasts[name]
    mean, chance = forecast.mean[case.counted], _zero_chance(case, name, variable)
    if name == RAW:
        terms = point_scores(mean, mean, observed)
        exceeding = {value: (mean > value).astype(float) for value in events}
    else:
        margins = case.margins(name)
        terms = distribution_scores(margins, mean, observed, margins.pit(observed, seeded(case.origin)))
        exceeding = {value: 1 - margins.cdf(np.full(len(observed), value)) for value in events}
    if chance is not None:
        word = Names.of(variable).zero.removesuffix("_probability")
        terms |= zero_scores(word, chance[case.counted], is_zero(observed, forecast.zero_below))
    terms |= brier_scores(exceeding, observed)
    return terms if case.capacities is None else terms | in_percent(terms, case.capacities)


def _zero_chance(case: Case, name: str, variable: Variable) -> Array | None:
    forecast = case.forecasts[name]
    if name == RAW and variable.zero_below is not None:
        return is_zero(forecast.mean, forecast.zero_below).astype(float)
    return forecast.zero


class _Grouping(NamedTuple):
    labels: Sequence[Any] | pd.Index
    place: Callable[[Case, str], ArrayLike]  # of each (lead, station) of a forecast, among the labels


def _grouping(by: str, pairing: Pairing) -> _Grouping:
    def tenth(case: Case, name: str) -> ArrayLike:
        chance = np.nan_to_num(np.asarray(_zero_chance(case, name, pairing.variable)))
        return (BINS * chance).astype(int).clip(0, BINS - 1)

    match by:
        case "lead":
            return _Grouping(pairing.leads, lambda *_: np.arange(len(pairing.leads))[:, None])
        case "station":
            return _Grouping(pairing.stations, lambda *_: np.arange(len(pairing.stations)))
        case "season":
            return _Grouping(SEASONS, lambda case, _: int(format_hour(case.origin)[5:7]) % 12 // 3)
        case "level":
            edges = pairing.level_edges()
            return _Grouping(LEVEL_NAMES, lambda case, name: case.level(name, edges[name]))
        case "zero_probability":
            if pairing.variable.zero_below is None:
                raise SettingsError(f"{pairing.variable.name} has no mass at zero, so scores cannot be split by it")
            pairing.require(Names.of(pairing.variable).zero)
            return _Grouping(TENTHS, tenth)
    return _Grouping(["all"], lambda *_: 0)


class _Sums:
    """One forecast's running sums, by group."""

    def __init__(self, grouping: _Grouping, periods: Periods, joint: JointScores) -> None:
        self.grouping, self.periods, self.joint, size = grouping, periods, joint, len(grouping.labels)
        self.totals: dict[str, Array] = defaultdict(lambda: np.zeros(size))
        self.vectors = {score: np.zeros(size) for score in joint}  # how many were scored
        self.pairs, self.missed = np.zeros((2, size), dtype=np.int64)
        self.compared = np.zeros((2, periods.count, size))  # its CRPS and the reference's, where both have one

    def add(self, case: Case, name: str, terms: dict[str, Array], reference: Array) -> None:
        groups, size = np.broadcast_to(self.grouping.place(case, name), case.observed.shape), len(self.pairs)
        self.missed += np.bincount(groups[case.missed[name]], minlength=size)
        scored = case.counted & ~case.missed[name]  # the raw forecast alone may lack some
        if not (held := scored[case.counted]).all():
            terms, reference = {score: values[held] for score, values in terms.items()}, reference[held]
        own, both = groups[scored], np.isfinite(reference)
        self.pairs += np.bincount(own, minlength=size)
        for score, values in terms.items():
            self.totals[score] += np.bincount(own, values, size)
        for by_period, crps in zip(self.compared, (terms["crps"], reference), strict=True):
            by_period[self.periods.of_origin[case.origin]] += np.bincount(own[both], crps[both], size)
        if self.joint:
            self._add_joint(own, case.forecasts[name].members[scored], case.observed[scored])

    def columns(self) -> dict[str, NDArray[Any]]:
        with np.errstate(invalid="ignore"):
            names = dict.fromkeys([*self.totals, *self.joint])
            means = {score: self.totals[score] / self.vectors.get(score, self.pairs) for score in names}
        roots = {score: np.sqrt(mean) for score, mean in means.items() if score.startswith("rmse")}
        estimates = skill(self.compared[0], self.compared[1], self.periods.block)
        skills = dict(zip(("skill", "skill_lower", "skill_upper"), estimates, strict=True))
        return means | roots | skills | {"pairs": self.pairs, "missed": self.missed}

    def _add_joint(self, groups: NDArray[np.intp], members: Array, observed: Array) -> None:
        for group, rows in _rows_by_group(groups):
            for score, rule in self.joint.items():
                if np.isfinite(value := rule(members[rows], observed[rows])):
                    self.totals[score][group] += value
                    self.vectors[score][group] += 1


def _rows_by_group(groups: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    order = np.argsort(groups, kind="stable")
    present, starts = np.unique(groups[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts)[1:], strict=True)


def _table(sums: dict[str, _Sums]) -> pd.DataFrame:
    """Indexed by (group, forecast), without the groups that were never observed."""
    parts = [
        pd.DataFrame({"group": pd.Series(list(own.grouping.labels), dtype=object), "forecast": name, **own.columns()})
        for name, own in sums.items()
    ]
    table = pd.concat(parts).sort_index(kind="stable").set_index(["group", "forecast"])
    table = table[table.groupby("group", sort=False)["missed"].transform("sum") + table["pairs"] > 0]
    last = [column for column in table if str(column).startswith("pit_")]
    return table[[*FIRST_COLUMNS, *(column for column in table if column not in (*FIRST_COLUMNS, *last)), *last]]
