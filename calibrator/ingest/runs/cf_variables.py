"""Which variables of a NetCDF file or a Zarr store are the wanted fields, and what their values stand for."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.text import some, squash
from calibrator.core.variables import WIND, wind_height
from calibrator.ingest.runs.fields import SCALARS, Key, Measure, Wanted, key_of_name, measure, whole
from calibrator.ingest.runs.grib_codes import is_own_level
from calibrator.ingest.runs.periods import Since, Statistic, suits

STANDARD_NAMES = {
    Key.wind("u"): ("eastward_wind", "x_wind", "grid_eastward_wind", "u-component_of_wind_height_above_ground"),
    Key.wind("v"): ("northward_wind", "y_wind", "grid_northward_wind", "v-component_of_wind_height_above_ground"),
    Key.wind("speed"): ("wind_speed",),
    Key.wind("direction"): ("wind_from_direction", "wind_direction"),
    **{Key(row.name): (row.standard_name, f"{row.name}_height_above_ground") for row in SCALARS},
}
STANDARD_NAMES[Key("precipitation")] += (
    *("precipitation_amount", "precipitation_flux", "lwe_precipitation_rate"),
    *("prate", "prate_surface", "tprate"),
)
STANDARD_NAMES[Key("radiation")] += ("integral_of_surface_downwelling_shortwave_flux_in_air_wrt_time",)
ADDENDS = {Key("precipitation"): ("RAINNC", "RAINC", "RAINSH")}  # WRF gives each of its schemes' own
STATISTICS: dict[str, Statistic] = {"point|instant": "instant", "sum|accum": "sum", "mean|avg": "mean", "max.*": "max"}
# How sums accumulate where a file does not say, by their squashed name and centre; else over each step.
RUNNING_TOTALS: dict[str, Since] = {
    r"apcp.*|tp kwbc": 6,
    r"(rainnc|totprec|.*acc(um\w*)?|integralof.*) .*|(tp|ssrd) (?!reanalysis).*": "start",
}
SPREAD = re.compile(r"spread|std_?dev|standard.(deviation|error)|variance|probability|(?<![a-z])std(?![a-z])")


class Found(NamedTuple):
    addends: list[xr.DataArray]  # nearly always one
    measure: Measure
    statistic: Statistic


def find_fields(dataset: xr.Dataset, wanted: Wanted, name: str) -> dict[Key, Found]:
    """With their levels picked. Raises InputError if none is there."""
    if absent := [variable for variable in wanted.parameters.values() if variable not in dataset]:
        raise InputError(f"{name}: has no variable {absent[0]!r}, which the settings name; it has {some(dataset, 30)}")
    candidates = defaultdict[Key, list[tuple[int, xr.DataArray]]](list)
    for key, rank, variable in _candidates(dataset, wanted):
        candidates[key].append((rank, variable))
    chosen = {key: [_best(key, ranked, wanted, name)] for key, ranked in candidates.items()}
    for key, labels in ADDENDS.items():
        if key not in chosen and wanted.by_default(key) and labels[0] in dataset:
            chosen[key] = [dataset[label] for label in labels if label in dataset]
    usable = whole(chosen) | {key.name for key in chosen if key.part in ("u", "v")}  # the other may have its own file
    if not usable:
        raise wanted.lacking(name, [f"{key} (a spread)" if _is_spread(dataset[key]) else key for key in dataset])
    order = {field: place for place, field in enumerate(wanted.names)}
    keys = sorted((key for key in chosen if key.name in usable), key=lambda key: order.get(key.name, len(order)))
    return {key: _described(key, chosen[key], wanted, name) for key in keys}


def usual_accumulation(variable: xr.DataArray, *, by_lead: bool) -> Since:
    """ECMWF's forecasts count from the start, and its reanalyses, which have no leads, by the hour."""
    origin = variable.attrs.get("GRIB_centre", "") if by_lead else "reanalysis"
    label = f"{squash(str(variable.name))} {origin}"
    return next((since for pattern, since in RUNNING_TOTALS.items() if re.fullmatch(pattern, label)), "step")


def lies_along_grid(variable: xr.DataArray, dataset: xr.Dataset) -> bool:
    if "GRIB_uvRelativeToGrid" in variable.attrs:
        return str(variable.attrs["GRIB_uvRelativeToGrid"]) == "1"
    label = str(variable.attrs.get("standard_name", variable.name))
    return label.startswith(("x_wind", "y_wind", "grid_")) or ("XLAT" in dataset and label in ("U10", "V10"))


def _candidates(dataset: xr.Dataset, wanted: Wanted) -> Iterator[tuple[Key, int, xr.DataArray]]:
    """Each with its rank: the lower, the surer."""
    for key, label in wanted.parameters.items():
        yield from ((key, 0, level) for level in _at_own_height(dataset[label], key, trusted=True))
    by_pressure = any(re.fullmatch(r"[uv]_?(500|850)", str(label).lower()) for label in dataset)
    for text, variable in ((str(label), variable) for label, variable in dataset.data_vars.items()):
        if variable.dtype.kind not in "iufb":
            continue
        if wanted.by_default(own := Key(text)) and text in wanted.names and own not in STANDARD_NAMES:
            yield from [] if wind_height(text) else [(own, 0, variable)]
        if _is_spread(variable):
            continue
        if named := key_of_name(text):
            aloft = named.part and named.name != WIND.name
            if aloft and (re.search(r"hpa|\bmb\b|isobaric", _words(variable)) or (by_pressure and text[-1].isdigit())):
                continue
            if wanted.by_default(named) and (named.part or suits(named, _statistic(variable) or "instant")):
                rank = 1 if text == named.name and not named.part else 2
                yield from ((named, rank, level) for level in _at_own_height(variable, named, trusted=True))
            continue
        for standard, names in STANDARD_NAMES.items():
            if text.lower() in names or str(variable.attrs.get("standard_name")) in names:
                levels = _standard_levels(variable, standard)
                yield from ((key, 3 if text in names else 4, one) for key, one in levels if wanted.by_default(key))


