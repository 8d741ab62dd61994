"""One model's cycle at the listed stations, put together from its blocks, with flags and provenance."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import ModelError
from calibrator.core.hours import format_hour
from calibrator.core.sites import Sites
from calibrator.core.text import some_quoted
from calibrator.core.variables import WIND, Variable, wind_names
from calibrator.engine.blending import Neighbourhood, blend
from calibrator.engine.blocks import Network
from calibrator.engine.ensemble import Ensemble, raw_forecast
from calibrator.engine.inputs import Inputs
from calibrator.engine.plausibility import out_of_scale
from calibrator.engine.replay import Track
from calibrator.engine.tasks import Runner, asked_levels, published_values
from calibrator.models.interface import Model, Outlook
from calibrator.site.products import Product
from calibrator.store.schema import LEVELS, Heading, Quality, station_cycle
from calibrator.verify.rules import INTERVAL_LEVELS, at_levels

COLD_START_OBSERVATIONS = 72
RECENT_HOURS = 24
Values = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Part:
    """One product's cycle at the listed stations of a network or a zone."""

    sites: Sites
    values: Values  # with no quantiles if no block made a forecast
    used: dict[str, Any]  # as `describe` gives it
    parameters: dict[int, dict[str, float]]  # by block
    failures: dict[int, str]
    blocks: int


def forecast_part(
    inputs: Inputs, network: Network, ensemble: Ensemble, tracks: Sequence[Track], runner: Runner
) -> Part:
    outlook, origin, product = ensemble.outlook, ensemble.outlook.origin, tracks[0].product
    values = _from_blocks(network, ensemble, tracks)
    failures = {track.block: track.failure for track in tracks if track.failure}
    if "quantile" in values:
        if not product.variable.has_capacity:  # a new farm is not like its surroundings, so its own block forecasts it
            for _, zone in groupby(tracks, lambda track: network.zones and network.zones[track.block]):
                failures |= _fill_unobserved(values, network, outlook, list(zone), runner)
        interval = np.moveaxis(at_levels(values["quantile"], LEVELS, INTERVAL_LEVELS), -1, 0)
        values |= dict(zip(("lower", "median", "upper"), interval, strict=True))
    values |= {name: raw.astype(np.float32) for name, raw in _raw_values(outlook, product.variable).items()}
    listed = slice(network.listed)
    return Part(
        network.sites.take(listed),
        {name: own[:, listed] for name, own in values.items()},
        describe(inputs, network, origin, ensemble.starts, product),
        {track.block: track.forecasts[origin].parameters for track in tracks if origin in track.forecasts},
        failures,
        len(network.blocks),
    )


def cycle_of(product: Product, origin: int, sites: Sites, parts: Iterable[Part]) -> xr.Dataset:
    """The cycle in the published schema, from parts that between them have the `sites`. They are not kept.

    Raises ModelError, with every cause, if the model failed on every block.
    """
    values: Values = {}
    used: dict[str, Any] = {}
    by_block: dict[str, list[dict[str, Any]]] = {"parameters": [], "failures": []}
    blocks = 0
    for part in parts:
        if len(part.sites) == len(sites):
            values = part.values
        else:
            columns = pd.Index(sites.ids).get_indexer(pd.Index(part.sites.ids))
            for name, own in part.values.items():
                if name not in values:
                    values[name] = np.empty((len(own), len(sites), *own.shape[2:]), own.dtype)
                    values[name].fill(np.nan if own.dtype.kind == "f" else 0)
                values[name][:, columns] = own
        used = together(used, part.used)
        by_block["parameters"] += [{"block": blocks + block, **own} for block, own in part.parameters.items()]
        by_block["failures"] += [{"block": blocks + at, "cause": why} for at, why in sorted(part.failures.items())]
        blocks += part.blocks
    if "quantile" not in values:
        raise ModelError(*sorted({failure["cause"] for failure in by_block["failures"]}))
    heading = Heading(product.model_name, product.variable, origin, product.settings.cycle.leads, used | by_block)
    return station_cycle(heading, sites, values)


