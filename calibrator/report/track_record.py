"""How earlier cycles fared: the scores and histograms that the page and the plots both draw."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.core.naming import Names
from calibrator.core.variables import Variable
from calibrator.models.draws import seeded
from calibrator.verify.criteria import rank_histogram
from calibrator.verify.datasets import RAW, Forecasts, Observations, by_name
from calibrator.verify.pairing import Case, Pairing
from calibrator.verify.rules import BINS
from calibrator.verify.verification import Scoreboard

HISTOGRAMS = {"pit": "PIT", "rank": "Rank, each step", "mean_rank": "Rank, station means"}
Histograms = dict[str, NDArray[np.int64]]  # counts, by kind


@dataclass(frozen=True)
class Record:
    variable: Variable
    origins: list[int]
    reference: str | None
    table: pd.DataFrame  # as `verify` gives it, by lead, level and any zero probability
    histograms: dict[str, Histograms]  # by model

    @property
    def scores(self) -> dict[str, dict[str, float]]:
        """By forecast, with any raw one last."""
        rows = self.table.xs("all", level="by").droplevel("group")
        return {str(name): {str(score): value for score, value in row.items()} for name, row in rows.iterrows()}

    @property
    def unit(self) -> str:
        """Of `crps_by_lead`."""
        return "% of capacity" if "crps_percent" in self.table else self.variable.symbol

    @property
    def crps_by_lead(self) -> pd.DataFrame:
        """A column for each forecast; in per cent of capacity, where there is one."""
        score = "crps_percent" if "crps_percent" in self.table else "crps"
        return self.table.xs("lead", level="by")[score].unstack()[list(self.scores)]

    def groups(self, by: str) -> dict[str, pd.DataFrame]:
        """By model, the groups of a breakdown in which it has pairs; nothing if there is no such breakdown."""
        rows = self.table[(self.table.index.get_level_values("by") == by) & (self.table.pairs > 0)].reset_index()
        return {name: rows[rows.forecast == name].set_index("group") for name in self.histograms if len(rows)}


def track_record(forecasts: Forecasts, observations: Observations, variable: str | None = None) -> Record:
    """Raises an `InputError` if nothing can be scored."""
    pairing = Pairing(forecasts, observations, variable)
    has_zero = all(Names.of(pairing.variable).zero in store for store in by_name(forecasts).values())
    board = Scoreboard(pairing, ["lead", "level", *["zero_probability"] * has_zero], None, (), {})
    ranks: dict[str, Histograms] = defaultdict(lambda: defaultdict(lambda: np.zeros(BINS, np.int64)))
    for case in pairing:
        board.add(case)
        for name in (name for name in case.forecasts if name != RAW):
            for kind, counts in _ranks(case, name).items():
                ranks[name][kind] += counts
    table = board.table()
    overall = table.xs("all", level="by").droplevel("group")
    pit = overall.filter(like="pit_").mul(overall.pairs, axis=0).round()
    histograms = {name: {"pit": pit.loc[name].to_numpy(np.int64), **own} for name, own in ranks.items()}
    return Record(pairing.variable, board.scored, board.reference, table, histograms)


def _ranks(case: Case, name: str) -> Histograms:
    """The ranks of each station's mean over its observed hours test what the PIT cannot: coherence in time."""
    members, counted, random = case.forecasts[name].members, case.counted, seeded(case.origin)
    observed = case.observed.astype(members.dtype)  # so that a reading at capacity ties with the scenarios there
    hours = np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
    means = members.sum(axis=0, where=counted[..., None], dtype=float).T / hours
    return {
        "rank": rank_histogram(np.moveaxis(members, -1, 0), observed, random),
        "mean_rank": rank_histogram(means, np.nansum(observed, axis=0, dtype=float) / hours, random),
    }
