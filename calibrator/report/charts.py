"""What the page's script draws, as JSON. Large arrays travel as whole numbers in base 64."""

import base64
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from calibrator.core.arrays import Array
from calibrator.core.hours import to_hours
from calibrator.core.naming import Names
from calibrator.core.variables import Variable
from calibrator.report import farms, palette
from calibrator.report.coast import Bounds, outlines
from calibrator.report.findings import FLAGS, without_implied
from calibrator.report.material import HUB_WIND, Material
from calibrator.report.raster import Raster, around, field_maps, field_scales, scale_ends, unwrapped
from calibrator.report.series import fan, map_caption, map_values, parameter_history, spread_out
from calibrator.report.track_record import Record
from calibrator.verify.datasets import RAW
from calibrator.verify.verification import LEVEL_NAMES

FIELD_HOURS = 24
Json = dict[str, Any]


def chart_data(material: Material, record: Record | None) -> Json:
    variable, stations = material.variable, material.stations
    styles = {name: palette.line_style(number) for number, name in enumerate(material.current)}
    return {
        "origin": material.origin,
        "variable": {
            "name": variable.name,
            "unit": variable.symbol,
            "sum": variable.is_sum,
            "fromZero": variable.zero_below is not None,
        },
        "styles": styles | {RAW: (palette.RAW, ())},
        "ramps": {"value": palette.ramp_of(variable), "margin": palette.MARGIN},
        "flags": {flag.value: meaning for flag, meaning in FLAGS.items()},
        "stations": _stations(stations),
        "fans": _fans(material),
        "farms": _farms(material) if variable.has_capacity else None,
        "field": None if material.field is None else _field(material.field, variable, stations.longitude.values),
        "record": None if record is None else _record(record),
        "parameters": _parameters(material.histories),
        "arrivals": _arrivals(material),
    }


def _stations(stations: xr.Dataset) -> Json:
    latitude, longitude = stations.latitude.values, unwrapped(stations.longitude.values)
    return {
        "ids": stations.station.values.tolist(),
        "names": stations["name"].values.tolist(),
        "latitude": _numbers(latitude),
        "longitude": _numbers(longitude),
        "elevation": _numbers(stations.elevation.values, 0),
        "capacity": _numbers(stations.capacity.values) if "capacity" in stations else None,
        **_map(around(latitude, longitude)),
    }


def _map(bounds: Bounds) -> Json:
    """Outlines travel in ten-thousandths of the map's height from its south-western corner, as SVG paths."""
    corner, unit, found = np.array(bounds[::2]), (bounds[3] - bounds[2]) / 10_000, outlines(bounds)

    def path(lines: list[Array]) -> str:
        steps = (np.diff(np.rint((line - corner) / unit).astype(int), axis=0, prepend=0).ravel() for line in lines)
        return "".join(f"M{own[0]} {own[1]}l" + " ".join(map(str, own[2:])).replace(" -", "-") for own in steps)

    return {"bounds": bounds, "outlines": {"unit": unit, "shores": path(found.shores), "borders": path(found.borders)}}


def _fans(material: Material) -> Json:
    """Power travels as a share of each farm's capacity, so that small farms are as exact as large ones."""
    variable, names, hours = material.variable, Names.of(material.variable), material.hours
    size = material.stations.capacity.values if variable.has_capacity else np.ones(1)
    models, raws, shades = {}, [], []
    for name, cycle in material.current.items():
        quantiles, raw = fan(material.with_past(name, [names.quantile, names.raw]), variable, material.origin, hours)
        raws.append(raw)
        median = cycle[names.quantile].sel(quantile=0.5, method="nearest")
        shades.append(map_values((cycle[names.mean] if variable.is_sum else median)[0], variable))
        models[name] = {
            "quantiles": _packed(quantiles / size[:, None]),
            "average": _numbers(shades[-1], 2),
            "flags": without_implied(material.flags[name][material.stations.station.values].to_numpy()).tolist(),
        }
        if variable.is_sum:
            models[name]["chance"] = _packed(1 - cycle[names.zero].values[0], np.uint8)
    accepted, rejected = material.readings(hours)
    title, unit = map_caption(variable)
    return {
        "first": int(hours[0]),
        "hours": len(hours),
        "step": int(hours[1] - hours[0]),
        "map": {"title": title, "unit": unit, "ends": scale_ends(shades, variable.zero_below is not None)},
        "raw": _packed(raws[0]) if names.raw in material.leading else None,
        "observed": _packed(accepted / size),
        "rejected": _packed(rejected / size),
        "models": models,
    }


