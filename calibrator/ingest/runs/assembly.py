"""From fields to a tidy run: pairing u with v, turning them to true north, and filling in the hours."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import and_
from typing import NamedTuple

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.text import some
from calibrator.core.variables import lookup, wind_height, wind_names
from calibrator.ingest import limits
from calibrator.ingest.parcels import Reading, Run
from calibrator.ingest.runs import soundness
from calibrator.ingest.runs.grids import Stencil
from calibrator.ingest.runs.members import numbered
from calibrator.ingest.runs.periods import Period, Values, hourly, resolved
from calibrator.ingest.runs.sampling import Sampler, Slab, interpolate


class Layer(NamedTuple):
    """A field at the nodes of one grid."""

    sampler: Sampler
    periods: list[Period]
    parts: dict[str, Values]  # (period, member, node)


def assemble(slabs: list[Slab], source: str, max_lead: int) -> Reading[Run]:
    """The runs that the slabs hold. Raises InputError if there are slabs but no run can be made of them."""
    runs, problems = [], list[str]()
    for start in sorted({slab.start for slab in slabs}):
        own = numbered([slab for slab in slabs if slab.start == start])
        members = sorted({member for slab in own for member in slab.members})
        try:
            run = _Assembly(f"{source}, run {format_hour(start)}", members, max_lead, problems).run(own)
            runs.append(run)
            problems += _unreached(run.stations, own, source)
        except InputError as error:
            problems.append(str(error))
    if slabs and not runs:
        raise InputError(problems[-1])
    return Reading(tuple(runs), tuple(dict.fromkeys(problems)))


def whole_leads(slabs: list[Slab]) -> set[int]:
    """Those at which some field is whole."""
    found = {(slab.key, period.end) for slab in slabs for period in slab.periods}
    return {
        lead
        for key, lead in found
        if key.part in ("", "speed") or (key.part == "u" and (key._replace(part="v"), lead) in found)
    }


def _samplers(slabs: list[Slab]) -> list[Sampler]:
    """The most used first."""
    return [sampler for sampler, _ in Counter(slab.sampler for slab in slabs).most_common()]


@dataclass
class _Assembly:
    """Of one run."""

    name: str
    members: list[int]
    max_lead: int
    problems: list[str]
    faults: list[str] = field(default_factory=list)

    def run(self, slabs: list[Slab]) -> Run:
        limits.check_limit(self.name, len(self.members), limits.MAX_MEMBERS, "members")
        fields, failures = {}, []
        for name in dict.fromkeys(slab.key.name for slab in slabs):
            try:
                fields[name] = self._layers(name, [slab for slab in slabs if slab.key.name == name])
            except InputError as error:
                failures.append(error)
        fields = {name: layers for name, layers in fields.items() if layers}
        if not fields:
            advice = "check the times, or raise max_lead_hours"
            raise (failures or [InputError(f"{self.name}: no lead lies within 0 to {self.max_lead} h; {advice}")])[0]
        self.problems += map(str, failures)
        self.problems += [f"{self.name}: is broken: {fault}; those values were left out" for fault in self.faults]
        return self._tidy(fields, slabs[0].start)

    def _layers(self, name: str, slabs: list[Slab]) -> list[Layer]:
        """Further grids, such as those of a moving nest, give the leads that the first lacks."""
        known = resolved({period for slab in slabs for period in slab.periods if 0 <= period.end <= self.max_lead})
        layers, taken, strays = [], set[int](), set[int]()
        for sampler in _samplers(slabs):
            own = [slab for slab in slabs if slab.sampler is sampler]
            found = {known[period] for slab in own for period in slab.periods if period in known}
            strays |= taken & {period.end for period in found}
            if periods := sorted(period for period in found if period.end not in taken):
                layers.append(self._layer(name, own, periods, known))
                taken |= {period.end for period in periods}
        if strays:
            self.problems.append(f"{self.name}: fields on a second grid were skipped, at leads {some(sorted(strays))}")
        return layers

    def _layer(self, name: str, slabs: list[Slab], periods: list[Period], known: dict[Period, Period]) -> Layer:
        sampler = slabs[0].sampler
        self._check_size(periods[-1].end - periods[0].first_hour + 1, sampler)
        if height := wind_height(name):
            self._check_pairs(slabs, {period.end for period in periods}, f"the {height} m wind")
        parts = self._gather(slabs, periods, known)
        if sampler.crop or (sampler.stations.weights.any() and not all(np.all(slab.absent) for slab in slabs)):
            faults = soundness.blank_broken(parts, periods, lookup(name), on_grid=sampler.grid is not None)
            self.faults += [f"{name} {fault}" for fault in faults]
        if any(slab.assumed for slab in slabs):
            soundness.check_accumulation(parts[""], periods, f"{self.name}: {name}")
        if height:
            parts = _earth_relative(parts, sampler, any(slab.grid_relative for slab in slabs))
        return Layer(sampler, periods, parts)

    def _check_size(self, hours: int, sampler: Sampler) -> None:
        width = max(len(sampler.nodes), len(sampler.ids))
        limits.check_limit(self.name, 4 * hours * len(self.members) * width, limits.MAX_FILE_BYTES)

    def _gather(self, slabs: list[Slab], periods: list[Period], known: dict[Period, Period]) -> dict[str, Values]:
        """(period, member, node) for each part. Where a field comes twice, the first holds."""
        rows = {period: index for index, period in enumerate(periods)}
        columns = {member: index for index, member in enumerate(self.members)}
        shape = len(periods), len(self.members), len(slabs[0].sampler.nodes)
        parts: dict[str, Values] = {}
        clashing = set[int]()
        for slab in slabs:
            wanted = {at: rows[known[one]] for at, one in enumerate(slab.periods) if known.get(one) in rows}
            where, new = (
                np.ix_(list(wanted.values()), [columns[one] for one in slab.members]),
                slab.values[list(wanted)],
            )
            if slab.key.part in parts:
                old = parts[slab.key.part][where]
                with np.errstate(invalid="ignore"):
                    differs = (np.abs(new - old) > 0.01).any((1, 2))
                clashing.update(periods[row].end for row in where[0][differs, 0])
                new = np.where(np.isnan(old), new, old)
            else:
                parts[slab.key.part] = np.full(shape, np.nan, np.float32)
            parts[slab.key.part][where] = new
        if clashing:
            self.problems.append(
                f"{self.name}: fields are given twice and differ, at leads {some(sorted(clashing))}; kept the first. "
                "If the files are members, number them in their names, like member01"
            )
        return parts

    def _check_pairs(self, slabs: list[Slab], leads: set[int], wind: str) -> None:
        found = defaultdict[str, set[int]](set)
        for slab in slabs:
            found[slab.key.part] |= leads.intersection(period.end for period in slab.periods)
        u, v, speed = found["u"], found["v"], found["speed"]
        if not (u & v or speed):
            if bool(u) == bool(v):
                raise InputError(
                    f"{self.name}: no lead has both u and v of {wind}, or its speed; add the missing files"
                )
            have, lack = ("u", "v") if u else ("v", "u")
            raise InputError(
                f"{self.name}: holds only the {have} component of {wind}, and a speed needs {lack} too; "
                f"if {lack} is in another file, name their folder or a glob that matches both"
            )
        if halves := (u ^ v) - speed:
            self.problems.append(f"{self.name}: only one of u and v was found, at leads {some(sorted(halves))}")

    def _tidy(self, fields: dict[str, list[Layer]], start: int) -> Run:
        periods = [period for layers in fields.values() for layer in layers for period in layer.periods]
        hours = range(min(period.first_hour for period in periods), max(periods).end + 1)
        sampler = next(iter(fields.values()))[0].sampler
        self._check_size(len(hours), sampler)
        attributes, members = {"broken": True} if self.faults else {}, tuple(self.members)
        variables = _variables(fields, hours, {"station": len(sampler.ids)})
        stations = xr.Dataset(variables, _labels(_axes(hours, members, sampler), start), attributes)
        if not (crop := sampler.crop):
            return Run(stations)
        on_grid = {name: [one for one in layers if one.sampler is sampler] for name, layers in fields.items()}
        variables = _variables(on_grid, hours, dict(zip("yx", crop.latitude.shape, strict=True)))
        places = {"latitude": (("y", "x"), crop.latitude), "longitude": (("y", "x"), crop.longitude)}
        grid = xr.Dataset(variables, _labels(_axes(hours, members, None), start), attributes)
        return Run(stations, grid.assign_coords(places))


@lru_cache(4)  # the runs of a source are alike, and building an index takes longer than reading a small run
def _axes(hours: range, members: tuple[int, ...], sampler: Sampler | None) -> xr.Coordinates:
    labels = {"lead_time": np.array(hours), "ensemble_member": np.array(members)}
    return xr.Coordinates(labels | ({"station": sampler.ids} if sampler else {}))


def _labels(axes: xr.Coordinates, start: int) -> xr.Coordinates:
    return xr.Coordinates({**axes.variables, "init_time": xr.Variable((), to_times(start))}, dict(axes.xindexes))


def _earth_relative(parts: dict[str, Values], sampler: Sampler, grid_relative: bool) -> dict[str, Values]:
    winds = {"speed": parts["speed"]} if "speed" in parts else {}
    if "u" in parts and "v" in parts:
        u, v = parts["u"], parts["v"]
    elif "speed" in parts and "direction" in parts:
        towards = np.radians(parts["direction"] + 180)
        u, v = winds["speed"] * np.sin(towards), winds["speed"] * np.cos(towards)
    else:
        return winds
    if grid_relative and sampler.grid is None:  # the grid that they lie along is not known
        return {"speed": np.hypot(u, v)} | winds
    if grid_relative:
        cos, sin = np.cos(sampler.x_bearing), np.sin(sampler.x_bearing)
        u, v = u * cos - v * sin, u * sin + v * cos
    return winds | {"u": u, "v": v}


def _variables(fields: dict[str, list[Layer]], hours: range, places: dict[str, int]) -> dict[str, xr.Variable]:
    """An hour counts as interpolated unless it is one of the steps of some field."""
    variables = {}
    between, stepped = np.zeros((2, len(hours)), dtype=bool)
    for name, layers in fields.items():
        row = lookup(name)
        attributes = {"units": row.units, **({"accumulation_hours": 1} if row.is_sum else {})} if row else {}
        for key, (periods, values) in _at_places(name, layers, "station" in places).items():
            series, filled = hourly(values, periods, hours)
            shaped = series.transpose(0, 2, 1).reshape(len(hours), *places.values(), series.shape[1])
            variables[key] = xr.Variable(("lead_time", *places, "ensemble_member"), shaped, attributes)
            if key == name:
                between |= filled
                stepped |= np.isfinite(series).any(axis=(1, 2)) & ~filled
    return variables | {"interpolated": xr.Variable("lead_time", between & ~stepped)}


def _at_places(name: str, layers: list[Layer], at_stations: bool) -> dict[str, tuple[list[Period], Values]]:
    """The tidy fields, with the layers' periods in one order."""
    pieces = defaultdict[str, list[tuple[list[Period], Values]]](list)
    for sampler, periods, parts in layers:
        stencil = sampler.stations if at_stations or not sampler.crop else sampler.crop.stencil
        height = wind_height(name)
        sampled = _wind(parts, stencil, height) if height else {name: interpolate(parts[""], stencil)}
        for key, values in sampled.items():
            pieces[key].append((periods, values))
    return {key: own[0] if len(own) == 1 else _joined(own) for key, own in pieces.items()}


