"""What a source hands to the archive.

The tidy forms, with times as UTC datetime64, speeds in m/s, station ids as text and NaN for what is unknown:

stations      `latitude`, `longitude`, `elevation`, `name` and `roughness` by `station`. A roughness table is by
              (`station`, `month`, `hour`).
run           `wind_speed` and, where given, earth-relative `eastward_wind` and `northward_wind`, by (`lead_time`,
              `station`, `ensemble_member`). `lead_time` is whole hours, as integers without gaps. `interpolated`, by
              `lead_time`, marks the hours between the model's steps. `init_time` is a scalar coordinate.
grid          A run with (`y`, `x`) in place of `station`, and `latitude` and `longitude` by (`y`, `x`).
observations  `wind_speed` and, where given, `wind_gust` and `wind_direction`, by (`time`, `station`), on whole hours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import xarray as xr

Content = TypeVar("Content")


class Region(NamedTuple):
    """Degrees. `west` is greater than `east` across the date line."""

    south: float
    north: float
    west: float
    east: float


class Run(NamedTuple):
    stations: xr.Dataset
    grid: xr.Dataset | None = None  # the model's own nodes, if a region was asked for and the source is gridded


@dataclass(frozen=True)
class Reading(Generic[Content]):
    content: tuple[Content, ...]
    problems: tuple[str, ...] = ()  # what was skipped, and why
    complete: bool = True  # false if more may yet appear under the same version


@dataclass(frozen=True)
class Parcel(Generic[Content]):
    """A piece of a source, such as one run or one file, that can be named without reading it."""

    key: str  # stable, and free of secrets
    version: str | None  # changes when the content does; None if only reading can tell
    read: Callable[[], Reading[Content]]  # raises InputError or UnavailableError if nothing can be read
