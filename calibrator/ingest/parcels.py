"""What a source hands to the archive.

The tidy forms. Names and units are those of `core.variables`, times are UTC datetime64, station ids are text, and NaN
is what is unknown.

stations      `latitude`, `longitude`, `elevation`, `capacity`, `name` and `roughness` by `station`. A roughness table
              is by (`station`, `month`, `hour`).
run           Those of the wanted fields that it has, by (`lead_time`, `station`, `ensemble_member`). A wind is its
              speed and, where given, its earth-relative components, as `wind_names` calls them. A sum is shared evenly
              among the hours that it covers. `lead_time` is whole hours, as integers without gaps. `interpolated`, by
              `lead_time`, marks the hours between the model's steps. `init_time` is a scalar coordinate.
grid          A run with (`y`, `x`) in place of `station`, and `latitude` and `longitude` by (`y`, `x`).
observations  Those of the wanted variables and their companions that it has, by (`time`, `station`), on whole hours.
              A sum that may cover more than an hour has the hours of each value beside it, as `<name>_hours`.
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
    holds: tuple[str, ...] = ()  # all the fields or columns that were seen, wanted or not, for messages


@dataclass(frozen=True)
class Parcel(Generic[Content]):
    """A piece of a source, such as one run or one file, that can be named without reading it."""

    key: str  # stable, and free of secrets
    version: str | None  # changes when the content does; None if only reading can tell
    read: Callable[[], Reading[Content]]  # raises InputError or UnavailableError if nothing can be read
