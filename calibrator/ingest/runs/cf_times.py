"""When the values of a NetCDF file or a Zarr store are, by CF's conventions or those of WRF and wgrib2."""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.ingest import cf, limits
from calibrator.ingest.runs.cf_layout import find
from calibrator.ingest.runs.template import start_in_name

# A standard name, then the usual names of variables.
START = "forecast_reference_time", "init_time", "reference_time", "reftime", "initial_time", "initialization_time"
LEAD = "forecast_period", "lead_time", "step", "leadtime", "lead", "prediction_timedelta"
VALID = "time", "valid_time"
START_ATTRIBUTES = "reference_date", *START, "analysis_time", "run_time", "model_initialization_time"
STATED_TIMES = (
    r"(?P<Y>\d{4})[-./]?(?P<M>\d\d)[-./]?(?P<D>\d\d)[T_ ]?(?P<h>\d\d)(:?(?P<m>\d\d)(:?00(\.0+)?)?)? ?(Z|UTC|\+00:?00)?",
    r"(?P<M>\d\d)/(?P<D>\d\d)/(?P<Y>\d{4}) \((?P<h>\d\d):(?P<m>\d\d)\)",  # NCL's
)
HOURS_IN = {"d(ays?)?": 24, "(h|hrs?|hours?)?": 1, "min(ute)?s?": 1 / 60, "s|sec(ond)?s?": 1 / 3600}
HOURS_IN |= {"milliseconds": 1e-3 / 3600, "microseconds": 1e-6 / 3600, "nanoseconds": 1e-9 / 3600}


class Steps(NamedTuple):
    """Where one run is in a variable."""

    start: int
    row: int  # along the dimension of runs
    positions: NDArray[np.int64]  # along that of leads
    leads: list[int]


class Times(NamedTuple):
    of_runs: Hashable | None  # the dimensions, where there are such
    of_leads: Hashable | None
    rows: int  # the length of the first
    runs: list[Steps]
    by_lead: bool  # whether the file has leads, and not valid times alone


def find_times(dataset: xr.Dataset, variable: xr.DataArray, name: str, named_start: int | None) -> Times:
    """`named_start` serves a file that does not say when its run starts."""
    starts, leads = _starts_and_leads(dataset, variable, name, named_start)
    outer = [dimension for dimension in starts.dims if set(leads.dims) - {dimension}]
    inner = list({*starts.dims, *leads.dims} - set(outer))
    if not outer and not leads.dims:
        outer, inner = inner, outer
    if len(inner) > 1 or len(outer) > 1:
        raise InputError(f"{name}: expected at most two dimensions of time, init_time and lead_time")
    sizes = {one: {**starts.sizes, **leads.sizes}[one] for one in outer + inner}
    shape = [sizes[own[0]] if own else 1 for own in (outer, inner)]
    start, lead = (times.set_dims(sizes).values.reshape(shape).round(3) for times in (starts, leads))
    if (start[np.isfinite(start)] % 1).any():
        raise InputError(f"{name}: a run does not start on the hour; only whole hours of UTC are supported")
    usable = np.isfinite(start + lead) & (np.abs(lead) <= limits.MAX_LEAD_HOURS) & (lead == lead.round())
    runs = []
    for index in range(len(start)):
        for hour in sorted(set(start[index, usable[index]].tolist())):
            positions = np.flatnonzero(usable[index] & (start[index] == hour))
            own = lead[index, positions].astype(int).tolist()
            if len(set(own)) < len(own):
                raise InputError(f"{name}: a run has the same lead twice; remove the repeated times")
            runs.append(Steps(int(hour), index, positions, own))
    by_lead = find(dataset, LEAD, variable) is not None
    return Times(next(iter(outer), None), next(iter(inner), None), len(start), runs, by_lead)


