"""When and where the values of a NetCDF file or a Zarr store are, by CF's conventions or WRF's."""

import re
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.ingest import cf, limits
from calibrator.ingest.runs.grids import Axis, CurvilinearGrid, Grid, LatLonGrid, ProjectedGrid
from calibrator.ingest.runs.projections import Lambert, RotatedPole

# A standard name, then the usual names of variables.
START = "forecast_reference_time", "init_time", "reference_time", "reftime", "initial_time", "initialization_time"
LEAD = "forecast_period", "lead_time", "step", "leadtime", "lead", "prediction_timedelta"
VALID = "time", "valid_time"
LATITUDE = "latitude", "lat", "xlat", "xlat_m", "nav_lat"
LONGITUDE = "longitude", "lon", "xlong", "xlong_m", "nav_lon"
MEMBER = "realization", "ensemble_member", "member", "number", "ens", "ensemble"
STATION = "station", "station_id", "station_name", "stations", "site", "location", "id"
HOURS_IN = {"d(ays?)?": 24, "(h|hrs?|hours?)?": 1, "min(ute)?s?": 1 / 60, "s|sec(ond)?s?": 1 / 3600}
HOURS_IN |= {"milliseconds": 1e-3 / 3600, "microseconds": 1e-6 / 3600, "nanoseconds": 1e-9 / 3600}


class Steps(NamedTuple):
    """Where one run is in a variable."""

    start: int
    fixed: dict[Hashable, int]  # its index, if the runs have a dimension
    dimension: Hashable | None  # of its leads, unless there is only one
    positions: NDArray[np.int64]  # along that dimension
    leads: list[int]


def find(dataset: xr.Dataset, names: tuple[str, ...], within: xr.DataArray | None = None) -> xr.DataArray | None:
    """The variable of that standard name, or else of one of those names, that has no dimension beyond `within`'s."""
    fitting = {
        key: one for key, one in dataset.variables.items() if within is None or set(one.dims) <= set(within.dims)
    }
    keys = [key for key, variable in fitting.items() if str(variable.attrs.get("standard_name")) == names[0]]
    keys += [key for name in names for key in fitting if str(key).lower() == name]
    return dataset[keys[0]] if keys else None


def find_steps(dataset: xr.Dataset, wind: xr.DataArray, name: str, named_start: int | None) -> Iterator[Steps]:
    """`named_start` serves a file that does not say when its run starts."""
    starts, leads = _starts_and_leads(dataset, wind, name, named_start)
    outer = [dimension for dimension in starts.dims if set(leads.dims) - {dimension}]
    if len({*starts.dims, *leads.dims} - set(outer)) > 1 or len(outer) > 1:
        raise InputError(f"{name}: expected at most two dimensions of time, init_time and lead_time")
    for fixed in [{outer[0]: index} for index in range(starts.sizes[outer[0]])] if outer else [{}]:
        own = [times.isel(fixed, missing_dims="ignore") for times in (starts, leads)]
        dimension = next(iter(own[0].dims + own[1].dims), None)
        start, lead = np.broadcast_arrays(*(np.atleast_1d(times.values).round(3) for times in own))
        if (start[np.isfinite(start)] % 1).any():
            raise InputError(f"{name}: a run does not start on the hour; only whole hours of UTC are supported")
        usable = np.isfinite(start + lead) & (np.abs(lead) <= limits.MAX_LEAD_HOURS) & (lead == lead.round())
        for hour in np.unique(start[usable]):
            positions = np.flatnonzero(usable & (start == hour))
            if len(set(lead[positions])) < len(positions):
                raise InputError(f"{name}: a run has the same lead twice; remove the repeated times")
            yield Steps(int(hour), fixed, dimension, positions, lead[positions].astype(int).tolist())


def _starts_and_leads(
    dataset: xr.Dataset, wind: xr.DataArray, name: str, named_start: int | None
) -> tuple[xr.Variable, xr.Variable]:
    if "Times" in dataset and (began := dataset.attrs.get("SIMULATION_START_DATE", dataset.attrs.get("START_DATE"))):
        # WRF. START_DATE is only that of the nest or of the last restart.
        starts = _hours(xr.DataArray(str(began), name="SIMULATION_START_DATE"), name)
        return starts, _hours(dataset["Times"], name) - starts
    start, lead, valid = (find(dataset, names, wind) for names in (START, LEAD, VALID))
    if start is not None and valid is not None and start.name == valid.name:
        valid = find(dataset, VALID[1:], wind)
    if lead is not None and start is not None:
        return _hours(start, name), _duration(lead, name)
    if lead is not None and valid is not None:
        times, leads = _hours(valid, name), _duration(lead, name)
        if valid.name == "time" and leads.dims and leads.dims[0] not in times.dims:  # as cfgrib names the start
            return times, leads
        starts = times - leads
        return (starts.isel({leads.dims[0]: 0}) if starts.ndim == 2 else starts), leads
    if start is None and named_start is None:
        raise InputError(
            f"{name}: does not say when its run starts; give it an init_time (or forecast_reference_time), "
            "or name it by a template with {start}"
        )
    starts = xr.Variable((), float(named_start or 0)) if start is None else _hours(start, name)
    if lead is None and valid is None:
        raise InputError(f"{name}: has no lead_time and no time; give it one of them")
    return starts, _duration(lead, name) if lead is not None else _hours(valid, name) - starts


