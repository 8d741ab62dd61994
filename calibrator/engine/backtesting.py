"""Replaying history through the cycle's own steps, with no archive and no saved state."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError, SettingsError, StoreError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.engine.blocks import arrange
from calibrator.engine.forecasts import station_forecast
from calibrator.engine.inputs import Inputs, forecast_source, load_inputs
from calibrator.engine.replay import make_tracks, replay, stop_at_failure
from calibrator.engine.tasks import Runner, run_here
from calibrator.site.products import build_model
from calibrator.site.schedule import origins_between
from calibrator.site.settings import Config, Settings, load_settings, with_changes
from calibrator.store.archive import RUNS
from calibrator.store.folder import Folder, open_folder
from calibrator.store.lease import Lease
from calibrator.store.published import BACKTEST, PublishedStore
from calibrator.store.schema import LEVELS
from calibrator.verify.tally import Tally

WARM_UP_HOURS = 30 * 24
Batch = dict[str, list[xr.Dataset]]  # some cycles of each model


@dataclass(frozen=True)
class BacktestResult:
    stores: dict[str, str]  # each model's location
    cycles: int
    scored_from: str  # the first cycle that counts in the scores
    scores: dict[str, dict[str, float]]  # by model, and "nwp" for the raw ensemble mean


def backtest(
    config: Config,
    output: str | Path,
    *,
    models: Sequence[str] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    cycle_hours: Sequence[int] | None = None,
    runner: Runner = run_here,
    progress: Callable[[int, int], None] | None = None,
) -> BacktestResult:
    """Write `<output>/<model>.zarr` for the cycles from `start` to `end`, and score them.

    There is a cycle at each run's start plus the latency, or else at `cycle_hours`. Learning starts at the first data.
    Without `start`, the first 30 days are published but, if there are more, not scored.
    """
    settings = load_settings(config)
    cycle = with_changes(settings.cycle, models=models, hours=cycle_hours)
    settings = settings.model_copy(update={"cycle": cycle})
    first, last = (None if time is None else parse_hour(time) for time in (start, end))
    if first is not None and last is not None and first > last:
        raise SettingsError(f"the start, {format_hour(first)}, is after the end, {format_hour(last)}")
    folder = open_folder(output, durable=False)
    _replaceable_stores(folder, cycle.models)

    inputs = load_inputs(settings, last)
    origins = backtest_origins(settings, inputs.archive.hours(RUNS), cycle_hours, last)
    wanted = [origin for origin in origins if first is None or origin >= first]
    if not wanted:
        raise InputError(f"{forecast_source(settings)} has no run for a cycle in that period")
    warm = wanted[0] + WARM_UP_HOURS
    scored_from = next((origin for origin in wanted if first is None and origin >= warm), wanted[0])
    with Lease(folder):
        stores = _replaceable_stores(folder, cycle.models)
        tallies: dict[str, Tally] = defaultdict(Tally)
        for number, batch in enumerate(forecast_batches(inputs, origins, wanted, runner)):
            for name, cycles in batch.items():
                if number == 0 and stores[name].origins:
                    stores[name].delete()
                stores[name].append([cycle.assign_attrs(made_by=BACKTEST) for cycle in cycles])
            _score(tallies, batch, inputs, scored_from)
            if progress:
                progress(wanted.index(stores[cycle.models[0]].origins[-1]) + 1, len(wanted))
    if not tallies:
        raise InputError(f"no run in {forecast_source(settings)} covers a listed station in that period")
    return BacktestResult(
        {name: store.location for name, store in stores.items()},
        len(stores[cycle.models[0]].origins),
        format_hour(scored_from),
        {name: tally.scores() for name, tally in tallies.items()},
    )


def backtest_origins(settings: Settings, starts: list[int], hours: Sequence[int] | None, last: int | None) -> list[int]:
    arrivals = [start + settings.forecasts.latency_hours for start in starts]
    if hours is None:
        return [origin for origin in arrivals if last is None or origin <= last]
    reach = starts[-1] + settings.forecasts.max_lead_hours
    return origins_between(arrivals[0], arrivals[-1] + 23 if last is None else min(last, reach), hours)


def forecast_batches(
    inputs: Inputs, origins: list[int], wanted: list[int], runner: Runner = run_here
) -> Iterator[Batch]:
    """Learn through `origins`, and yield the cycles of those `wanted` that any run covers, a few at a time."""
    settings = inputs.settings
    network = arrange(inputs.sites, settings.cycle.block_size)
    tracks = {
        name: make_tracks(name, build_model(name, settings), network, {}, origins[0]) for name in settings.cycle.models
    }
    everything = [track for own in tracks.values() for track in own]
    for ensembles in replay(inputs, network, everything, origins, runner, forecast_at=set(wanted)):
        stop_at_failure(everything)
        if ensembles:
            made = {
                name: [station_forecast(inputs, network, ensemble, own, runner) for ensemble in ensembles.values()]
                for name, own in tracks.items()
            }
            yield {name: [cycle for cycle in cycles if cycle is not None] for name, cycles in made.items()}
    stop_at_failure(everything)


def _replaceable_stores(folder: Folder, models: Sequence[str]) -> dict[str, PublishedStore]:
    stores = {name: PublishedStore(folder, name) for name in models}
    for store in stores.values():
        if store.origins and store.attributes.get("made_by") != BACKTEST:
            raise StoreError(f"{store.location} holds operational forecasts, which never change; choose another output")
    return stores


def _score(tallies: dict[str, Tally], batch: Batch, inputs: Inputs, scored_from: int) -> None:
    for position, (name, cycles) in enumerate(batch.items()):
        for cycle in cycles:
            origin = int(cycle.variables["init_time"].values[0]) // 3600
            measured = inputs.measured(origin, origin + cycle.sizes["lead_time"])
            measured = measured if origin >= scored_from else np.full_like(measured, np.nan)
            if position == 0:
                tallies["nwp"] += Tally.of_point(cycle.variables["nwp_wind_speed"].values[0], measured)
            tallies[name] += Tally.of(cycle.variables["wind_speed_quantile"].values[0], LEVELS, measured)
