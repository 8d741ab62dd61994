"""The fans and the parameters' histories, from published stores. The page and the plots both draw these."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import SettingsError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.naming import Names
from calibrator.core.variables import Variable
from calibrator.verify.datasets import capacity_of, labelled, levels_of
from calibrator.verify.rules import at_levels

PAST_HOURS = 48
PAST_STEPS = 7  # if those are longer, up to a week
FAN_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
PARAMETERS = {"lambda": "λ, the Box-Cox power", "phi": "φ, the decay of correlation (per km)"}


def chosen_origin(origins: list[int], wanted: int | None, name: str) -> int:
    """The cycle asked for, or else the newest."""
    if wanted is not None and wanted not in origins:
        span = f"{format_hour(min(origins))} to {format_hour(max(origins))}"
        raise SettingsError(f"{name} has no cycle {format_hour(wanted)}; its cycles run from {span}")
    return max(origins) if wanted is None else wanted


def fan_hours(origin: int, leads: NDArray[np.int64]) -> NDArray[np.int64]:
    """The times of a fan chart: the cycle's steps, and some before the origin."""
    step = int(np.gcd.reduce(leads))
    past = max(PAST_HOURS // step, min(PAST_STEPS, 24 * PAST_STEPS // step), 1)
    return origin + step * np.arange(1 - past, leads.max() // step + 1)


def fan(
    store: xr.Dataset, variable: Variable, origin: int, hours: NDArray[np.int64]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Quantiles (hour, station, level) and any raw forecast (hour, station), from a `labelled` store.

    Hours after the origin are this cycle's. Each earlier hour has the newest forecast that was made of it.
    """
    names, leads, levels = Names.of(variable), store.lead_time.values, levels_of(store, FAN_LEVELS)
    store = store[[name for name in (names.quantile, names.raw) if name in store]]
    quantiles = np.full((len(hours), store.sizes["station"], len(FAN_LEVELS)), np.nan, dtype=np.float32)
    raw = quantiles[..., 0].copy()
    starts = store.init_time.values
    for start in np.sort(starts[(starts >= hours[0] - leads.max()) & (starts <= origin)]):
        cycle = store.sel(init_time=start).compute().transpose("lead_time", "station", ...)
        rows = pd.Index(hours).get_indexer(start + leads)
        shown = (rows >= 0) & ((start == origin) | (start + leads <= origin))
        quantiles[rows[shown]] = at_levels(cycle[names.quantile].values, levels, FAN_LEVELS)[shown]
        if names.raw in cycle:
            raw[rows[shown]] = cycle[names.raw].values[shown]
    return quantiles, raw


def map_values(cycle: xr.DataArray, variable: Variable) -> NDArray[Any]:
    """What colours each station, from a sum's means or else from the medians, by lead."""
    if variable.is_sum:
        return cycle.sum("lead_time", min_count=1).values
    capacity = capacity_of(cycle.to_dataset(), variable)
    return cycle.mean("lead_time").values * (1 if capacity is None else 100 / capacity)


def map_caption(variable: Variable) -> tuple[str, str]:
    """What `map_values` are, and their unit."""
    if variable.has_capacity:
        return "Average median, in per cent of capacity", "%"
    return "Expected total" if variable.is_sum else "Average median", variable.symbol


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