def _best(key: Key, ranked: list[tuple[int, xr.DataArray]], wanted: Wanted, name: str) -> xr.DataArray:
    best = [variable for rank, variable in ranked if rank == min(rank for rank, _ in ranked)]
    if len(best) > 1 and key.variable and key.variable.is_sum:  # an amount outweighs a rate
        best = [one for one in best if _described(key, [one], wanted, name).measure.is_amount] or best
    if len(best) > 1 and key.part != "direction":
        what = f"the {wind_height(key.name)} m wind" if key.part else key.name
        how = f"{key.part}_parameter" if key.name == WIND.name else "parameters"
        raise InputError(f"{name}: {some(one.name for one in best)} could each be {what}; choose with {how}")
    return best[0]


def _described(key: Key, addends: list[xr.DataArray], wanted: Wanted, name: str) -> Found:
    first = addends[0]
    found = measure(key, str(first.attrs.get("units", "")).strip() or wanted.units(key), f"{name}: {first.name}")
    if key.part or key.variable is None:
        return Found(addends, found, "instant")
    stated = _statistic(first)
    if found.is_amount:
        return Found(addends, found, "sum")
    if key.variable.is_sum:
        return Found(addends, found, "instant" if stated == "instant" else "mean")
    if stated is None and "accumulation_hours" in first.attrs:
        stated = "max" if key.variable.combined == "max" else "mean"
    return Found(addends, found, "mean" if stated == "sum" else stated or "instant")


def _statistic(variable: xr.DataArray) -> Statistic | None:
    """By CF's cell methods, or as cfgrib says it."""
    method = re.search(r"(?:time\w*|step|period): *(\w+)", str(variable.attrs.get("cell_methods", "")))
    stated = method[1] if method else str(variable.attrs.get("GRIB_stepType", variable.attrs.get("step_type")))
    return next((statistic for pattern, statistic in STATISTICS.items() if re.fullmatch(pattern, stated)), None)


def _words(variable: xr.DataArray) -> str:
    return f"{variable.name} {variable.attrs.get('long_name', '')} {variable.attrs.get('cell_methods', '')}".lower()


def _is_spread(variable: xr.DataArray) -> bool:
    return str(variable.attrs.get("GRIB_dataType")) == "es" or bool(SPREAD.search(_words(variable)))


def _standard_levels(variable: xr.DataArray, key: Key) -> Iterator[tuple[Key, xr.DataArray]]:
    """A standard name says nothing of the height, which is in the other names or in a coordinate."""
    words, row = _words(variable), key.variable
    assert row
    others = "" if row.combined == "max" else "gust|max|"
    if re.search(rf"{others}minimum|(?<![a-z])(std|obs)|\d ?(hpa|mb)", words):
        return
    metres = {int(number) for number in re.findall(r"(\d{1,4}) ?(?:m\b|m_|met)", words)}
    if len(metres) > 1 or {int(number) for number in re.findall(r"\d{1,9}", str(variable.name))} - metres - {10}:
        return
    if not key.part:
        if variable.attrs.get("GRIB_typeOfLevel") == "surface" and not is_own_level(row, 0):
            return
        if metres <= {row.height} and suits(key, _statistic(variable) or "instant"):
            yield from ((key, level) for level in _at_own_height(variable, key, trusted=False))
        return
    for height, level in _levels(variable, trusted=False).items():
        if metres <= {height} or height is None:
            yield Key.wind(key.part, height or min(metres, default=10)), level


def _at_own_height(variable: xr.DataArray, key: Key, *, trusted: bool) -> list[xr.DataArray]:
    row = Key(key.name).variable
    levels = _levels(variable, trusted=trusted)
    return [levels[height] for height in (None, (row and row.height) or 0) if height in levels]


def _levels(variable: xr.DataArray, *, trusted: bool) -> dict[int | None, xr.DataArray]:
    """By height in metres, or under None if it has none. Empty if it is on other levels.

    A trusted name outweighs a scalar height, which may be another variable's.
    """
    levels: dict[int | None, xr.DataArray] = {None: variable}
    for key, level in variable.coords.items():
        label, units = f"{key} {level.attrs.get('standard_name', '')}".lower(), str(level.attrs.get("units"))
        if level.dims not in ((), (key,)) or level.dtype.kind not in "iuf" or (trusted and level.size == 1):
            continue
        if re.search(r"pressure|isobaric|plev|hybrid|sigma", label) or units in ("hPa", "Pa", "millibars"):
            return {}
        if re.search(r"height|^lev(el)? |^z ", label) and None in levels:
            surely_metres = "height" in label or units.startswith(("m", "M"))
            levels = {
                round(height): variable.isel({key: index}) if level.dims else variable
                for index, height in enumerate(np.atleast_1d(level.values).tolist())
                if 0 <= height < 999 and (surely_metres or height == 10)
            }
    return levels
