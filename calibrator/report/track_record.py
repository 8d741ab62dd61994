"""How earlier cycles fared: the scores and histograms that the page and the plots both draw."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.models.draws import seeded
from calibrator.verify.criteria import rank_histogram
from calibrator.verify.marginal import Margins
from calibrator.verify.pairing import MEMBERS, RAW, Case, Forecasts, Observations, Pairing
from calibrator.verify.rules import BINS
from calibrator.verify.tally import Tally

HISTOGRAMS = {"pit": "PIT", "rank": "Rank, hourly", "mean_rank": "Rank, station means"}
Histograms = dict[str, NDArray[np.int64]]  # counts, by kind


@dataclass(frozen=True)
class Record:
    """Every forecast, with the raw one last, is scored on the same pairs."""

    origins: list[int]
    crps_by_lead: pd.DataFrame  # a column for each forecast
    scores: dict[str, dict[str, float]]
    histograms: dict[str, Histograms]  # by model


def track_record(forecasts: Forecasts, observations: Observations) -> Record:
    """Raises an `InputError` if nothing can be scored."""
    pairing = Pairing(forecasts, observations)
    losses, pairs = {name: np.zeros(len(pairing.leads)) for name in pairing.names}, np.zeros(len(pairing.leads))
    tallies: dict[str, Tally] = defaultdict(Tally)
    histograms: dict[str, Histograms] = defaultdict(lambda: {kind: np.zeros(BINS, np.int64) for kind in HISTOGRAMS})
    origins = []
    for case in pairing:
        if not case.counted.any():
            continue
        origins.append(case.origin)
        observed, leads = case.observed[case.counted], np.nonzero(case.counted)[0]
        for name in case.forecasts:
            margins = case.margins(name)
            losses[name] += np.bincount(leads, margins.crps(observed), len(pairs))
            tallies[name] += Tally.of(margins.quantiles, margins.levels, observed)
            for kind, counts in _histograms(case, name, margins).items():
                histograms[name][kind] += counts
        losses[RAW] += np.nansum(np.abs(case.raw - case.observed), axis=1)
        pairs += case.counted.sum(axis=1)
    if not origins:
        raise pairing.nothing_to_score()
    by_lead = pd.DataFrame(losses, pairing.leads).div(np.where(pairs, pairs, np.nan), axis=0)
    raw_error = float(losses[RAW].sum() / pairs.sum())
    scores = {name: tally.scores() for name, tally in tallies.items()} | {RAW: {"crps": raw_error, "mae": raw_error}}
    return Record(origins, by_lead, scores, dict(histograms))


def _histograms(case: Case, name: str, margins: Margins) -> Histograms:
    """The ranks of each station's mean over its observed hours test what the PIT cannot: coherence in time."""
    members, observed, counted = case.forecasts[name][MEMBERS], case.observed, case.counted
    random = seeded(case.origin)
    hours = np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
    means = members.sum(axis=0, where=counted[..., None]).T / hours
    return {
        "pit": np.histogram(margins.pit(observed[counted], random).clip(0, 1), BINS, (0, 1))[0],
        "rank": rank_histogram(np.moveaxis(members, -1, 0), observed, random),
        "mean_rank": rank_histogram(means, np.nansum(observed, axis=0) / hours, random),
    }
