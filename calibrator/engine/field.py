"""The calibrated field on the weather model's own grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.sites import Sites, wrapped
from calibrator.engine.blending import Neighbourhood, blend
from calibrator.engine.ensemble import RunSummary, assemble, summarise
from calibrator.engine.forecasts import Values
from calibrator.engine.inputs import available_runs, forecast_source
from calibrator.engine.replay import Track
from calibrator.engine.tasks import Runner
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs import read_static
from calibrator.models.interface import Model
from calibrator.site.settings import Settings
from calibrator.store.archive import GRIDS, Archive
from calibrator.store.schema import Quality, field_cycle
from calibrator.verify.rules import INTERVAL_LEVELS

TILE = 48  # cells a side
MARGIN_DEGREES = 0.25
SPEEDS = ("wind_speed_lower", "wind_speed_median", "wind_speed_upper", "nwp_wind_speed")


@dataclass(frozen=True)
class Grids:
    """What one cycle needs of the gridded runs. Each tile assembles its own ensemble from its share."""

    origin: int
    horizon: int
    latency: int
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


def read_grids(settings: Settings, archive: Archive, origin: int) -> Grids:
    """The hours after the origin of every run that is on the newest one's grid."""
    horizon = settings.cycle.horizon_hours
    runs, nodes = [], None
    for start in available_runs(settings, archive.hours(GRIDS), origin):
        first_lead = origin - start + 1
        grid = archive.read_grid(start, range(first_lead, first_lead + horizon))
        if grid is not None and grid.sizes["lead_time"]:
            nodes = grid[["latitude", "longitude"]] if nodes is None else nodes
            if grid.latitude.equals(nodes.latitude):
                runs.append(summarise(start, grid, first_lead=first_lead))
    if nodes is None:
        raise InputError(f"[field] needs gridded runs, and {forecast_source(settings)} has given none for this cycle")
    places = [nodes[name].values.ravel().astype(float) for name in ("latitude", "longitude")]
    surface = read_static(settings.field.static, *places) if settings.field.static else ()
    cells = Sites.at(np.full(len(places[0]), ""), *places, *surface)
    return Grids(origin, horizon, settings.forecasts.latency_hours, runs, cells, nodes.latitude.shape)


def field_forecast(
    grids: Grids, tracks: Sequence[Track], runner: Runner, provenance: dict[str, Any], tile: int = TILE
) -> xr.Dataset:
    """The cycle in the published schema, computed tile by tile. A failed tile is NaN, and flagged."""
    forecasts = [track.forecasts[grids.origin] for track in tracks if grids.origin in track.forecasts]
    around = Neighbourhood.of(forecasts, even_unobserved=True)
    cells = np.arange(len(grids.cells)).reshape(grids.shape)
    corners = product(*(range(0, size, tile) for size in grids.shape))
    tiles = [cells[row : row + tile, column : column + tile].ravel() for row, column in corners]
    tasks = [partial(_tile, tracks[0].model, around.around(grids.cells.take(own)), grids.take(own)) for own in tiles]

    shape = (grids.horizon, len(grids.cells))
    values: Values = {name: np.full(shape, np.nan, dtype=np.float32) for name in SPEEDS}
    values["quality_flag"] = np.full(shape, Quality.MODEL_FAILED, dtype=np.uint16)
    failures = []
    for number, (places, result) in enumerate(zip(tiles, runner(tasks), strict=True)):
        if isinstance(result, Exception):
            failures.append({"tile": number, "cause": f"{type(result).__name__}: {result}"})
        else:
            for name, array in result.items():
                values[name][:, places] = array
    values["wind_speed_margin_of_error"] = (values["wind_speed_upper"] - values["wind_speed_lower"]) / 2
    latitude, longitude = grids.cells.latitude.reshape(grids.shape), grids.cells.longitude.reshape(grids.shape)
    on_grid = {name: array.reshape(-1, *grids.shape) for name, array in values.items()}
    return field_cycle(tracks[0].name, grids.origin, latitude, longitude, on_grid, provenance | {"failures": failures})


def _tile(model: Model, around: Neighbourhood, tile: Grids) -> Values:
    ensemble = assemble(tile.runs, tile.cells, tile.origin, tile.horizon, tile.latency)
    raw = ensemble.outlook.mean
    quantiles = np.moveaxis(blend(model, around, ensemble.outlook, INTERVAL_LEVELS, 0).quantiles, -1, 0)
    speeds = np.where(np.isfinite(raw), [*quantiles, raw], np.nan).astype(np.float32)
    return {**dict(zip(SPEEDS, speeds, strict=True)), "quality_flag": ensemble.flags}
