"""Runs in NetCDF files and Zarr stores, at stations or on a grid."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import xarray as xr

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import some
from calibrator.ingest import cf, files, limits
from calibrator.ingest.runs import cf_layout, cf_variables
from calibrator.ingest.runs.cf_layout import Steps
from calibrator.ingest.runs.grids import Nodes
from calibrator.ingest.runs.sampling import Part, Request, Sampler, Slab, Survey, Values

VALUES_AT_ONCE = 2**24
A_SPEED = "a speed such as m s-1, km h-1 or knots"


@dataclass(frozen=True)
class _Places:
    dimensions: tuple[Hashable, ...]
    locate: Callable[[], tuple[Sampler, Nodes]]  # also where each node is along the dimensions, flattened; -1 if absent


def survey_dataset(entry: files.Entry, request: Request, named_start: int | None = None) -> Survey:
    dataset, name = files.open_dataset(entry, decode_times=False), entry.name
    parts = []
    with understood(name):
        for component, wind in cf_variables.find_wind(dataset, request.settings.parameters, name).items():
            factor = 1.0 if component == "direction" else cf_variables.si_factor(wind, units.SPEED, name, A_SPEED)
            relative = component in ("u", "v") and cf_variables.lies_along_grid(wind, dataset)
            places = _places(dataset, wind, request, name)
            reader = _Reader(name, component, wind, factor, relative, places, *_members(dataset, wind, name))
            for steps in cf_layout.find_steps(dataset, wind, name, named_start):
                parts.append(Part(steps.start, partial(reader.read, steps, request.settings.max_lead_hours)))
    if not parts:
        raise InputError(f"{name}: holds no lead at a whole hour; check its times")
    return Survey(parts)


def has_runs(dataset: xr.Dataset) -> bool:
    """Whether it has starts, leads or a grid, which observations do not."""
    start, lead, latitude, longitude = (
        cf_layout.find(dataset, names)
        for names in (cf_layout.START, cf_layout.LEAD, cf_layout.LATITUDE, cf_layout.LONGITUDE)
    )
    gridded = latitude is not None and longitude is not None and len({*latitude.dims, *longitude.dims}) > 1
    return gridded or start is not None or lead is not None


@contextmanager
def understood(name: str) -> Iterator[None]:
    """A file can hold text, or an array of any shape, wherever a number is expected."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, IndexError, KeyError, OverflowError) as error:
        raise InputError(
            f"{name}: its variables are not laid out as expected ({error}); see docs/model-runs.md"
        ) from None


def _members(dataset: xr.Dataset, wind: xr.DataArray, name: str) -> tuple[Hashable | None, list[int]]:
    labels = cf_layout.find(dataset, cf_layout.MEMBER, wind)
    if labels is None or labels.ndim > 1:
        dimension = next((one for one in wind.dims if str(one).lower() in cf_layout.MEMBER), None)
        labels = wind[dimension] if dimension else xr.DataArray(0)
    limits.check_limit(name, labels.size, limits.MAX_MEMBERS, "members")
    names = cf.texts(labels.values)
    numbered = len(set(names)) == len(names) and all(text.isdecimal() and len(text) < 10 for text in names)
    return next(iter(labels.dims), None), [int(text) for text in names] if numbered else list(range(len(names)))


def _places(dataset: xr.Dataset, wind: xr.DataArray, request: Request, name: str) -> _Places:
    plane = cf_layout.find_plane(dataset, wind, name)
    if plane is None and (ids := cf_layout.find_stations(dataset, wind)) is not None:
        return _Places(ids.dims, cache(partial(_match_stations, cf.texts(ids.values), request, name)))
    if plane is None:
        raise InputError(
            f"{name}: {wind.name} is by {some(wind.dims)}; expected a station coordinate with ids, "
            "or a grid with latitude and longitude"
        )

    def locate() -> tuple[Sampler, Nodes]:
        sampler = request.grid_sampler(name, plane.key, plane.grid)
        return sampler, sampler.nodes

    return _Places(plane.dimensions, cache(locate))


def _match_stations(own: list[str], request: Request, name: str) -> tuple[Sampler, Nodes]:
    positions = {station: position for position, station in enumerate(own)}
    if len(positions) < len(own):
        repeated = {station for position, station in enumerate(own) if positions[station] != position}
        raise InputError(f"{name}: has stations twice ({some(sorted(repeated))}); give each id one column")
    sampler = request.station_sampler(np.array(own, dtype=str))
    return sampler, np.array([positions.get(station, -1) for station in sampler.ids.tolist()], dtype=np.int64)


@dataclass(frozen=True)
class _Reader:
    name: str
    component: str
    wind: xr.DataArray
    factor: float
    grid_relative: bool
    places: _Places
    member_dimension: Hashable | None
    members: list[int]

    def read(self, steps: Steps, max_lead: int) -> list[Slab]:
        with understood(self.name):
            sampler, nodes = self.places.locate()
            wanted = [index for index, lead in enumerate(steps.leads) if lead <= max_lead] or [0]
            order = steps.dimension, self.member_dimension, *self.places.dimensions
            variable = self.wind.variable.isel(steps.fixed, missing_dims="ignore")
            if unknown := [one for one in variable.dims if one not in order and variable.sizes[one] != 1]:
                raise InputError(
                    f"{self.name}: {self.wind.name} has a dimension {unknown[0]!r} that is no time, place, "
                    "height in metres or ensemble_member; rename it, or select one of its values"
                )
            values = self._values(variable, steps, steps.positions[wanted], nodes) * np.float32(self.factor)
        leads = [steps.leads[index] for index in wanted]
        return [Slab(steps.start, self.component, leads, self.members, values, sampler, self.grid_relative, nodes < 0)]

    def _values(self, variable: xr.Variable, steps: Steps, positions: Nodes, nodes: Nodes) -> Values:
        """(lead, member, node), read a few leads at a time from the smallest box around the nodes."""
        limits.check_limit(self.name, 4 * len(positions) * len(self.members) * len(nodes), limits.MAX_FILE_BYTES)
        values = np.full((len(positions), len(self.members), len(nodes)), np.nan, np.float32)
        if not (present := nodes >= 0).any():
            return values
        box, inside = bounding_box(variable, self.places.dimensions, nodes[present])
        order = [one for one in (steps.dimension, self.member_dimension, *self.places.dimensions) if one is not None]
        box = box.isel({one: 0 for one in box.dims if one not in order})
        each = box.size // box.sizes.get(steps.dimension, 1)
        batch = max(VALUES_AT_ONCE // max(each, 1), 1)
        for first in range(0, len(positions), batch):
            chosen = positions[first : first + batch]
            block = box.isel({steps.dimension: slice(chosen[0], chosen[-1] + 1)}) if steps.dimension else box
            array = block.load().transpose(*order).values.reshape(chosen[-1] + 1 - chosen[0], len(self.members), -1)
            values[first : first + batch, :, present] = array[..., inside][chosen - chosen[0]]
        return cf.written(values)


def bounding_box(variable: xr.Variable, dimensions: tuple[Hashable, ...], nodes: Nodes) -> tuple[xr.Variable, Nodes]:
    """The part of the variable that holds the nodes, and their flat positions in it."""
    if not dimensions:
        return variable, nodes
    indices = np.unravel_index(nodes, [variable.sizes[one] for one in dimensions])
    box = variable.isel({one: slice(at.min(), at.max() + 1) for one, at in zip(dimensions, indices, strict=True)})
    return box, np.ravel_multi_index([at - at.min() for at in indices], [box.sizes[one] for one in dimensions])
