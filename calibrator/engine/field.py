"""The calibrated field on the weather model's own grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product as every_pair
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.sites import Sites, wrapped
from calibrator.core.variables import WIND, Variable
from calibrator.engine.blending import Neighbourhood, blend
from calibrator.engine.ensemble import Timing, assemble, raw_forecast
from calibrator.engine.forecasts import Values
from calibrator.engine.inputs import available_runs, reach
from calibrator.engine.replay import Track
from calibrator.engine.summary import RunSummary, fields_for, summarise
from calibrator.engine.tasks import Runner
from calibrator.ingest.files import display_name
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs import read_static
from calibrator.models.interface import LEADING, Model
from calibrator.site.settings import Settings
from calibrator.store.archive import GRIDS, Archive
from calibrator.store.schema import Heading, Quality, field_cycle
from calibrator.verify.rules import INTERVAL_LEVELS

TILE = 48  # cells a side
MARGIN_DEGREES = 0.25
PARTS = ("lower", "median", "upper")


@dataclass(frozen=True)
class Grids:
    """What one variable's cycle needs of the leading weather model's grids. Each tile assembles its own ensemble."""

    origin: int
    runs: list[RunSummary]  # newest first
    cells: Sites  # row by row
    shape: tuple[int, ...]

    def take(self, cells: NDArray[np.intp]) -> "Grids":
        return replace(
            self, runs=[run.take(cells) for run in self.runs], cells=self.cells.take(cells), shape=cells.shape
        )


def region_around(sites: Sites) -> Region:
    """The stations' bounding box with a margin, across the date line if that is narrower."""
    longitudes = np.sort(sites.longitude)
    gap = np.diff(longitudes, append=longitudes[0] + 360).argmax()
    west, east = longitudes[(gap + 1) % len(longitudes)] - MARGIN_DEGREES, longitudes[gap] + MARGIN_DEGREES
    south, north = np.clip([sites.latitude.min() - MARGIN_DEGREES, sites.latitude.max() + MARGIN_DEGREES], -90, 90)
    return Region(float(south), float(north), wrapped(float(west)), wrapped(float(east)))


def read_grids(settings: Settings, archive: Archive, origin: int, variable: Variable = WIND) -> Grids:
    """The hours after the origin of every run that is on the newest one's grid."""
    cycle, source = settings.cycle, settings.forecasts
    runs, nodes = [], None
    for start in available_runs(source, archive.hours(GRIDS), origin):
        leads = reach(settings, origin - start, origin - start)
        grid = archive.read_grid(start, leads)
        if grid is not None and grid.lead_time.isin(leads).any() and fields_for(variable.fields, grid.variables):
            nodes = grid[["latitude", "longitude"]] if nodes is None else nodes
            if grid.latitude.equals(nodes.latitude):
                runs.append(summarise(start, grid, variable, predictors=source.predictors, step_hours=cycle.step_hours))
    if nodes is None:
        raise InputError(
            f"[field] needs gridded runs, and {display_name(source.location)} has given none for this cycle"
        )
    places = [nodes[name].values.ravel().astype(float) for name in ("latitude", "longitude")]
    surface = read_static(settings.field.static, *places) if settings.field.static else ()
    return Grids(origin, runs, Sites.at(np.full(len(places[0]), ""), *places, *surface), nodes.latitude.shape)


def field_forecast(
    grids: Grids, tracks: Sequence[Track], runner: Runner, provenance: dict[str, Any], tile: int = TILE
) -> xr.Dataset:
    """The cycle in the published schema, computed tile by tile. A failed tile is NaN, and flagged."""
    product, model = tracks[0].product, tracks[0].model
    forecasts = [track.forecasts[grids.origin] for track in tracks if grids.origin in track.forecasts]
    around = Neighbourhood.of(forecasts, even_unobserved=True)
    cells = np.arange(len(grids.cells)).reshape(grids.shape)
    corners = every_pair(*(range(0, size, tile) for size in grids.shape))
    tiles = [cells[row : row + tile, column : column + tile].ravel() for row, column in corners]
    timing = Timing.of(product.settings)
    tasks = (partial(_tile, model, around.around(grids.cells.take(own)), grids.take(own), timing) for own in tiles)

    leads = product.settings.cycle.leads
    shape = (len(leads), len(grids.cells))
    values: Values = {part: np.full(shape, np.nan, dtype=np.float32) for part in PARTS}
    values["quality_flag"] = np.full(shape, Quality.MODEL_FAILED, dtype=np.uint16)
    failures = []
    for number, (places, result) in enumerate(zip(tiles, runner(tasks), strict=True)):
        if isinstance(result, Exception):
            failures.append({"tile": number, "cause": f"{type(result).__name__}: {result}"})
        else:
            for part, array in result.items():
                if part not in values:
                    values[part] = np.full(shape, np.nan, dtype=np.float32)
                values[part][:, places] = array
    values["margin_of_error"] = (values["upper"] - values["lower"]) / 2
    latitude, longitude = grids.cells.latitude.reshape(grids.shape), grids.cells.longitude.reshape(grids.shape)
    on_grid = {part: array.reshape(-1, *grids.shape) for part, array in values.items()}
    heading = Heading(product.model_name, product.variable, grids.origin, leads, provenance | {"failures": failures})
    return field_cycle(heading, latitude, longitude, on_grid)


def _tile(model: Model, around: Neighbourhood, tile: Grids, timing: Timing) -> Values:
    """The other weather models have other grids, so they count as absent."""
    available: dict[str, list[RunSummary]] = {name: [] for name in timing.latencies} | {LEADING: tile.runs}
    ensemble = assemble(available, tile.cells, tile.origin, model.variable, timing)
    outlook = ensemble.outlook
    quantiles = np.moveaxis(blend(model, around, outlook, INTERVAL_LEVELS, 0).quantiles[outlook.published], -1, 0)
    quantiles = np.where(np.isfinite(outlook.mean[outlook.published]), quantiles, np.nan).astype(np.float32)
    values: Values = {**dict(zip(PARTS, quantiles, strict=True)), "quality_flag": ensemble.flags}
    raw = raw_forecast(outlook, model.variable)
    return values if raw is None else values | {"raw": raw.astype(np.float32)}
