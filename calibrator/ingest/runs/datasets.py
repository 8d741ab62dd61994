"""Runs in NetCDF files, Zarr stores and xarray's datasets, at stations or on a grid."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.text import some
from calibrator.ingest import cf, limits
from calibrator.ingest.runs import cf_layout, cf_times, cf_variables
from calibrator.ingest.runs.cf_times import Steps, Times
from calibrator.ingest.runs.fields import Key
from calibrator.ingest.runs.grids import Nodes
from calibrator.ingest.runs.periods import Period, Since, Statistic, Values
from calibrator.ingest.runs.projections import to_vectors
from calibrator.ingest.runs.sampling import MEAN, Part, Request, Sampler, Slab, Survey

VALUES_AT_ONCE = 2**24
VALUES_AHEAD = 2**22  # of later runs, for each field
SAME_PLACE = 20 / 6371  # radians: as far as a station can be from the nearest node of a global model
EITHER = "expver"  # ERA5 has each hour in one of its versions


@dataclass(frozen=True)
class _Places:
    dimensions: tuple[Hashable, ...]
    locate: Callable[[], tuple[Sampler, Nodes]]  # also where each node is along the dimensions, flattened; -1 if absent


@dataclass(frozen=True)
class _Layout:
    """What the variables that have the same dimensions share."""

    times: Times
    places: _Places
    member_dimension: Hashable | None
    members: list[int]
    moves: bool


def survey_dataset(dataset: xr.Dataset, name: str, request: Request, named_start: int | None = None) -> Survey:
    parts, layouts = list[Part](), dict[tuple[Hashable, ...], _Layout]()
    with understood(name):
        fields = cf_variables.find_fields(dataset, request.wanted, name)
        fullest = sorted((found.addends[0] for found in fields.values()), key=lambda one: -one.ndim)
        for key, found in fields.items():
            # A predictor may be the same for all members or leads.
            like = next(one for one in fullest if set(found.addends[0].dims) <= set(one.dims))
            like = found.addends[0] if key.part else like
            if like.dims not in layouts:
                layouts[like.dims] = _layout(dataset, like, request, name, named_start)
            parts += _parts(dataset, key, found, layouts[like.dims], request, name)
    if not parts:
        raise InputError(f"{name}: holds no lead at a whole hour; check its times")
    return Survey(parts, holds=tuple(map(str, dataset)))


def has_runs(dataset: xr.Dataset) -> bool:
    """Whether it has starts, leads or a grid, which observations do not."""
    start, lead, latitude, longitude = (
        cf_layout.find(dataset, names)
        for names in (cf_times.START, cf_times.LEAD, cf_layout.LATITUDE, cf_layout.LONGITUDE)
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


def _layout(dataset: xr.Dataset, like: xr.DataArray, request: Request, name: str, named_start: int | None) -> _Layout:
    places, members = _places(dataset, like, request, name), _members(dataset, like, name)
    times = cf_times.find_times(dataset, like, name, named_start)
    moving = cf_layout.moves_along(dataset, like)
    if moving - {times.of_leads}:
        raise InputError(f"{name}: its grid moves along {some(moving)}; only a grid that moves with the lead is read")
    return _Layout(times, places, *members, bool(moving))


def _parts(
    dataset: xr.Dataset, key: Key, found: cf_variables.Found, layout: _Layout, request: Request, name: str
) -> Iterator[Part]:
    variable, times, said = found.addends[0], layout.times, request.settings.accumulation
    spans = None if found.statistic == "instant" else cf_times.spans(dataset, variable, times, name)
    since: Since = "step"
    if found.statistic == "sum":
        since = said or cf_variables.usual_accumulation(variable, by_lead=times.by_lead)
    relative = key.part in ("u", "v") and cf_variables.lies_along_grid(variable, dataset)
    assumed = found.statistic == "sum" and spans is None and said != "step"
    reader = _Reader(name, key, found, layout, request.settings.max_lead_hours, since, spans, relative, assumed)
    for steps in times.runs:
        if not layout.moves:
            yield Part(steps.start, partial(reader.read, steps))
            continue
        for position, lead in zip(steps.positions, steps.leads, strict=True):
            then = {times.of_leads: position}
            places = _places(dataset.isel(then), variable.isel(then), request, name)
            moved = replace(reader, layout=replace(layout, places=places))
            yield Part(steps.start, partial(moved.read, steps._replace(positions=position[None], leads=[lead])))


def _members(dataset: xr.Dataset, variable: xr.DataArray, name: str) -> tuple[Hashable | None, list[int]]:
    if str(variable.attrs.get("GRIB_dataType")) == "em" and not {*map(str, variable.dims)} & {*cf_layout.MEMBER}:
        return None, [MEAN]
    labels = cf_layout.find(dataset, cf_layout.MEMBER, variable)
    if labels is None or labels.ndim > 1:
        dimension = next((one for one in variable.dims if str(one).lower() in cf_layout.MEMBER), None)
        labels = variable[dimension] if dimension else xr.DataArray(0)
    limits.check_limit(name, labels.size, limits.MAX_MEMBERS, "members")
    names = cf.texts(labels.values)
    numbered = len(set(names)) == len(names) and all(text.isdecimal() and len(text) < 10 for text in names)
    return next(iter(labels.dims), None), [int(text) for text in names] if numbered else list(range(len(names)))


def _places(dataset: xr.Dataset, variable: xr.DataArray, request: Request, name: str) -> _Places:
    plane = cf_layout.find_plane(dataset, variable, name)
    if plane is None and (ids := cf_layout.find_stations(dataset, variable)) is not None:
        return _Places(ids.dims, cache(partial(_match_stations, cf.texts(ids.values), request, name)))
    if plane is None and (points := cf_layout.find_points(dataset, variable)):
        return _Places(points[0].dims, cache(partial(_match_points, *points, request, name)))
    if plane is None:
        raise InputError(
            f"{name}: {variable.name} is by {some(variable.dims)}; expected a station coordinate with ids, "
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


def _match_points(
    latitude: xr.DataArray, longitude: xr.DataArray, request: Request, name: str
) -> tuple[Sampler, Nodes]:
    """Points without ids serve the stations near them, as vendors give the place of the model's node."""
    from scipy.spatial import KDTree

    own = [np.ravel(one.values).astype(np.float64) for one in (latitude, longitude)]
    if request.stations is None:
        return _match_stations([f"{north:g}_{east:g}" for north, east in zip(*own, strict=True)], request, name)
    wanted = to_vectors(request.stations["latitude"].values, request.stations["longitude"].values)
    distances, nearest = KDTree(to_vectors(*own)).query(wanted)
    return request.station_sampler(np.empty(0, str)), np.where(distances <= SAME_PLACE, nearest, -1)


