"""Tidy runs and observations, laid over what the archive holds. What is known is never replaced by what is not."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.arrays import Mask
from calibrator.core.hours import to_hours
from calibrator.engine.merging import overlay
from calibrator.engine.summary import BROKEN
from calibrator.store.archive import GRIDS, OBSERVATIONS, AnyArchive


class Merged(NamedTuple):
    written: frozenset[int] = frozenset()  # the hours of the items that were new or changed
    replaced: int = 0  # values in the archive that others took the place of
    disagreeing: int = 0  # values on which the new files disagree


class Share(NamedTuple):
    """A zone's part of the archive, and its stations unless it has them all."""

    archive: AnyArchive
    stations: pd.Index | None = None

    def of(self, item: xr.Dataset) -> xr.Dataset:
        if self.stations is None:
            return item
        return item.isel(station=np.flatnonzero(item.get_index("station").isin(self.stations)))


def run_fields(run: xr.Dataset) -> list[str]:
    return [str(name) for name, values in run.variables.items() if values.ndim > 2]


def archive_run(archive: AnyArchive, kind: str, start: int, run: xr.Dataset, max_lead: int) -> int:
    """As plain float32 arrays, with no labels but the leads, the places and the members. Returns 1 if it was news."""
    names = [*run_fields(run), "interpolated", *(() if "station" in run.dims else ("latitude", "longitude"))]
    leads = run.variables["lead_time"].values
    rows = {"lead_time": slice(*np.searchsorted(leads, [0, max_lead + 1]))}
    variables = {name: run.variables[name].isel(rows, missing_dims="ignore") for name in names}
    plain = {name: (values.dims, values.values.astype(np.float32, copy=False)) for name, values in variables.items()}
    leads = leads[rows["lead_time"]].astype(np.int64)
    plain[BROKEN] = ("lead_time",), np.full(len(leads), run.attrs.get(BROKEN, False), np.float32)
    labels = {name: run.variables[name].values for name in ("station", "ensemble_member") if name in run.variables}
    item = xr.Dataset(plain, {"lead_time": leads, **labels})
    return len(_merge(archive, kind, {start: item}).written) if all(item.sizes.values()) else 0


def observation_layer(found: xr.Dataset, wanted: Mask, stations: xr.Dataset) -> xr.Dataset:
    """The `wanted` hours of the listed stations."""
    listed = found.get_index("station").isin(stations.get_index("station"))
    values = {name: (("time", "station"), array.values[np.ix_(wanted, listed)]) for name, array in found.items()}
    return xr.Dataset(values, {"time": to_hours(found.time.values)[wanted], "station": found.station.values[listed]})


def archive_observations(zones: Sequence[Share], layers: list[xr.Dataset], variables: Collection[str]) -> Merged:
    """Day by day. Later layers correct earlier ones."""
    each = [_archive_days(zone.archive, [zone.of(layer) for layer in layers], variables) for zone in zones]
    written, replaced, disagreeing = zip(*each, strict=True)
    return Merged(frozenset().union(*written), sum(replaced), sum(disagreeing))


def _archive_days(archive: AnyArchive, layers: list[xr.Dataset], variables: Collection[str]) -> Merged:
    if not (layers := [layer for layer in layers if all(layer.sizes.values())]):
        return Merged()
    observations, disagreeing = overlay(layers, variables)
    midnights = observations.time.values // 24 * 24
    known = np.any([np.isfinite(values.values).any(axis=1) for values in observations.values()], axis=0)
    days = {
        int(midnight): observations.isel(time=slice(*np.searchsorted(midnights, [midnight, midnight + 1])))
        for midnight in np.unique(midnights[known])
    }
    return _merge(archive, OBSERVATIONS, days, variables)._replace(disagreeing=disagreeing)


def _merge(archive: AnyArchive, kind: str, items: dict[int, xr.Dataset], counted: Collection[str] = ()) -> Merged:
    written, replaced = set(), 0
    held = archive.read_all(kind, items)
    for hour, item in items.items():
        if hour in held and (kind != GRIDS or held[hour].latitude.equals(item.latitude)):
            item, changed = overlay(
                [held[hour], item if kind == OBSERVATIONS else _no_worse(item, held[hour])], counted
            )
            replaced += changed
            if _same_values(item, held[hour]):
                continue
        archive.write(kind, hour, item)
        written.add(hour)
    return Merged(frozenset(written), replaced)


def _no_worse(run: xr.Dataset, held: xr.Dataset) -> xr.Dataset:
    """Without the values that it only interpolates and the archive has from the model: a file may fail on rereading."""
    between = run.interpolated > 0
    for name in set(run_fields(run)) & set(run_fields(held)):
        known = np.isfinite(held[name].values.reshape(held.sizes["lead_time"], -1)).any(axis=1)
        real = held.lead_time.values[(held.interpolated.values == 0) & known]
        if (worse := between & run.lead_time.isin(real)).any():
            run = run.assign({own: run[own].where(~worse) for own in (name, "interpolated")})
    return run


def _same_values(merged: xr.Dataset, held: xr.Dataset) -> bool:
    held = held if BROKEN in held or BROKEN not in merged else held.assign({BROKEN: 0 * held.interpolated})  # format 1
    return all(name in held and np.array_equal(values, held[name], equal_nan=True) for name, values in merged.items())