def spans(dataset: xr.Dataset, variable: xr.DataArray, times: Times, name: str) -> NDArray[np.int64] | None:
    """(position, 2): where the variable's periods begin and end, in hours from their leads. None if it does not say."""
    shape = dataset.sizes.get(times.of_leads, 1), 2
    if (hours := variable.attrs.get("accumulation_hours")) is not None:
        if not re.fullmatch(r"[1-9]\d{0,3}(\.0)?", str(hours)):
            raise InputError(f"{name}: {variable.name} has accumulation_hours {hours!r}; expected whole hours above 0")
        return np.broadcast_to([-int(float(hours)), 0], shape)
    for names in (LEAD, VALID):
        axis = find(dataset, names, variable)
        label = None if axis is None else axis.attrs.get("bounds", axis.encoding.get("bounds"))
        if axis is not None and str(label) in dataset.variables and set(axis.dims) <= {times.of_leads}:
            units = str(axis.attrs.get("units", "")).partition(" since ")[0]
            offsets = (dataset.variables[label] - axis.variable).transpose(*axis.dims, ...)
            hours = _duration(xr.DataArray(offsets, name=label, attrs={"units": units}), name).values
            return np.broadcast_to(np.nan_to_num(hours).round().astype(np.int64), shape)
    return None


def _starts_and_leads(
    dataset: xr.Dataset, variable: xr.DataArray, name: str, named_start: int | None
) -> tuple[xr.Variable, xr.Variable]:
    if "Times" in dataset and (began := dataset.attrs.get("SIMULATION_START_DATE", dataset.attrs.get("START_DATE"))):
        # WRF. START_DATE is only that of the nest or of the last restart.
        starts = _hours(xr.DataArray(str(began), name="SIMULATION_START_DATE"), name)
        return starts, _hours(dataset["Times"], name) - starts
    start, lead, valid = (find(dataset, names, variable) for names in (START, LEAD, VALID))
    if start is not None and valid is not None and start.name == valid.name:
        valid = find(dataset, VALID[1:], variable)
    if lead is not None and start is not None:
        return _hours(start, name), _duration(lead, name)
    if lead is not None and valid is not None:
        times, leads = _hours(valid, name), _duration(lead, name)
        if valid.name == "time" and leads.dims and leads.dims[0] not in times.dims:  # as cfgrib names the start
            return times, leads
        starts = times - leads
        return (starts.isel({leads.dims[0]: 0}) if starts.ndim == 2 else starts), leads
    if start is None and named_start is None:
        owners = [variable.attrs, dataset.attrs] if valid is None else [valid.attrs, variable.attrs, dataset.attrs]
        named_start = _start_in_attributes(owners)
    if start is None and named_start is None:
        named_start = start_in_name(name, None if valid is None else _hours(valid, name).values.ravel().tolist())
    if start is None and named_start is None:
        raise InputError(
            f"{name}: does not say when its run starts; give it an init_time (or forecast_reference_time), "
            "or name it by a template with {start}"
        )
    starts = xr.Variable((), float(named_start or 0)) if start is None else _hours(start, name)
    if lead is None and valid is None:
        raise InputError(f"{name}: has no lead_time and no time; give it one of them")
    return starts, _duration(lead, name) if lead is not None else _hours(valid, name) - starts


def _start_in_attributes(owners: list[dict[Any, Any]]) -> int | None:
    for attributes in owners:
        if "is variable" in str(attributes.get("reference_time_description")):  # wgrib2, of several runs in a file
            continue
        texts = {str(key).lower(): str(value).strip() for key, value in attributes.items()}
        for match in (re.fullmatch(form, texts.get(key, "")) for key in START_ATTRIBUTES for form in STATED_TIMES):
            if match and not int(match["m"] or 0):
                with suppress(ValueError):
                    return int(np.datetime64("{Y}-{M}-{D}T{h}".format_map(match.groupdict()), "h").astype(np.int64))
    return None


def _hours(times: Any, name: str) -> xr.Variable:
    """Since 1970, as floats; NaN where unknown."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if times.dtype.kind == "M":
                values = np.asarray(times.values, "datetime64[ms]")
            elif times.dtype.kind in "iuf":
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
