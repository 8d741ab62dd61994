"""A simulated site's runs, written as CPTEC lays out the Eta model: a GRIB2 file and an inventory for each hour."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.hours import to_hours
from calibrator.simulate.site import SimulatedSite
from calibrator.simulate.weather import GAIN_AT_100_M

LAYOUT = "{start:%Y/%m/%d/%H}/Eta_ams_08km_{start:%Y%m%d%H}_{valid:%Y%m%d%H}.grib2"
CPTEC = 46
BITS = 12
PARAMETERS = {"UGRD": (2, 2), "VGRD": (2, 3), "TMP": (0, 0)}  # category and number


class WindField(NamedTuple):
    name: str  # as in an inventory
    height: int  # m
    values: Array  # rows from the south


def write_eta_runs(site: SimulatedSite, folder: str | Path, *, step_degrees: float = 0.25) -> str:
    """Write every run of the site on a grid that covers its stations, and return the source template."""
    latitudes, longitudes = (_covering(site.stations[key].values, step_degrees) for key in ("latitude", "longitude"))
    places = [values.ravel() for values in np.meshgrid(latitudes, longitudes, indexing="ij")]
    leads = site.forecasts["lead_time"].values.astype(np.int64)
    template = f"{Path(folder).absolute()}/{LAYOUT}"
    with encoder(latitudes, longitudes) as encode:
        for start in to_hours(site.forecasts["init_time"].values).tolist():
            kelvin = site.weather.run_temperature(start, leads, *places) + 273.15
            for lead, u, v, air in zip(leads.tolist(), *site.weather.run(start, leads, *places), kelvin, strict=True):
                fields = [WindField("UGRD", 10, u), WindField("VGRD", 10, v)]
                fields += [WindField(name, 100, GAIN_AT_100_M * values) for name, _, values in fields]
                fields += [WindField("TMP", 2, air)] * ("temperature" in site.forecasts)
                write_hour(folder, start, lead, [(field, encode(field, start, lead)) for field in fields])
    return template


def write_hour(folder: str | Path, start: int, lead: int, messages: list[tuple[WindField, bytes]]) -> Path:
    """One GRIB2 file, with its inventory beside it."""
    path = Path(folder) / LAYOUT.format(start=_moment(start), valid=_moment(start + lead))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(message for _, message in messages))
    lines, offset = [], 0
    for number, (field, message) in enumerate(messages, 1):
        step = f"{lead} hour fcst" if lead else "anl"
        lines.append(
            f"{number}:{offset}:d={_moment(start):%Y%m%d%H}:{field.name}:{field.height} m above ground:{step}:\n"
        )
        offset += len(message)
    path.with_suffix(".inv").write_text("".join(lines))
    return path


@contextmanager
def encoder(
    latitudes: Array, longitudes: Array, *, packing: str = "grid_simple"
) -> Iterator[Callable[[WindField, int, int], bytes]]:
    """A function from a field, its run's start and its lead to a GRIB2 message on that grid."""
    import eccodes

    def encode(field: WindField, start: int, lead: int) -> bytes:
        moment = _moment(start)
        keys = {
            "year": moment.year,
            "month": moment.month,
            "day": moment.day,
            "hour": moment.hour,
            "forecastTime": lead,
        }
        keys |= dict(zip(("parameterCategory", "parameterNumber"), PARAMETERS[field.name], strict=True))
        keys["scaledValueOfFirstFixedSurface"] = field.height
        keys["bitsPerValue"] = BITS  # complex packing changes it
        for key, value in keys.items():
            eccodes.codes_set_long(handle, key, value)
        eccodes.codes_set_values(handle, field.values)
        return eccodes.codes_get_message(handle)

    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    try:
        for key, value in _fixed_keys(latitudes, longitudes).items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, np.linspace(0, 1, len(latitudes) * len(longitudes)))
        eccodes.codes_set(handle, "packingType", packing)
        yield encode
    finally:
        eccodes.codes_release(handle)


def _fixed_keys(latitudes: Array, longitudes: Array) -> dict[str, float]:
    return {
        "centre": CPTEC,
        "typeOfFirstFixedSurface": 103,
        "scaleFactorOfFirstFixedSurface": 0,
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "jScansPositively": 1,
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitudes[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1] % 360),
        "jDirectionIncrementInDegrees": float(latitudes[1] - latitudes[0]),
        "iDirectionIncrementInDegrees": float(longitudes[1] - longitudes[0]),
        "bitsPerValue": BITS,
    }


def _covering(degrees: Array, step: float) -> Array:
    """With half a degree to spare."""
    return step * np.arange(np.floor((degrees.min() - 0.5) / step), np.ceil((degrees.max() + 0.5) / step) + 1)


def _moment(hour: int) -> datetime:
    return np.datetime64(hour, "h").item()
