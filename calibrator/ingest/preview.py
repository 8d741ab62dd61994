"""What a file is understood to hold, as rows of text."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.text import some, some_quoted
from calibrator.core.variables import Variable, wind_height, wind_names
from calibrator.ingest import files
from calibrator.ingest.forecast_tables import states_runs
from calibrator.ingest.observations.inmet_api import template_of
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs.formats import holds_runs, is_companion
from calibrator.ingest.runs.template import is_template
from calibrator.ingest.stations import StationSettings, is_station_list
from calibrator.ingest.tables.ids import as_text
from calibrator.ingest.tables.settings import ForecastTableSettings

Kind = Literal["runs", "observations", "stations"]
Note = Callable[[str], object]
SAMPLE_FILES = 8


def kind_of(location: str, settings: StationSettings, forecasts: ForecastTableSettings) -> Kind:
    """By content. What is neither a run nor a station list is left to the reader of observations to judge."""
    if template_of(location):
        return "observations"
    if is_template(location):
        return "runs"
    entries = files.list_source(location)
    likeliest = sorted(entries, key=is_companion)[:SAMPLE_FILES]
    if any(holds_runs(entry) or states_runs(entry, forecasts) for entry in likeliest):
        return "runs"
    return "stations" if len(entries) == 1 and is_station_list(entries[0], settings) else "observations"


def only_station(dataset: xr.Dataset, station: str | None, name: str) -> xr.Dataset:
    ids = dataset["station"].values.tolist()
    if station is not None and station not in ids:
        raise InputError(f"{name}: has no station {station!r}, only {some_quoted(ids)}")
    return dataset if station is None else dataset.isel(station=[ids.index(station)])


def station_rows(stations: xr.Dataset) -> Iterator[pd.DataFrame]:
    farms = ["capacity"] if stations["capacity"].notnull().any() else []
    frame = stations[["latitude", "longitude", "name", "elevation", "roughness", *farms]].to_dataframe().reset_index()
    yield frame.assign(station=as_text(frame["station"]), name=as_text(frame["name"]))


def observation_rows(
    reading: Reading[xr.Dataset], variable: Variable, note: Note, *, details: bool
) -> Iterator[pd.DataFrame]:
    for problem in reading.problems:
        note(problem)
    names = [variable.name, *variable.companions * details]
    names += {f"{variable.name}_hours"}.intersection(name for dataset in reading.content for name in dataset)
    for observations in reading.content:
        times = _hours_text(observations["time"].values)
        for column, station in enumerate(as_text(observations["station"].values.tolist())):
            values = {name: observations[name].values[:, column] if name in observations else np.nan for name in names}
            yield pd.DataFrame({"station": station, "time": times, **values})


def run_rows(
    parcels: list[Parcel[Run]], variable: Variable, name: str, note: Note, *, station: str | None, details: bool
) -> Iterator[pd.DataFrame]:
    """Raises the first error if nothing at all can be read."""
    failures, anything = [], False
    for parcel in parcels:
        try:
            reading = parcel.read()
        except InputError as error:
            failures.append(error)
            continue
        for run in reading.content:
            if not run.stations.sizes["station"]:
                raise InputError(
                    f"{name}: holds {some(_shown(run.stations, variable))} on a grid ({_summary(run.stations)}); "
                    "say where to read it, with --stations CSV (station, latitude, longitude)"
                )
            if (frame := _run_frame(only_station(run.stations, station, name), variable, note, details)).size:
                anything = True
                yield frame
        failures += map(InputError, reading.problems)
    if not anything:
        raise failures[0] if failures else InputError(f"{name}: holds no run; check the path")
    for failure in failures:
        note(str(failure))


def _summary(run: xr.Dataset) -> str:
    leads = run["lead_time"].values
    return f"run {_hours_text(run['init_time'].values)}, up to lead {leads[-1]} h"


def _shown(run: xr.Dataset, variable: Variable) -> list[str]:
    """The variable itself if the run has it, or else what would predict it."""
    fields = [str(name) for name in run if name != "interpolated" and "ward_wind" not in str(name)]
    return [variable.name] if variable.name in fields else sorted(fields, key=lambda name: wind_height(name) or 0)


def _run_frame(run: xr.Dataset, variable: Variable, note: Note, details: bool) -> pd.DataFrame:
    columns = fields = _shown(run, variable)
    if details:
        directions = {}
        for height in filter(None, map(wind_height, fields)):
            speed, *components = wind_names(height)
            u, v = (run.get(name, np.nan) for name in components)
            directions[speed.replace("speed", "direction")] = np.round(np.degrees(np.arctan2(u, v)) + 180, 2) % 360
        run, columns = run.assign(directions), [*fields, "ensemble_member", *directions, "interpolated"]
    else:
        if (members := run.sizes["ensemble_member"]) > 1:
            note(f"{some(fields)} is the mean of {members} members; --details lists each")
        if run["interpolated"].any():
            note("hours between the model's steps are interpolated; --details marks them")
        run = run[fields].mean("ensemble_member")
    order = [dimension for dimension in ("station", "lead_time", "ensemble_member") if dimension in run.dims]
    frame = run.assign_coords(station=as_text(run["station"].values.tolist())).to_dataframe(order)
    frame = frame.reset_index().assign(init_time=str(_hours_text(run["init_time"].values)))
    return frame[["station", "init_time", "lead_time", *columns]].dropna(subset=fields, how="all")


def _hours_text(times: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(times, unit="h")