def _joined(pieces: list[tuple[list[Period], Values]]) -> tuple[list[Period], Values]:
    periods = [period for own, _ in pieces for period in own]
    order = sorted(range(len(periods)), key=periods.__getitem__)
    return sorted(periods), np.concatenate([values for _, values in pieces])[order]


def _wind(parts: dict[str, Values], stencil: Stencil, height: int) -> dict[str, Values]:
    at = {part: interpolate(values, stencil) for part, values in parts.items()}
    speed = np.hypot(at["u"], at["v"]) if "u" in at else at["speed"]
    at_nodes = stencil.nodes.shape[1] == 1  # where the file's own speed counts; between nodes it only fills gaps
    if "u" in at and "speed" in at and (at_nodes or np.isnan(speed).any()):
        given = np.isfinite(at["speed"]) & (np.isnan(speed) | at_nodes)
        speed = np.where(given, at["speed"], speed)
    return dict(zip(wind_names(height), [speed, at["u"], at["v"]] if "u" in at else [speed], strict=False))


def _unreached(stations: xr.Dataset, slabs: list[Slab], source: str) -> list[str]:
    """Worded alike for every run of a source, so that it is said once."""
    sampler = _samplers(slabs)[0]
    fields = [one.values for one in stations.variables.values() if one.ndim == 3]
    empty = reduce(and_, (np.isnan(values).all(axis=(0, 2)) for values in fields))
    if sampler.grid is None:
        causes = {"that it lacks": reduce(and_, (slab.absent for slab in slabs if slab.sampler is sampler), empty)}
    else:
        outside = sampler.stations.weights.sum(axis=1) == 0
        masked = empty & ~outside & ("broken" not in stations.attrs)
        causes = {"outside its grid": empty & outside, "in its masked cells": masked}
    return [
        f"{source}: gives no forecast for the stations {cause}: {some(sampler.ids[chosen], 100)}"
        for cause, chosen in causes.items()
        if chosen.any()
    ]
