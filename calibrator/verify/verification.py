"""Every score of some forecasts: overall, and by lead, station and season."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.draws import seeded
from calibrator.verify.joint import energy_score, variogram_score
from calibrator.verify.marginal import brier_scores, distribution_scores, point_scores
from calibrator.verify.pairing import MEAN, MEMBERS, RAW, Case, Forecasts, Observations, Pairing
from calibrator.verify.skill import Periods, skill

BREAKDOWNS = ("lead", "station", "season")
SEASONS = ("DJF", "MAM", "JJA", "SON")
THRESHOLDS = (2.0, 5.0, 10.0)  # m/s
JOINT_SCORES = {"energy_score": energy_score, "variogram_score": variogram_score}
FIRST_COLUMNS = ("pairs", "missed", "crps", "skill", "skill_lower", "skill_upper")


def verify(
    forecasts: Forecasts,
    observations: Observations,
    *,
    reference: str = RAW,
    by: str | Sequence[str] = (),
    start: Time | None = None,
    end: Time | None = None,
    thresholds: Sequence[float] = THRESHOLDS,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Score published stores, and the raw ensemble mean as "nwp", on the hours and stations that all of them forecast.

    Rows are indexed by (by, group, forecast): first ("all", "all"), then each lead, station or season that `by` asks
    for. `skill` is 1 − CRPS / the CRPS of `reference`. Lazy datasets are read a few cycles at a time.

    >>> scores = verify(xr.open_zarr("published/adaptive.zarr"), observations, by=["lead"])
    >>> scores.loc["lead"].crps.unstack().plot()
    """
    first, last = (None if time is None else parse_hour(time) for time in (start, end))
    pairing = Pairing(forecasts, observations, [MEAN], first, last)
    names = pairing.names
    if reference not in names:
        raise SettingsError(f"the reference {reference!r} is not among the forecasts; choose from {', '.join(names)}")
    periods = Periods(pairing.origins)
    sums = {key: {name: _Sums(key, pairing, periods) for name in names} for key in ("all", *breakdowns(by))}
    scored = []
    for case in pairing:
        for name in names:
            terms = _terms(case, name, thresholds)
            for own in sums.values():
                own[name].add(case, name, terms)
        if case.counted.any():
            scored.append(case.origin)
        if progress:
            progress(pairing.origins.index(case.origin) + 1, len(pairing.origins))
    if not scored:
        raise pairing.nothing_to_score()
    table = pd.concat({key: _table(own, reference) for key, own in sums.items()}, names=["by", "group", "forecast"])
    period = {"cycles": len(scored), "first_cycle": format_hour(scored[0]), "last_cycle": format_hour(scored[-1])}
    table.attrs = {"reference": reference, **period}
    return table


def breakdowns(by: str | Sequence[str]) -> list[str]:
    keys = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    if unknown := [key for key in keys if key not in BREAKDOWNS]:
        raise SettingsError(f"scores cannot be split by {unknown[0]!r}; choose from {', '.join(BREAKDOWNS)}")
    return keys


def _terms(case: Case, name: str, thresholds: Sequence[float]) -> dict[str, Array]:
    """By score, the term of each pair that counts."""
    observed = case.observed[case.counted]
    if name == RAW:
        raw = case.raw[case.counted]
        calm = (raw <= CALM_THRESHOLD).astype(float)
        exceeding = {speed: (raw > speed).astype(float) for speed in thresholds}
        return point_scores(raw, raw, observed) | brier_scores(calm, exceeding, observed)
    margins = case.margins(name)
    exceeding = {speed: 1 - margins.cdf(np.full(len(observed), speed)) for speed in thresholds}
    pit = margins.pit(observed, seeded(case.origin))
    scores = distribution_scores(margins, case.forecasts[name][MEAN][case.counted], observed, pit)
    return scores | brier_scores(margins.calm, exceeding, observed)


class _Sums:
    """One forecast's running sums, by group. Their size does not grow with the number of cycles."""

    def __init__(self, by: str, pairing: Pairing, periods: Periods) -> None:
        groups: dict[str, Any] = {"all": ["all"], "lead": pairing.leads, "station": pairing.stations, "season": SEASONS}
        self.by, self.labels, self.periods = by, list(groups[by]), periods
        self.totals: dict[str, Array] = defaultdict(lambda: np.zeros(len(self.labels)))
        self.vectors = {score: np.zeros(len(self.labels)) for score in JOINT_SCORES}  # how many were scored
        self.pairs, self.missed = np.zeros((2, len(self.labels)), dtype=np.int64)
        self.crps_by_period = np.zeros((periods.count, len(self.labels)))

    def add(self, case: Case, name: str, terms: dict[str, Array]) -> None:
        groups, counted, size = self._groups(case), case.counted, len(self.labels)
        own = groups[counted]
        self.pairs += np.bincount(own, minlength=size)
        if name != RAW:
            self.missed += np.bincount(groups[case.missed[name]], minlength=size)
        for score, values in terms.items():
            self.totals[score] += np.bincount(own, values, size)
        self.crps_by_period[self.periods.of_origin[case.origin]] += np.bincount(own, terms["crps"], size)

        members = (case.raw[..., None] if name == RAW else case.forecasts[name][MEMBERS])[counted]
        observed = case.observed[counted]
        for group, rows in _rows_by_group(own):
            for score, rule in JOINT_SCORES.items():
                if np.isfinite(value := rule(members[rows], observed[rows])):
                    self.totals[score][group] += value
                    self.vectors[score][group] += 1

    def means(self) -> dict[str, NDArray[Any]]:
        with np.errstate(invalid="ignore"):
            names = dict.fromkeys([*self.totals, *JOINT_SCORES])
            means = {score: self.totals[score] / self.vectors.get(score, self.pairs) for score in names}
        return means | {"rmse": np.sqrt(means["rmse"]), "pairs": self.pairs, "missed": self.missed}

    def _groups(self, case: Case) -> NDArray[np.intp]:
        leads, stations = np.indices(case.observed.shape)
        month = int(format_hour(case.origin)[5:7])
        group = {"all": 0, "lead": leads, "station": stations, "season": month % 12 // 3}[self.by]
        return np.broadcast_to(np.asarray(group), leads.shape)


def _rows_by_group(groups: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    order = np.argsort(groups, kind="stable")
    present, starts = np.unique(groups[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts)[1:], strict=True)


def _table(sums: dict[str, _Sums], reference: str) -> pd.DataFrame:
    """Indexed by (group, forecast), without the groups that were never observed."""
    parts = []
    for name, own in sums.items():
        estimates = skill(own.crps_by_period, sums[reference].crps_by_period, own.periods.block)
        columns = own.means() | dict(zip(("skill", "skill_lower", "skill_upper"), estimates, strict=True))
        parts.append(pd.DataFrame({"group": pd.Series(own.labels, dtype=object), "forecast": name, **columns}))
    table = pd.concat(parts).sort_index(kind="stable").set_index(["group", "forecast"])
    table = table[table.groupby("group", sort=False)["missed"].transform("sum") + table["pairs"] > 0]
    last = [column for column in table if str(column).startswith("pit_")]
    return table[[*FIRST_COLUMNS, *(column for column in table if column not in (*FIRST_COLUMNS, *last)), *last]]
