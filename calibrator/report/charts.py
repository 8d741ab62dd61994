"""What the page's script draws, as JSON. Large arrays travel as whole numbers in base 64."""

import base64
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from calibrator.core.hours import to_hours
from calibrator.report import palette
from calibrator.report.findings import FLAGS, station_flags
from calibrator.report.material import Material
from calibrator.report.raster import FIELD_MAPS, Raster, scale_end, unwrapped
from calibrator.report.series import PAST_HOURS, fan, parameter_history, spread_out
from calibrator.report.track_record import Record
from calibrator.verify.pairing import QUANTILES, RAW, RAW_SPEED, Observed

FAN_STATION_HOURS = 500_000  # over all models, at 13 bytes each; beyond it the past is shorter and models are fewer
FIELD_HOURS = 24
Json = dict[str, Any]


def chart_data(material: Material, record: Record | None) -> Json:
    styles = {name: palette.line_style(number) for number, name in enumerate(material.current)}
    return {
        "origin": material.origin,
        "styles": styles | {RAW: (palette.RAW, ())},
        "ramps": {"speed": palette.SPEED, "margin": palette.MARGIN},
        "flags": {flag.value: meaning for flag, meaning in FLAGS.items()},
        "stations": _stations(material.stations),
        "fans": _fans(material),
        "field": None if material.field is None else _field(material.field, material.stations.longitude.values),
        "record": None if record is None else _record(record),
        "parameters": _parameters(material.histories),
        "arrivals": _arrivals(material),
    }


def _stations(stations: xr.Dataset) -> Json:
    return {
        "ids": stations.station.values.tolist(),
        "names": stations["name"].values.tolist(),
        "latitude": _numbers(stations.latitude.values),
        "longitude": _numbers(unwrapped(stations.longitude.values)),
        "elevation": _numbers(stations.elevation.values, 0),
    }


def _fans(material: Material) -> Json:
    ids, horizon = material.stations.station.values, next(iter(material.current.values())).sizes["lead_time"]
    past = PAST_HOURS if len(ids) * (PAST_HOURS + horizon) <= FAN_STATION_HOURS else PAST_HOURS // 2
    hours = material.origin + np.arange(1 - past, horizon + 1)
    names = list(material.current)[: max(1, FAN_STATION_HOURS // (len(ids) * len(hours)))]
    fans = {name: fan(_with_past(material, name), material.origin, hours) for name in names}
    observations = material.observations
    accepted, rejected = (
        Observed(observations.wind_speed.where(observations.rejected == verdict), ids).at(hours)
        for verdict in (False, True)
    )
    medians = {name: xr.DataArray(own[past:, :, 2]).mean("dim_0").values for name, (own, _) in fans.items()}
    return {
        "first": int(hours[0]),
        "hours": len(hours),
        "top": scale_end(*medians.values()),
        "raw": _packed(fans[names[0]][1]),
        "observed": _packed(accepted),
        "rejected": _packed(rejected),
        "models": {
            name: {
                "quantiles": _packed(quantiles),
                "average": _numbers(medians[name], 2),
                "flags": station_flags(material, name).tolist(),
            }
            for name, (quantiles, _) in fans.items()
        },
    }


def _with_past(material: Material, model: str) -> xr.Dataset:
    parts = [
        cycles[model][[QUANTILES, RAW_SPEED]] for cycles in (material.earlier, material.current) if model in cycles
    ]
    return xr.concat(parts, "init_time").reindex(station=material.stations.station.values, copy=False)


def _field(field: xr.Dataset, station_longitudes: np.ndarray) -> Json:
    raster = Raster.of(field.latitude.values, unwrapped(field.longitude.values, station_longitudes))
    rows = spread_out(field.sizes["lead_time"], FIELD_HOURS)
    raw, median, margin = (raster.picture(field[name].values[rows]) for name in FIELD_MAPS)
    speed_top = scale_end(raw, median)
    maps = ((raw, "speed", speed_top), (median, "speed", speed_top), (margin, "margin", scale_end(margin)))
    return {
        "bounds": raster.bounds,
        "shape": raster.cells.shape,
        "leads": (rows + 1).tolist(),
        "maps": [{"values": _packed(values, np.uint8), "ramp": ramp, "top": top} for values, ramp, top in maps],
    }


def _record(record: Record) -> Json:
    return {
        "leads": record.crps_by_lead.index.tolist(),
        "crps": {name: _numbers(values) for name, values in record.crps_by_lead.items()},
        "histograms": {
            name: {kind: counts.tolist() for kind, counts in own.items()} for name, own in record.histograms.items()
        },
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
    rejected = known.rejected.sum("station")
    accepted = known.wind_speed.count("station") - rejected
    return {"first": int(hours[0]), "accepted": accepted.values.tolist(), "rejected": rejected.values.tolist()}


def _numbers(values: ArrayLike, decimals: int = 4) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in np.asarray(values, float).round(decimals)]


def _packed(speeds: np.ndarray, kind: type[np.unsignedinteger] = np.uint16) -> Json:
    """Multiples of `step`: 0.01 m/s, or as fine as the type allows. The type's largest number stands for NaN."""
    missing = np.iinfo(kind).max
    step = 0.01 if kind is np.uint16 else max(0.01, float(np.nanmax(speeds, initial=0)) / (missing - 1))
    counts = np.nan_to_num(np.rint(speeds / step).clip(0, missing - 1), nan=missing)
    data = counts.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"bytes": np.dtype(kind).itemsize, "step": step, "data": base64.b64encode(data).decode()}