@dataclass
class _Reader:
    """Of one field."""

    name: str
    key: Key
    found: cf_variables.Found
    layout: _Layout
    max_lead: int
    since: Since
    spans: np.ndarray | None  # (position, 2): where each period begins and ends, in hours from its lead
    grid_relative: bool
    assumed: bool
    ahead: tuple[range, range, Values | None] = (range(0), range(0), None)  # runs and steps that were last read

    def read(self, steps: Steps) -> list[Slab]:
        with understood(self.name):
            sampler, nodes = self.layout.places.locate()
            wanted = [index for index, lead in enumerate(steps.leads) if lead <= self.max_lead] or [0]
            positions = steps.positions[wanted]
            values = self.found.measure.convert(self._values(steps.row, positions, nodes), self.key.variable)
            leads = [steps.leads[index] for index in wanted]
            statistic = self._statistic(leads, values)
            if self.spans is None:
                periods = [Period.of(lead, statistic, self.since) for lead in leads]
            else:
                bounds = (np.array(leads)[:, None] + self.spans[positions]).tolist()
                periods = [Period(end, begin, statistic) for begin, end in bounds]
        details = self.name, self.grid_relative, nodes < 0, self.assumed
        return [Slab(steps.start, self.key, periods, self.layout.members, values, sampler, *details)]

    def _statistic(self, leads: list[int], values: Values) -> Statistic:
        """A radiation or a gust that is undefined at lead 0 alone is that of each step, whatever the file says."""
        combined = "" if self.key.part or not self.key.variable else self.key.variable.combined
        if self.found.statistic == "instant" and leads[0] == 0 and combined in ("mean", "max"):
            undefined = np.isnan(values[:2]).all(axis=(1, 2))
            if np.array_equal(undefined, [True, False]):
                return "max" if combined == "max" else "mean"
        return self.found.statistic

    @cached_property
    def _order(self) -> list[Hashable | None]:
        layout = self.layout
        return [layout.times.of_runs, layout.times.of_leads, layout.member_dimension, *layout.places.dimensions]

    @cached_property
    def _boxes(self) -> list[tuple[xr.Variable, Nodes]]:
        """Of each addend, the smallest box around the nodes, and where they are in it."""
        nodes, boxes = self.layout.places.locate()[1], []
        for addend in self.found.addends:
            others = [one for one in addend.dims if one not in (*self._order, EITHER)]
            if unknown := [one for one in others if addend.sizes[one] != 1]:
                raise InputError(
                    f"{self.name}: {addend.name} has a dimension {unknown[0]!r} that is no time, place, "
                    "height in metres or ensemble_member; rename it, or select one of its values"
                )
            variable = addend.variable.isel(dict.fromkeys(others, 0))
            boxes.append(bounding_box(variable, self.layout.places.dimensions, nodes[nodes >= 0]))
        return boxes

    def _values(self, run: int, positions: Nodes, nodes: Nodes) -> Values:
        """(lead, member, node). Small runs are read many at a time, and large ones a few leads at a time."""
        members = len(self.layout.members)
        limits.check_limit(self.name, 4 * len(positions) * members * len(nodes), limits.MAX_FILE_BYTES)
        values = np.full((len(positions), members, len(nodes)), np.nan, np.float32)
        if not (present := nodes >= 0).any():
            return values
        each = math.prod(size for one, size in self._boxes[0][0].sizes.items() if one not in self._order[:2])
        each = max(each, members * len(nodes))
        batch = max(VALUES_AT_ONCE // each, 1)
        for first in range(0, len(positions), batch):
            chosen = positions[first : first + batch]
            steps = range(chosen[0], chosen[-1] + 1)
            most = VALUES_AHEAD // (each * len(steps))
            values[first : first + batch, :, present] = self._run(run, steps, most)[chosen - chosen[0]]
        return values

    def _run(self, run: int, steps: range, most: int) -> Values:
        """While runs are asked for in order, each reading takes four times as many as the last, up to `most`."""
        runs, held_steps, block = self.ahead
        if block is None or run not in runs or steps != held_steps:
            count = max(min(4 * len(runs), most), 1) if run == runs.stop and steps == held_steps else 1
            runs = range(run, min(run + count, self.layout.times.rows))
            blocks = [self._load(box, inside, runs, steps) for box, inside in self._boxes]
            block = sum(blocks[1:], blocks[0])
        self.ahead = runs, steps, block if run < runs[-1] else None
        return block[run - runs.start]

    def _load(self, box: xr.Variable, inside: Nodes, runs: range, steps: range) -> Values:
        """(run, lead, member, node)"""
        ranges = zip(self._order, (runs, steps), strict=False)
        block = box.isel({one: slice(at.start, at.stop) for one, at in ranges if one in box.dims})
        block = block.compute().transpose(*(one for one in (EITHER, *self._order) if one in box.dims))
        shape = [block.sizes.get(one, 1) for one in (EITHER, *self._order[:3])]
        versions = cf.written(block.values.reshape(*shape, -1)[..., inside].astype(np.float32))
        sizes = len(runs), len(steps), len(self.layout.members), len(inside)
        return np.broadcast_to(versions[0] if len(versions) == 1 else np.fmax.reduce(versions), sizes)


def bounding_box(variable: xr.Variable, dimensions: tuple[Hashable, ...], nodes: Nodes) -> tuple[xr.Variable, Nodes]:
    """The part of the variable that holds the nodes, and their flat positions in it."""
    if not set(dimensions) & set(variable.dims):
        return variable, np.zeros_like(nodes)
    indices = np.unravel_index(nodes, [variable.sizes[one] for one in dimensions])
    box = variable.isel({one: slice(at.min(), at.max() + 1) for one, at in zip(dimensions, indices, strict=True)})
    return box, np.ravel_multi_index([at - at.min() for at in indices], [box.sizes[one] for one in dimensions])
