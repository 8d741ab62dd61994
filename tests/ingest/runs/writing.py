"""The made-up wind in every format."""

import eccodes
import numpy as np
import xarray as xr

from calibrator.core.hours import to_times
from calibrator.simulate.eta import WindField, encoder, write_hour
from tests.ingest.runs.made_up import LATITUDES, LONGITUDES, NODES, START, STATIONS, speeds, wind


def lat_lon(latitudes=LATITUDES, longitudes=LONGITUDES):
    return {
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "jScansPositively": int(latitudes[1] > latitudes[0]),
        "iScansNegatively": int((longitudes[1] - longitudes[0]) % 360 > 180),
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitudes[0]),
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1]),
        "iDirectionIncrementInDegrees": float(abs(longitudes[2] - longitudes[1])),
        "jDirectionIncrementInDegrees": float(abs(latitudes[1] - latitudes[0])),
    }


def message(parameter, values, *, edition=2, height=10, lead=0, start=START, grid=None, sample=None, then=(), **keys):
    """`parameter` is u, v, speed or direction, or a GRIB1 number. `then` are keys to set after the values."""
    moment = to_times(start).astype("datetime64[s]").item()
    common = {"centre": 46, "dataDate": int(f"{moment:%Y%m%d}"), "dataTime": 100 * moment.hour}
    if edition == 2:
        number = {"direction": 0, "speed": 1, "u": 2, "v": 3, "gust": 22}[parameter]
        product = {
            "parameterCategory": 2,
            "parameterNumber": number,
            "typeOfFirstFixedSurface": 103,
            "forecastTime": lead,
        }
        product |= {"scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": height}
    else:
        number = {"direction": 31, "speed": 32, "u": 33, "v": 34}.get(parameter, parameter)
        product = {} if "marsType" in keys else {"deleteLocalDefinition": 1}
        product |= {"table2Version": 2, "indicatorOfParameter": number}
        product |= {
            "indicatorOfTypeOfLevel": 105,
            "level": height,
            "timeRangeIndicator": 10,
            "P1": lead // 256,
            "P2": lead % 256,
        }
    handle = eccodes.codes_grib_new_from_samples(sample or f"regular_ll_sfc_grib{edition}")
    for key, value in (common | product | (lat_lon() if grid is None else grid) | {"bitsPerValue": 16} | keys).items():
        eccodes.codes_set(handle, key, value)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
    eccodes.codes_set_values(handle, np.nan_to_num(np.ravel(values), nan=9999))
    for key, value in dict(then).items():
        eccodes.codes_set(handle, key, value)
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def coded(parameter, value, level=(1, 0), *, lead=0, over=None, member=None, **keys):
    """A level field of GRIB2. `over` is a statistic's code and the lead at which its period begins."""
    template = {(False, False): 0, (False, True): 1, (True, False): 8, (True, True): 11}[bool(over), member is not None]
    keys |= {"productDefinitionTemplateNumber": template} | ({} if member is None else {"perturbationNumber": member})
    if over:
        keys |= {"typeOfStatisticalProcessing": over[0], "indicatorOfUnitForTimeRange": 1}
        keys |= {"lengthOfTimeRange": lead - over[1]}
    keys |= {"parameterCategory": parameter[0], "parameterNumber": parameter[1], "typeOfFirstFixedSurface": level[0]}
    return message("u", value + 0 * NODES[0], height=level[1], lead=over[1] if over else lead, **keys)


def write_indexed(path, fields):
    """`fields` are messages by their inventory's words, as NCEP has them."""
    offsets = np.cumsum([0, *map(len, fields.values())])
    lines = (f"{number + 1}:{offsets[number]}:d=2024030112:{words}:\n" for number, words in enumerate(fields))
    write(path.with_name(f"{path.name}.idx"), "".join(lines).encode())
    return write(path, *fields.values())


def saved(dataset, folder, name="run.nc", **options):
    dataset.to_netcdf(folder / name, **options)
    return folder / name


def pair(lead=0, nodes=NODES, **keys):
    return b"".join(
        message(name, values, lead=lead, **keys) for name, values in zip("uv", wind(*nodes, lead), strict=True)
    )


def decoded(content, key="values"):
    """What ecCodes makes of a message."""
    handle = eccodes.codes_new_from_message(content)
    values = eccodes.codes_get_array(handle, key)
    eccodes.codes_release(handle)
    return values


def write(path, *contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(contents))
    return path


def write_eta(folder, leads, start=START):
    """CPTEC's layout, with the 10 m wind between the two components of a 100 m wind."""
    paths = []
    with encoder(LATITUDES, LONGITUDES) as encode:
        for lead in leads:
            u, v = (values.ravel() for values in wind(*NODES, lead))
            fields = [
                WindField("UGRD", 100, 2 * u),
                WindField("UGRD", 10, u),
                WindField("VGRD", 10, v),
                WindField("VGRD", 100, 2 * v),
            ]
            paths.append(write_hour(folder, start, lead, [(field, encode(field, start, lead)) for field in fields]))
    return paths


def gridded(leads=(0, 1, 2), start=START):
    """As cfgrib writes it."""
    u, v = np.array([wind(*NODES, lead) for lead in leads]).swapaxes(0, 1)
    dimensions = "step", "latitude", "longitude"
    return xr.Dataset(
        {"u10": (dimensions, u, {"units": "m s**-1"}), "v10": (dimensions, v, {"units": "m s**-1"})},
        {
            "time": ((), to_times(start), {"standard_name": "forecast_reference_time"}),
            "step": np.array(leads, "timedelta64[h]").astype("timedelta64[ns]"),
            "latitude": LATITUDES,
            "longitude": LONGITUDES,
        },
    )


def by_station(starts=(START,), leads=(0, 1, 2)):
    values = np.array([speeds(leads) + number for number in range(len(starts))])
    return xr.Dataset(
        {"wind_speed": (("init_time", "lead_time", "station"), values, {"units": "m s-1"})},
        {
            "init_time": to_times(starts),
            "lead_time": ("lead_time", list(leads), {"units": "hours"}),
            "station": STATIONS.station,
        },
    )


CONTROL = """\
DSET ^run.bin
TITLE made up
UNDEF -9.99e8
{options}
XDEF 10 LINEAR 312 1
YDEF 9 LEVELS -24 -23 -22 -21 -20
  -19 -18 -17 -16
ZDEF 2 LEVELS 1000 850
TDEF 3 LINEAR 12Z01mar2024 1hr
VARS 4
UVEL 2 99 zonal wind aloft
U100M 0 99 zonal wind at 100 m
V10M 0 99 meridional wind
U10M 0 99 zonal wind
ENDVARS
"""


def grads_time(lead, dtype="<f4", flip=False, sequential=False):
    u, v = wind(*NODES, lead)
    records = [field[:: -1 if flip else 1].astype(dtype).tobytes() for field in (3 * u, 4 * u, 2 * u, v, u)]
    marker = np.array(len(records[0]), dtype.replace("f", "i")).tobytes() if sequential else b""
    return b"".join(marker + record + marker for record in records)