def _farms(material: Material) -> Json:
    capacity, totals = material.stations.capacity.values, {}
    for name in material.current:
        own = farms.portfolio(material, name)
        series = {"quantiles": list(map(_numbers, own.quantiles.T)), "observed": _numbers(own.observed)}
        totals[name] = {"farms": own.farms, "capacity": own.capacity, "energy": _numbers(own.energy), **series}
    if not all(HUB_WIND in cycle for cycle in material.current.values()):
        return {"totals": totals, "curves": None}
    wind, accepted, rejected = farms.readings_by_wind(material)
    shares = {name: farms.curves(material, name) / capacity[:, None, None] for name in material.current}
    curves = {
        "step": farms.CURVE_STEP,
        "bins": farms.CURVE_BINS,
        "models": {name: _packed(own, np.uint8) for name, own in shares.items()},
        "hours": len(wind),
        "wind": _packed(wind),
        "observed": _packed(accepted / capacity, np.uint8),
        "rejected": _packed((rejected / capacity).clip(0, 1), np.uint8),
    }
    return {"totals": totals, "curves": curves}


def _field(field: xr.Dataset, variable: Variable, station_longitudes: np.ndarray) -> Json:
    raster = Raster.of(field.latitude.values, unwrapped(field.longitude.values, station_longitudes))
    rows, titles = spread_out(field.sizes["lead_time"], FIELD_HOURS), field_maps(variable, field.variables)
    pictures = [raster.picture(field[name].values[rows]) for name in titles]
    maps = zip(titles.values(), pictures, field_scales(pictures, variable), strict=True)
    return {
        **_map(raster.bounds),
        "shape": raster.cells.shape,
        "leads": field.lead_time.values[rows].tolist(),
        "maps": [
            {"title": title, "values": _packed(values, np.uint8), "ramp": ramp, "ends": ends}
            for title, values, (ramp, ends) in maps
        ],
    }


def _record(record: Record) -> Json:
    def columns(by: str, *scores: str) -> Json:
        return {
            name: {"groups": own.index.tolist(), **{score: _numbers(own[score]) for score in ("pairs", *scores)}}
            for name, own in record.groups(by).items()
        }

    return {
        "leads": record.crps_by_lead.index.tolist(),
        "unit": record.unit,
        "crps": {name: _numbers(values) for name, values in record.crps_by_lead.items()},
        "histograms": {
            name: {kind: counts.tolist() for kind, counts in own.items()} for name, own in record.histograms.items()
        },
        "levelNames": LEVEL_NAMES,
        "levels": columns("level", "coverage", "below_05", "above_95", "above_99"),
        "reliability": columns("zero_probability", "zero_forecast", "zero_observed"),
    }


def _parameters(histories: dict[str, xr.Dataset]) -> Json:
    parameters: Json = {}
    for model, history in histories.items():
        for name, table in parameter_history(history).items():
            columns = {column: _numbers(values, 7) for column, values in table.items()}
            parameters.setdefault(name, {})[model] = {"hours": to_hours(table.index).tolist(), **columns}
    return parameters


def _arrivals(material: Material) -> Json:
    """How many stations' observations were accepted and rejected in each hour up to the origin."""
    hours = to_hours(material.observations.time.values)
    known = material.observations.isel(time=hours <= material.origin)
    rejected = (known.flag > 0).sum("station")
    accepted = known.reading.count("station") - rejected
    return {"first": int(hours[0]), "accepted": accepted.values.tolist(), "rejected": rejected.values.tolist()}


def _numbers(values: ArrayLike, decimals: int = 4) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in np.asarray(values, float).round(decimals)]


def _packed(values: np.ndarray, kind: type[np.unsignedinteger] = np.uint16) -> Json:
    """`low` and multiples of `step`, which in two bytes is a power of ten. The type's largest number stands for NaN."""
    missing, known = np.iinfo(kind).max, np.isfinite(values)
    low = float(np.floor(values.min(initial=0, where=known)))
    step = max(1e-4, (float(values.max(initial=0, where=known)) - low) / (missing - 1))
    step = 10.0 ** np.ceil(np.log10(step)) if kind is np.uint16 else step
    counts = np.where(known, np.rint((values - low) / step).clip(0, missing - 1), missing)
    data = counts.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"bytes": np.dtype(kind).itemsize, "low": low, "step": step, "data": base64.b64encode(data).decode()}