def _hours(times: Any, name: str) -> xr.Variable:
    """Since 1970, as floats; NaN where unknown."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if times.dtype.kind in "iuf":
                values = xr.decode_cf(xr.Dataset({"times": times.variable}), decode_timedelta=False)["times"].values
            else:
                values = np.array([re.sub("[_ ]", "T", text) for text in cf.texts(times.values)], "datetime64[s]")
        if values.dtype.kind != "M":
            raise ValueError
    except (ValueError, OverflowError, TypeError):
        raise InputError(
            f"{name}: {times.name} holds no times of the usual calendar; expected units like 'hours since 2024-01-01'"
        ) from None
    hours = (values.astype("datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "h")
    return xr.Variable(times.dims, np.where(np.abs(hours) < cf.FARTHEST_HOUR, hours, np.nan).reshape(times.shape))


def _duration(lead: xr.DataArray, name: str) -> xr.Variable:
    if lead.dtype.kind == "m":
        return xr.Variable(lead.dims, lead.values / np.timedelta64(1, "h"))
    units = str(lead.attrs.get("units", "")).strip().lower()
    for spellings, hours in HOURS_IN.items():
        if re.fullmatch(spellings, units) and lead.dtype.kind in "iuf":
            return xr.Variable(lead.dims, lead.values.astype(np.float64) * hours)
    raise InputError(f"{name}: {lead.name} is in {units!r}; expected numbers of hours, minutes, seconds or days")


def find_stations(dataset: xr.Dataset, wind: xr.DataArray) -> xr.DataArray | None:
    marked = cf.marked_as_ids(dataset)
    ids = dataset[marked] if marked else find(dataset, STATION, wind)
    return ids if ids is not None and ids.ndim <= 1 and set(ids.dims) <= set(wind.dims) else None


class Plane(NamedTuple):
    """A variable's horizontal coordinates, from which its grid is built."""

    dimensions: tuple[Hashable, Hashable]  # y and x
    y: Array
    x: Array
    mapping: dict[str, Any] | None = None  # if y and x are a projection's, and not latitude and longitude

    @property
    def key(self) -> Hashable:
        return self.y.shape, hash(self.y.tobytes()), hash(self.x.tobytes()), str(self.mapping)

    def grid(self) -> Grid:
        if self.mapping is None:
            return LatLonGrid(self.y, self.x) if self.y.ndim == 1 else CurvilinearGrid(self.y, self.x)
        try:
            return self._projected(self.mapping)
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"its grid mapping is not complete ({error})") from None

    def _projected(self, mapping: dict[str, Any]) -> Grid:
        if mapping["grid_mapping_name"] == "rotated_latitude_longitude":
            pole = RotatedPole(
                -float(mapping["grid_north_pole_latitude"]), float(mapping["grid_north_pole_longitude"]) - 180
            )
            turn = float(mapping.get("north_pole_grid_longitude", 0))
            return ProjectedGrid(pole, Axis(self.y), Axis(self.x - turn, circular=True))
        major = float(mapping.get("earth_radius", mapping.get("semi_major_axis", 6_371_229)))
        flattening = 1 / float(mapping.get("inverse_flattening") or np.inf)
        parallels = np.atleast_1d(mapping["standard_parallel"])
        meridian = float(mapping["longitude_of_central_meridian"])
        minor = float(mapping.get("semi_minor_axis", major * (1 - flattening)))
        cone = Lambert((float(parallels[0]), float(parallels[-1])), meridian, major, minor)
        origin, _ = cone.forward(np.array(float(mapping["latitude_of_projection_origin"])), np.array(meridian))
        y, x = self.y - float(mapping.get("false_northing", 0)), self.x - float(mapping.get("false_easting", 0))
        return ProjectedGrid(cone, Axis(y + origin), Axis(x))


def find_plane(dataset: xr.Dataset, variable: xr.DataArray, name: str) -> Plane | None:
    latitude, longitude = find(dataset, LATITUDE, variable), find(dataset, LONGITUDE, variable)
    if latitude is not None and longitude is not None and len({*latitude.dims, *longitude.dims}) >= 2:
        if latitude.ndim == longitude.ndim == 1:
            return _plane((latitude.dims[0], longitude.dims[0]), latitude, longitude, variable, name)
        if latitude.dims == longitude.dims or set(latitude.dims) == set(longitude.dims) == set(latitude.dims[-2:]):
            first = dict.fromkeys(latitude.dims[:-2], 0)  # WRF repeats them at every time
            y, x = latitude.dims[-2:]
            if re.match(r"x$|rlon|west_east", str(y)):
                y, x = x, y
            return _plane((y, x), latitude[first].transpose(y, x), longitude[first].transpose(y, x), variable, name)
    mapping = dataset.variables.get(str(variable.attrs.get("grid_mapping")))
    kind = None if mapping is None else str(mapping.attrs.get("grid_mapping_name"))
    rows = find(dataset, ("projection_y_coordinate", "rlat", "grid_latitude", "y"), variable)
    columns = find(dataset, ("projection_x_coordinate", "rlon", "grid_longitude", "x"), variable)
    if mapping is None or rows is None or columns is None or not rows.ndim == columns.ndim == 1:
        return None
    if kind not in ("rotated_latitude_longitude", "lambert_conformal_conic"):
        return None
    y_values, x_values = (axis * (1000 if str(axis.attrs.get("units")) == "km" else 1) for axis in (rows, columns))
    return _plane((rows.dims[0], columns.dims[0]), y_values, x_values, variable, name)._replace(mapping=mapping.attrs)


def _plane(
    dimensions: tuple[Hashable, Hashable], y: xr.DataArray, x: xr.DataArray, variable: xr.DataArray, name: str
) -> Plane:
    points = variable.sizes[dimensions[0]] * variable.sizes[dimensions[1]]
    limits.check_limit(name, points, limits.MAX_GRID_POINTS, "grid points")
    return Plane(dimensions, y.values.astype(np.float64), x.values.astype(np.float64))
