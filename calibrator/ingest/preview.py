"""What a file is understood to hold, as rows of text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.errors import InputError
from calibrator.ingest import files, limits
from calibrator.ingest.observations.inmet_api import template_of
from calibrator.ingest.observations.quantities import SPEED
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs.formats import holds_runs
from calibrator.ingest.runs.listing import COMPANIONS
from calibrator.ingest.runs.template import is_template
from calibrator.ingest.stations import COLUMNS, StationSettings
from calibrator.ingest.tables import read_table
from calibrator.ingest.tables.labels import Label, listing, matching

Kind = Literal["runs", "observations", "stations"]
Note = Callable[[str], object]
SAMPLE_FILES = 8


def kind_of(location: str, settings: StationSettings) -> Kind:
    """By content. What is neither a run nor a station list is left to the reader of observations to judge."""
    if is_template(location) or template_of(location):
        return "observations" if template_of(location) else "runs"
    entries = files.list_source(location)
    likeliest = sorted(entries, key=lambda entry: bool(COMPANIONS.search(entry.name)))[:SAMPLE_FILES]
    if any(map(holds_runs, likeliest)):
        return "runs"
    return "stations" if len(entries) == 1 and _is_station_list(entries[0], settings) else "observations"


def _is_station_list(entry: files.Entry, settings: StationSettings) -> bool:
    def has_places(labels: Sequence[Label]) -> bool:
        named = {"latitude": settings.columns.latitude, "longitude": settings.columns.longitude}
        return all(
            matching(labels, COLUMNS[role]) or (name and any(label.is_called(name) for label in labels))
            for role, name in named.items()
        )

    with suppress(InputError):
        content = files.read_bytes(entry.location, limit=limits.MAX_TABLE_BYTES)
        table = read_table(content, entry.name, settings, has_places, "a station list", strict=False)
        return not matching(table.labels, SPEED.patterns)
    return False


def only_station(dataset: xr.Dataset, station: str | None, name: str) -> xr.Dataset:
    ids = dataset["station"].values.tolist()
    if station is not None and station not in ids:
        raise InputError(f"{name}: has no station {station!r}, only {listing(ids)}")
    return dataset if station is None else dataset.isel(station=[ids.index(station)])


def station_rows(stations: xr.Dataset) -> Iterator[pd.DataFrame]:
    frame = stations[["latitude", "longitude", "name", "elevation", "roughness"]].to_dataframe().reset_index()
    yield frame.assign(station=as_text(frame["station"]), name=as_text(frame["name"]))


def observation_rows(reading: Reading[xr.Dataset], note: Note, *, details: bool) -> Iterator[pd.DataFrame]:
    for problem in reading.problems:
        note(problem)
    names = ["wind_speed", "wind_gust", "wind_direction"] if details else ["wind_speed"]
    for observations in reading.content:
        times = _hours_text(observations["time"].values)
        for column, station in enumerate(as_text(observations["station"].values.tolist())):
            values = {name: observations[name].values[:, column] if name in observations else np.nan for name in names}
            yield pd.DataFrame({"station": station, "time": times, **values})


def run_rows(
    parcels: list[Parcel[Run]], name: str, note: Note, *, station: str | None, details: bool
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
                    f"{name}: holds 10 m wind on a grid ({_summary(run.stations)}); "
                    "say where to read it, with --stations CSV (station, latitude, longitude)"
                )
            if (frame := _run_frame(only_station(run.stations, station, name), note, details)).size:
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


def _run_frame(run: xr.Dataset, note: Note, details: bool) -> pd.DataFrame:
    if details:
        u, v = (run.get(name, np.nan) for name in ("eastward_wind", "northward_wind"))
        run = run.assign(wind_direction=np.round(np.degrees(np.arctan2(u, v)) + 180, 2) % 360)
        columns = ["wind_speed", "ensemble_member", "wind_direction", "interpolated"]
    else:
        if (members := run.sizes["ensemble_member"]) > 1:
            note(f"wind_speed is the mean of {members} members; --details lists each")
        if run["interpolated"].any():
            note("hours between the model's steps are interpolated; --details marks them")
        speeds = run["wind_speed"]
        run = (speeds.sum("ensemble_member", min_count=1) / speeds.count("ensemble_member")).to_dataset()
        run, columns = run.astype(np.float32), ["wind_speed"]
    frame = run.assign_coords(station=as_text(run["station"].values.tolist())).to_dataframe(
        ["station", "lead_time", "ensemble_member"][: len(run.sizes)]
    )
    frame = frame.reset_index().assign(init_time=str(_hours_text(run["init_time"].values)))
    return frame[["station", "init_time", "lead_time", *columns]].dropna(subset="wind_speed")


def _hours_text(times: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(times, unit="h")


def as_text(cells: Iterable[str]) -> list[str]:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    return [re.sub(r"^(?=[-+=@\t\r])", "'", str(cell)) for cell in cells]
