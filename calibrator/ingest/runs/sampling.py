"""What is wanted of a source, and the few nodes of each field that it takes."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.variables import WIND, Variable
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs.fields import Key, Wanted
from calibrator.ingest.runs.grids import Crop, Grid, Nodes, Stencil
from calibrator.ingest.runs.periods import Period, Values
from calibrator.ingest.runs.settings import ForecastSettings

MEAN = -1  # in place of a member's number


@dataclass(frozen=True, eq=False)
class Sampler:
    """From a field's values at `nodes` to the stations and the cropped grid. Its stencils count along `nodes`."""

    ids: NDArray[np.str_]
    nodes: Nodes
    stations: Stencil
    crop: Crop | None = None
    grid: Grid | None = None  # None for a file of stations, whose nodes are the stations

    @cached_property
    def x_bearing(self) -> Values:
        return (self.grid.x_bearing(self.nodes) if self.grid else np.full(len(self.nodes), np.nan)).astype(np.float32)


class Slab(NamedTuple):
    """Values of one field of one run, in our units."""

    start: int
    key: Key
    periods: list[Period]
    members: list[int]
    values: Values  # (period, member, node)
    sampler: Sampler
    file: str
    grid_relative: bool = False
    absent: NDArray[np.bool_] | bool = False  # the nodes that are stations which the file lacks
    assumed: bool = False  # that the file does not say how its sums accumulate


class Part(NamedTuple):
    """Some of a run, found in a file and not yet read."""

    start: int
    read: Callable[[], list[Slab]]


class Survey(NamedTuple):
    """What a file's headers say that it holds."""

    parts: list[Part]
    problems: tuple[str, ...] = ()
    holds: tuple[str, ...] = ()
    release: Callable[[], None] = lambda: None  # frees what reading the parts has kept


@dataclass(frozen=True)
class Request:
    """What to read from a source. It keeps the samplers, which the files of one grid share."""

    settings: ForecastSettings
    stations: xr.Dataset | None  # None takes the stations that the source has
    region: Region | None = None
    variables: Sequence[Variable] = (WIND,)
    _samplers: dict[Hashable, Sampler] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @cached_property
    def wanted(self) -> Wanted:
        plain = Wanted.of(self.variables, self.settings.predictors)
        named = {key: text for key, text in self.settings.named.items() if key in plain}
        return Wanted(plain.names, named, self.settings.unit_of)

    def grid_sampler(self, name: str, key: Hashable, build: Callable[[], Grid]) -> Sampler:
        """The sampler of the grid that `key` stands for, which is built once. `name` is the file's."""
        with self._lock:
            if key not in self._samplers:
                try:
                    with np.errstate(all="ignore"):
                        self._samplers[key] = self._on_grid(build())
                except (ValueError, ArithmeticError) as error:
                    raise InputError(f"{name}: {error}; replace the file, or convert it to a regular grid") from None
            return self._samplers[key]

    def station_sampler(self, own_ids: NDArray[np.str_]) -> Sampler:
        ids = own_ids if self.stations is None else self._ids
        nodes = np.arange(len(ids))
        sampler = Sampler(ids, nodes, Stencil(nodes[:, None], np.ones((len(ids), 1))))
        return self._samplers.setdefault(ids.tobytes(), sampler)

    @cached_property
    def _ids(self) -> NDArray[np.str_]:
        return np.array([] if self.stations is None else self.stations["station"].values.tolist(), dtype=str)

    def _on_grid(self, grid: Grid) -> Sampler:
        places = [
            np.empty(0) if self.stations is None else self.stations[key].values for key in ("latitude", "longitude")
        ]
        stations = grid.locate(*(np.asarray(values, dtype=np.float64) for values in places))
        crop = grid.crop(self.region) if self.region else None
        crop = crop if crop and crop.latitude.size else None
        stencils = [stations, crop.stencil] if crop else [stations]
        nodes = np.unique(np.concatenate([stencil.nodes[stencil.weights > 0] for stencil in stencils]))
        nodes = nodes if nodes.size else np.zeros(1, dtype=np.int64)

        def renumbered(stencil: Stencil) -> Stencil:
            return Stencil(np.searchsorted(nodes, stencil.nodes).clip(max=len(nodes) - 1), stencil.weights)

        crop = crop and crop._replace(stencil=renumbered(crop.stencil))
        return Sampler(self._ids, nodes, renumbered(stations), crop, grid)


def interpolate(values: Values | Array, stencil: Stencil) -> Values:
    """(..., node) to (..., place). Unmasked corners share out a masked one's weight, if they have at least half."""
    if stencil.nodes.shape[1] == 1:
        return values[..., stencil.nodes[:, 0]].astype(np.float32, copy=False)
    total, weight = np.zeros((2, *values.shape[:-1], len(stencil.nodes)))
    for nodes, weights in zip(stencil.nodes.T, stencil.weights.T, strict=True):
        known = np.isfinite(corner := values[..., nodes])
        total += np.where(known, corner, 0) * weights
        weight += known * weights
    return (total / np.where(weight >= 0.5 - 1e-9, weight, np.nan)).astype(np.float32)
