"""The calibrated field on the weather model's own grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.cycle.blending import Neighbourhood, blend
from calibrator.cycle.ensemble import Ensemble, assemble, summarise
from calibrator.cycle.inputs import available_runs, forecast_source
from calibrator.cycle.replay import Track
from calibrator.cycle.settings import Settings
from calibrator.cycle.tasks import Runner
from calibrator.errors import InputError
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs import read_static
from calibrator.models.interface import Model, Outlook
from calibrator.models.sites import Sites
from calibrator.store.archive import GRIDS, Archive
from calibrator.store.schema import INTERVAL_LEVELS, Quality, field_cycle

TILE = 48  # cells a side
MARGIN_DEGREES = 0.25


@dataclass(frozen=True)
class GridEnsemble:
    ensemble: Ensemble  # of the cells, row by row
    shape: tuple[int, int]


def region_around(sites: Sites) -> Region:
    """The stations' bounding box with a margin, across the date line if that is narrower."""
    longitudes = np.sort(sites.longitude)
    gap = np.diff(longitudes, append=longitudes[0] + 360).argmax()
    west, east = longitudes[(gap + 1) % len(longitudes)] - MARGIN_DEGREES, longitudes[gap] + MARGIN_DEGREES
    south, north = np.clip([sites.latitude.min() - MARGIN_DEGREES, sites.latitude.max() + MARGIN_DEGREES], -90, 90)
    return Region(float(south), float(north), float((west + 180) % 360 - 180), float((east + 180) % 360 - 180))


def grid_ensemble(settings: Settings, archive: Archive, origin: int) -> GridEnsemble:
    grids = _grids(archive, available_runs(settings, archive.hours(GRIDS), origin))
    newest = next(grids, None)
    if newest is None:
        raise InputError(f"[field] needs gridded runs, and {forecast_source(settings)} has given none for this cycle")
    latitude, longitude = (newest[1][name].values for name in ("latitude", "longitude"))
    places = latitude.ravel().astype(float), longitude.ravel().astype(float)
    surface = read_static(settings.field.static, *places) if settings.field.static else ()
    cells = Sites.at(np.full(latitude.size, ""), *places, *surface)
    runs = (summarise(start, grid) for start, grid in chain([newest], grids) if np.array_equal(grid.latitude, latitude))
    ensemble = assemble(runs, cells, origin, settings.cycle.horizon_hours, settings.forecasts.latency_hours)
    return GridEnsemble(ensemble, (latitude.shape[0], latitude.shape[1]))


def field_forecast(
    grid: GridEnsemble, tracks: Sequence[Track], runner: Runner, provenance: dict[str, Any], tile: int = TILE
) -> xr.Dataset:
    """The cycle in the published schema, computed tile by tile. A failed tile is NaN, and flagged."""
    outlook, flags = grid.ensemble.outlook, grid.ensemble.flags.copy()
    forecasts = [track.forecasts[outlook.origin] for track in tracks if outlook.origin in track.forecasts]
    around = Neighbourhood.of(forecasts, even_unobserved=True)
    cells = np.arange(len(outlook.sites)).reshape(grid.shape)
    corners = product(*(range(0, size, tile) for size in grid.shape))
    tiles = [cells[row : row + tile, column : column + tile].ravel() for row, column in corners]
    tasks = [partial(_tile, tracks[0].model, around.around(own.sites), own) for own in map(outlook.take, tiles)]

    quantiles = np.full((len(INTERVAL_LEVELS), *flags.shape), np.nan, dtype=np.float32)
    failures = []
    for number, (places, result) in enumerate(zip(tiles, runner(tasks), strict=True)):
        if isinstance(result, Exception):
            flags[:, places] |= Quality.MODEL_FAILED.value
            failures.append({"tile": number, "cause": f"{type(result).__name__}: {result}"})
        else:
            quantiles[..., places] = result
    lower, median, upper = quantiles
    values = {
        "wind_speed_median": median,
        "wind_speed_lower": lower,
        "wind_speed_upper": upper,
        "wind_speed_margin_of_error": (upper - lower) / 2,
        "nwp_wind_speed": outlook.mean,
        "quality_flag": flags,
    }
    latitude, longitude = outlook.sites.latitude.reshape(grid.shape), outlook.sites.longitude.reshape(grid.shape)
    on_grid = {name: array.reshape(-1, *grid.shape) for name, array in values.items()}
    return field_cycle(
        tracks[0].name, outlook.origin, latitude, longitude, on_grid, provenance | {"failures": failures}
    )


def _grids(archive: Archive, starts: list[int]) -> Iterator[tuple[int, xr.Dataset]]:
    """One at a time, because they are large."""
    for start in starts:
        yield from archive.read_all(GRIDS, [start]).items()


def _tile(model: Model, around: Neighbourhood, cells: Outlook) -> NDArray[np.float32]:
    """(level, lead, cell)."""
    quantiles = np.moveaxis(blend(model, around, cells, INTERVAL_LEVELS, 0).quantiles, -1, 0)
    return np.where(np.isfinite(cells.mean), quantiles, np.nan).astype(np.float32)