def together(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Two results of `describe` as one: the runs of either, and the observations of both. `one` may be empty."""
    if not one:
        return other

    def either(*starts: list[str]) -> list[str]:
        return sorted(set().union(*starts), reverse=True)

    counts = {name: count + one["observations"][name] for name, count in other["observations"].items()}
    both = one | {"runs": either(one["runs"], other["runs"]), "observations": counts | {"hours": RECENT_HOURS}}
    if models := one.get("weather_models"):
        both["weather_models"] = {name: either(own, other["weather_models"][name]) for name, own in models.items()}
    return both


def describe(
    inputs: Inputs, network: Network, origin: int, starts: Mapping[str, list[int]], product: Product
) -> dict[str, Any]:
    """What went into a cycle. It holds no time of day, so that a repeated cycle is the same to the byte."""
    used, measured = (
        np.isfinite(read(origin - RECENT_HOURS, origin)[:, : network.listed])
        for read in (inputs.observed, inputs.measured)
    )
    forecasts = inputs.settings.forecasts
    by_model = {forecasts.title(name): [format_hour(start) for start in own] for name, own in starts.items()}
    return {
        "code_version": code_version(),
        "settings": product.learning_settings,
        "runs": sorted({start for own in by_model.values() for start in own}, reverse=True),
        **({"weather_models": by_model} if forecasts.also else {}),
        "observations": {
            "hours": RECENT_HOURS,
            "used": int(used.sum()),
            "rejected": int(measured.sum() - used.sum()),
            "stations_reporting": int(used.any(axis=0).sum()),
            "stations": network.listed,
        },
    }


def scale_warning(cycle: xr.Dataset, variable: Variable) -> str | None:
    """If any station of a cycle is flagged as out of scale."""
    flagged = (cycle.variables["quality_flag"].values & Quality.OUT_OF_SCALE.value).any(axis=(0, 1))
    if "station" not in cycle.dims or not flagged.any():
        return None
    return (
        f"the readings of {variable.name} at {some_quoted(cycle.variables['station'].values[flagged])} are far out of "
        f"scale with the weather model, and so are their forecasts; if they are not in {variable.symbol}, state their "
        "unit in the file or under [observations]"
    )


@cache
def code_version() -> str:
    return version("calibrator")


def _raw_values(outlook: Outlook, variable: Variable) -> Values:
    values = {} if (raw := raw_forecast(outlook, variable)) is None else {"raw": raw}
    if variable.has_capacity:
        values["nwp_hub_wind_speed"] = outlook.mean[outlook.published]
    if variable == WIND:
        u, v = (outlook.pooled(name)[outlook.published] for name in wind_names(10)[1:])
        values["nwp_wind_direction"] = np.degrees(np.arctan2(-u, -v)) % 360
    return values


def _from_blocks(network: Network, ensemble: Ensemble, tracks: Sequence[Track]) -> Values:
    origin, flags = ensemble.outlook.origin, ensemble.flags.copy()
    values: Values = {"quality_flag": flags}
    for track in tracks:
        block, forecast = network.blocks[track.block], track.forecasts.get(origin)
        if forecast is None:
            flags[:, block] |= Quality.MODEL_FAILED.value * bool(track.failure)  # or else no run covers the zone
            continue
        for name, array in forecast.values.items():
            if name not in values:
                values[name] = np.full(flags.shape + array.shape[2:], np.nan, dtype=np.float32)
            values[name][:, block] = array
        flags[:, block[forecast.observation_counts < COLD_START_OBSERVATIONS]] |= Quality.COLD_START.value
        flags[:, block[forecast.last_observed <= origin - RECENT_HOURS]] |= Quality.NO_RECENT_OBSERVATIONS.value
        flags[:, block[forecast.observation_counts == 0]] |= Quality.UNOBSERVED_SITE.value
        flags[:, block[out_of_scale(forecast.recent_sums, track.product.variable)]] |= Quality.OUT_OF_SCALE.value
    return values


def _fill_unobserved(
    values: Values, network: Network, outlook: Outlook, tracks: Sequence[Track], runner: Runner
) -> dict[int, str]:
    """Replace the values of the sites that were never observed. Returns the failures, by block."""
    flags, members = values["quality_flag"], values["member"].shape[-1]
    wanted = (flags[0] & Quality.UNOBSERVED_SITE.value > 0) & np.isfinite(outlook.mean).any(axis=0)
    if not wanted.any():
        return {}
    around = Neighbourhood.of(
        [track.forecasts[outlook.origin] for track in tracks if outlook.origin in track.forecasts]
    )
    blocks = {track.block: network.blocks[track.block] for track in tracks if around.blocks}
    groups = {number: block[wanted[block]] for number, block in blocks.items() if wanted[block].any()}
    targets = [outlook.take(group) for group in groups.values()]
    tasks = [partial(_unobserved_values, tracks[0].model, around.around(own.sites), own, members) for own in targets]
    failures = {}
    for (number, group), result in zip(groups.items(), runner(tasks), strict=True):
        if isinstance(result, Exception):
            failures[number] = f"at unobserved sites, {type(result).__name__}: {result}"
            flags[:, group] |= Quality.MODEL_FAILED.value
        for name in values.keys() - {"quality_flag"}:
            values[name][:, group] = np.nan if isinstance(result, Exception) else result[name]
    return failures


def _unobserved_values(model: Model, around: Neighbourhood, targets: Outlook, members: int) -> Values:
    return published_values(
        blend(model, around, targets, asked_levels(members), members), targets, members, model.variable
    )
