"""The numbers behind each chart, from published stores. The page and the plots both draw these."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.errors import SettingsError
from calibrator.hours import format_hour, to_times
from calibrator.models.draws import seeded
from calibrator.models.interface import Array
from calibrator.verify.criteria import rank_histogram
from calibrator.verify.marginal import PIT_BINS, Margins
from calibrator.verify.pairing import CALM, MEMBERS, QUANTILES, RAW, RAW_SPEED, Pairing, labelled
from calibrator.verify.tally import Tally

PAST_HOURS = 48
FAN_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
HISTOGRAMS = {"pit": "PIT", "rank": "Rank, hourly", "mean_rank": "Rank, station means"}
PARAMETERS = {"lambda": "λ, the Box-Cox power", "phi": "φ, the decay of correlation (per km)"}


@dataclass(frozen=True)
class Record:
    """How earlier cycles fared. Every forecast, with the raw one last, is scored on the same pairs."""

    origins: list[int]
    crps_by_lead: pd.DataFrame  # a column for each forecast
    scores: dict[str, dict[str, float]]
    histograms: dict[str, dict[str, NDArray[np.int64]]]  # counts, by model and kind


def chosen_origin(origins: list[int], wanted: int | None, name: str) -> int:
    """The cycle asked for, or else the newest."""
    if wanted is not None and wanted not in origins:
        span = f"{format_hour(min(origins))} to {format_hour(max(origins))}"
        raise SettingsError(f"{name} has no cycle {format_hour(wanted)}; its cycles run from {span}")
    return max(origins) if wanted is None else wanted


def fan(store: xr.Dataset, origin: int, hours: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Quantiles (hour, station, level) and the raw forecast (hour, station), from a `labelled` store.

    Hours after the origin are this cycle's. Each earlier hour has the newest forecast that was made of it.
    """
    leads = store.lead_time.values
    quantiles = np.full((len(hours), store.sizes["station"], len(FAN_LEVELS)), np.nan, dtype=np.float32)
    raw = quantiles[..., 0].copy()
    cycles = store[[QUANTILES, RAW_SPEED]].sel(init_time=slice(hours[0] - leads.max(), origin))
    levels = np.searchsorted(cycles["quantile"].values, np.array(FAN_LEVELS) - 1e-9)
    for row, start in enumerate(cycles.init_time.values):
        valid = start + leads
        shown = (valid >= hours[0]) & (valid <= (hours[-1] if start == origin else origin))
        quantiles[valid[shown] - hours[0]] = cycles.variables[QUANTILES][row].values[..., levels][shown]
        raw[valid[shown] - hours[0]] = cycles.variables[RAW_SPEED][row].values[shown]
    return quantiles, raw


def track_record(pairing: Pairing) -> Record | None:
    """None until something can be scored. The pairing needs calms and scenarios."""
    names = [*pairing.levels, RAW]
    losses, pairs = np.zeros((len(names), len(pairing.leads))), np.zeros(len(pairing.leads))
    tallies: dict[str, Tally] = defaultdict(Tally)
    histograms = {name: {kind: np.zeros(PIT_BINS, np.int64) for kind in HISTOGRAMS} for name in pairing.levels}
    origins = []
    for case in pairing:
        counted = np.isfinite(case.observed)
        if not counted.any():
            continue
        origins.append(case.origin)
        observed, leads = case.observed[counted], np.nonzero(counted)[0]
        for number, (name, values) in enumerate(case.forecasts.items()):
            margins = Margins(pairing.levels[name], values[QUANTILES][counted], values[CALM][counted])
            losses[number] += np.bincount(leads, margins.crps(observed), len(pairs))
            tallies[name] += Tally.of(margins.quantiles, margins.levels, observed)
            for kind, counts in _histograms(margins, values[MEMBERS], case.observed, seeded(case.origin)).items():
                histograms[name][kind] += counts
        losses[-1] += np.nansum(np.abs(case.raw - case.observed), axis=1)
        pairs += counted.sum(axis=1)
    if not origins:
        return None
    by_lead = pd.DataFrame((losses / np.where(pairs, pairs, np.nan)).T, pairing.leads, names)
    raw_error = float(losses[-1].sum() / pairs.sum())
    scores = {name: tally.scores() for name, tally in tallies.items()} | {RAW: {"crps": raw_error, "mae": raw_error}}
    return Record(origins, by_lead, scores, histograms)


def parameter_history(store: xr.Dataset) -> dict[str, pd.DataFrame]:
    """For each of λ and φ that the model has: its lowest, median and highest value over the blocks, by cycle."""
    store = labelled(store, ["provenance"])
    rows: dict[str, dict[Any, Any]] = defaultdict(dict)
    for time, text in zip(to_times(store.init_time.values), store.provenance.values, strict=True):
        blocks = json.loads(text).get("parameters", [])
        for name in PARAMETERS:
            if values := [block[name] for block in blocks if name in block]:
                rows[name][time] = min(values), np.median(values), max(values)
    return {name: pd.DataFrame.from_dict(own, "index", columns=["low", "median", "high"]) for name, own in rows.items()}


def spread_out(count: int, most: int) -> NDArray[np.intp]:
    """At most so many of `count` places, evenly spaced, with the last always among them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(np.intp))


def _histograms(margins: Margins, members: Array, observed: Array, random: np.random.Generator) -> dict[str, Any]:
    """The ranks of each station's mean over its observed hours test what the PIT cannot: coherence in time."""
    counted = np.isfinite(observed)
    hours = np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
    means = members.sum(axis=0, where=counted[..., None]).T / hours
    return {
        "pit": np.histogram(margins.pit(observed[counted], random).clip(0, 1), PIT_BINS, (0, 1))[0],
        "rank": rank_histogram(np.moveaxis(members, -1, 0), observed, random),
        "mean_rank": rank_histogram(means, np.nansum(observed, axis=0) / hours, random),
    }
