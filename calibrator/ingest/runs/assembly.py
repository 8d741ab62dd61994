"""From fields to a tidy run: pairing u with v, turning them to true north, and filling in the hours."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import and_

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.text import some
from calibrator.ingest import limits
from calibrator.ingest.parcels import Reading, Run
from calibrator.ingest.runs.grids import Stencil
from calibrator.ingest.runs.sampling import Sampler, Slab, Values, interpolate

LONGEST_STEP_HOURS = 6  # a longer gap stays empty
IMPOSSIBLE_SPEED = 150.0  # m/s: corrupt data, or a missing value that was not declared
UNITS = {"units": "m s-1"}


def assemble(slabs: list[Slab], source: str, max_lead: int) -> Reading[Run]:
    """The runs that the slabs hold. Raises InputError if there are slabs but no run can be made of them."""
    runs, problems = [], list[str]()
    for start in sorted({slab.start for slab in slabs}):
        name, own = f"{source}, run {format_hour(start)}", [slab for slab in slabs if slab.start == start]
        try:
            runs.append(_run(own, name, max_lead, problems))
            problems += _unreached(runs[-1].stations, own, source)
        except InputError as error:
            problems.append(str(error))
    if slabs and not runs:
        raise InputError(problems[-1])
    return Reading(tuple(runs), tuple(dict.fromkeys(problems)))


def leads_by_component(slabs: list[Slab]) -> list[set[int]]:
    """Those at which there is u, at which there is v, and at which there is a speed."""
    return [{lead for slab in slabs if slab.component == name for lead in slab.leads} for name in ("u", "v", "speed")]


def _main_sampler(slabs: list[Slab]) -> Sampler:
    return Counter(slab.sampler for slab in slabs).most_common(1)[0][0]


def _run(slabs: list[Slab], name: str, max_lead: int, problems: list[str]) -> Run:
    sampler = _main_sampler(slabs)
    if strays := {lead for slab in slabs if slab.sampler is not sampler for lead in slab.leads}:
        problems.append(f"{name}: fields on a second grid were skipped, at leads {some(sorted(strays))}")
    slabs = [slab for slab in slabs if slab.sampler is sampler]
    leads = sorted({lead for slab in slabs for lead in slab.leads if 0 <= lead <= max_lead})
    if not leads:
        raise InputError(f"{name}: no lead lies within 0 to {max_lead} h; check the times, or raise max_lead_hours")
    members = sorted({member for slab in slabs for member in slab.members})
    limits.check_limit(name, len(members), limits.MAX_MEMBERS, "members")
    width = max(len(sampler.nodes), len(sampler.ids))
    limits.check_limit(name, 4 * (leads[-1] - leads[0] + 1) * len(members) * width, limits.MAX_FILE_BYTES)
    fields = _gather(slabs, leads, members, name, problems)
    _check_pairs(slabs, set(leads), name, problems)
    winds = _earth_relative(fields, sampler, any(slab.grid_relative for slab in slabs))
    stations = _tidy(winds, sampler.stations, leads, {"station": len(sampler.ids)})
    labels = {"init_time": to_times(slabs[0].start), "ensemble_member": members}
    stations = stations.assign_coords(labels | {"station": sampler.ids})
    if not (crop := sampler.crop):
        return Run(stations)
    grid = _tidy(winds, crop.stencil, leads, dict(zip("yx", crop.latitude.shape, strict=True)))
    places = {"latitude": (("y", "x"), crop.latitude), "longitude": (("y", "x"), crop.longitude)}
    return Run(stations, grid.assign_coords(labels | places))


def _gather(
    slabs: list[Slab], leads: list[int], members: list[int], name: str, problems: list[str]
) -> dict[str, Values]:
    """(lead, member, node) for each component. Where a field comes twice, the first holds."""
    rows, columns = ({label: index for index, label in enumerate(labels)} for labels in (leads, members))
    shape = len(leads), len(members), len(slabs[0].sampler.nodes)
    fields = {component: np.full(shape, np.nan, np.float32) for component in {slab.component for slab in slabs}}
    impossible, clashing = set[int](), set[int]()
    for slab in slabs:
        wanted = [index for index, lead in enumerate(slab.leads) if lead in rows]
        own = np.array(slab.leads)[wanted]
        where = np.ix_([rows[lead] for lead in own], [columns[member] for member in slab.members])
        old, new = fields[slab.component][where], slab.values[wanted]
        bad = np.abs(new) > (360 if slab.component == "direction" else IMPOSSIBLE_SPEED)
        bad |= (new < -0.01) & (slab.component == "speed")  # packing can leave a calm just under 0
        new[bad] = np.nan
        impossible.update(own[bad.any((1, 2))])
        clashing.update(own[(np.abs(new - old) > 0.01).any((1, 2))])
        fields[slab.component][where] = np.where(np.isnan(old), new, old)
    if impossible:
        problems.append(f"{name}: impossible winds were left out, at leads {some(sorted(impossible))}")
    if clashing:
        problems.append(f"{name}: fields are given twice and differ, at leads {some(sorted(clashing))}; kept the first")
    return fields


def _check_pairs(slabs: list[Slab], leads: set[int], name: str, problems: list[str]) -> None:
    u, v, speed = (found & leads for found in leads_by_component(slabs))
    if not (u & v or speed):
        if bool(u) == bool(v):
            raise InputError(f"{name}: no lead has both u and v of the 10 m wind, or its speed; add the missing files")
        have, lack = ("u", "v") if u else ("v", "u")
        raise InputError(
            f"{name}: holds only the {have} component of the 10 m wind, and a speed needs {lack} too; "
            f"if {lack} is in another file, name their folder or a glob that matches both"
        )
    if halves := (u ^ v) - speed:
        problems.append(f"{name}: only one of u and v was found, at leads {some(sorted(halves))}")


def _earth_relative(fields: dict[str, Values], sampler: Sampler, grid_relative: bool) -> dict[str, Values]:
    winds = {"speed": np.maximum(fields["speed"], 0)} if "speed" in fields else {}
    if "u" in fields and "v" in fields:
        u, v = fields["u"], fields["v"]
    elif "speed" in fields and "direction" in fields:
        towards = np.radians(fields["direction"] + 180)
        u, v = winds["speed"] * np.sin(towards), winds["speed"] * np.cos(towards)
    else:
        return winds
    if grid_relative and sampler.grid is None:  # the grid that they lie along is not known
        return {"speed": np.hypot(u, v)} | winds
    if grid_relative:
        cos, sin = np.cos(sampler.x_bearing), np.sin(sampler.x_bearing)
        u, v = u * cos - v * sin, u * sin + v * cos
    return winds | {"u": u, "v": v}


def _tidy(winds: dict[str, Values], stencil: Stencil, leads: list[int], places: dict[str, int]) -> xr.Dataset:
    at = {component: interpolate(values, stencil) for component, values in winds.items()}
    speed = np.hypot(at["u"], at["v"]) if "u" in at else at["speed"]
    at_nodes = stencil.nodes.shape[1] == 1  # where the file's own speed counts; between nodes it only fills gaps
    if "speed" in at and (at_nodes or np.isnan(speed).any()):
        given = np.isfinite(at["speed"]) & (np.isnan(speed) | at_nodes)
        speed = np.where(given, at["speed"], speed)
    named = {"wind_speed": speed} | ({"eastward_wind": at["u"], "northward_wind": at["v"]} if "u" in at else {})
    present = np.asarray(np.isfinite(speed).any(axis=2))
    hours = np.arange(leads[0], leads[-1] + 1)
    interpolated = np.zeros(len(hours), dtype=bool)
    variables = {}
    for key, values in named.items():
        hourly = _hourly(values, leads, present, interpolated).transpose(0, 2, 1)
        shaped = hourly.reshape(len(hours), *places.values(), -1) if hourly.size else hourly
        variables[key] = ("lead_time", *places, "ensemble_member"), shaped, UNITS
    return xr.Dataset(variables | {"interpolated": ("lead_time", interpolated, {})}, {"lead_time": hours})


def _hourly(
    values: Values, leads: Sequence[int], present: NDArray[np.bool_], interpolated: NDArray[np.bool_]
) -> Values:
    """Linear between each member's steps, marking those hours in `interpolated`.

    The speed is filled in as itself: that of a turning vector would sag between the steps.
    """
    if len(leads) == len(interpolated) and present.all():
        return values
    rows = np.array(leads) - leads[0]
    hourly = np.full((len(interpolated), *values.shape[1:]), np.nan, np.float32)
    hourly[rows] = values
    for member in range(values.shape[1]):
        series, steps = hourly[:, member], rows[present[:, member]]
        for before, after in pairwise(steps):
            if 1 < after - before <= LONGEST_STEP_HOURS:
                share = np.arange(1, after - before)[:, None] / (after - before)
                series[before + 1 : after] = (1 - share) * series[before] + share * series[after]
                interpolated[before + 1 : after] = True
    return hourly


def _unreached(stations: xr.Dataset, slabs: list[Slab], source: str) -> list[str]:
    """Worded alike for every run of a source, so that it is said once."""
    sampler = _main_sampler(slabs)
    empty = np.isnan(stations["wind_speed"].values).all(axis=(0, 2))
    if sampler.grid is None:
        causes = {"that it lacks": reduce(and_, (slab.absent for slab in slabs if slab.sampler is sampler), empty)}
    else:
        outside = sampler.stations.weights.sum(axis=1) == 0
        causes = {"outside its grid": outside, "in its masked cells": empty & ~outside}
    return [
        f"{source}: gives no forecast for the stations {cause}: {some(sampler.ids[chosen], 100)}"
        for cause, chosen in causes.items()
        if chosen.any()
    ]
