"""Replaying history through the cycle's own steps, with no archive and no saved state."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError, SettingsError, StoreError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.core.naming import Names, store_name
from calibrator.engine.blocks import arrange_across_zones
from calibrator.engine.ensemble import Ensemble
from calibrator.engine.forecasts import cycle_of, forecast_part, scale_warning
from calibrator.engine.inputs import Inputs, arrivals, forecast_source, load_all_inputs
from calibrator.engine.replay import Track, make_tracks, replay, stop_at_failure
from calibrator.engine.tasks import Runner, run_here
from calibrator.models.interface import LEADING
from calibrator.site.loading import Config, choice_keys, given_hours, settings_with
from calibrator.site.products import products_of
from calibrator.site.schedule import origins_between
from calibrator.site.settings import Settings
from calibrator.store.folder import Folder, open_folder
from calibrator.store.lease import Lease
from calibrator.store.published import BACKTEST, PublishedStore
from calibrator.store.schema import LEVELS
from calibrator.verify.tally import Tally

log = logging.getLogger(__name__)
WARM_UP_HOURS = 30 * 24
Batch = dict[str, list[xr.Dataset]]  # some cycles of each store


@dataclass(frozen=True)
class BacktestResult:
    stores: dict[str, str]  # each one's location, by its name: the model's, and after it any variable but the wind
    cycles: int
    scored_from: str  # the first cycle that counts in the scores
    scores: dict[str, dict[str, float]]  # by store, and for the raw ensemble mean as if it were a model called "nwp"


def backtest(
    config: Config,
    output: str | Path,
    *,
    models: Sequence[str] | None = None,
    variable: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    cycle_hours: Sequence[int] | None = None,
    runner: Runner = run_here,
    progress: Callable[[int, int], None] | None = None,
) -> BacktestResult:
    """Write a store into `output` for each model and variable, with the cycles from `start` to `end`, and score them.

    There is a cycle at each leading run's start plus the latency, or else at `cycle_hours`. Learning starts at the
    first data. Without `start`, the first 30 days are published but, if there are more, not scored.
    """
    settings = settings_with(config, choice_keys(models, variable) | {("cycle", "hours"): cycle_hours})
    first, last = period(start, end)
    folder = open_folder(output, durable=False)
    _replaceable_stores(folder, settings)

    everything = load_all_inputs(settings, last)
    origins, wanted = chosen_origins(everything[0], cycle_hours, first, last)
    warm = wanted[0] + WARM_UP_HOURS
    scored_from = next((origin for origin in wanted if first is None and origin >= warm), wanted[0])
    tallies: dict[str, Tally] = defaultdict(Tally)
    with Lease(folder):
        stores = _replaceable_stores(folder, settings)
        for turn, inputs in enumerate(everything):
            for batch in forecast_batches(inputs, origins, wanted, runner):
                for name, cycles in batch.items():
                    if name not in tallies and stores[name].origins:
                        stores[name].delete()
                    stores[name].append([cycle.assign_attrs(made_by=BACKTEST) for cycle in cycles])
                _score(tallies, batch, inputs, scored_from)
                if progress:
                    done = wanted.index(stores[next(iter(batch))].origins[-1]) + 1
                    progress(turn * len(wanted) + done, len(everything) * len(wanted))
    if stores.keys() - tallies.keys():
        raise nothing_covered(settings)
    return BacktestResult(
        {name: store.location for name, store in stores.items()},
        max(len(store.origins) for store in stores.values()),
        format_hour(scored_from),
        {name: tally.scores() for name, tally in tallies.items()},
    )


def period(start: Time | None, end: Time | None) -> tuple[int | None, int | None]:
    first, last = (None if time is None else parse_hour(time) for time in (start, end))
    if first is not None and last is not None and first > last:
        raise SettingsError(f"the start, {format_hour(first)}, is after the end, {format_hour(last)}")
    return first, last


def chosen_origins(
    inputs: Inputs, hours: Sequence[int] | None, first: int | None, last: int | None
) -> tuple[list[int], list[int]]:
    """The origins to learn through, and those of them to forecast from."""
    settings = inputs.settings
    come = arrivals(settings, inputs.archive)
    every = sorted({hour for own in come.values() for hour in own})
    if (hours := given_hours(settings, hours)) is None:
        # Where the leading weather model is absent, another's runs keep its cycles going, at the hours seen so far.
        leading = come[LEADING] or every
        since = {hour % 24: hour for hour in reversed(leading)}
        others = {hour for name, own in come.items() if name != LEADING for hour in own}
        usual = {hour: [at for at, seen in since.items() if seen <= max(hour, leading[0])] for hour in others}
        origins = sorted({*leading, *(origins_between(hour, hour + 23, usual[hour])[0] for hour in others)})
    else:
        reach = every[-1] - settings.forecasts.latency_hours + settings.forecasts.max_lead_hours
        origins = origins_between(every[0], every[-1] + 23 if last is None else min(last, reach), hours)
    origins = [origin for origin in origins if last is None or origin <= last]
    if not (wanted := [origin for origin in origins if first is None or origin >= first]):
        raise InputError(f"{forecast_source(settings)} has no run for a cycle in that period")
    return origins, wanted


def forecast_batches(
    inputs: Inputs, origins: list[int], wanted: list[int], runner: Runner = run_here
) -> Iterator[Batch]:
    """Learn through `origins`, and yield the cycles of those `wanted` that any run covers, a few at a time."""
    network = arrange_across_zones(inputs.sites, inputs.zones, inputs.settings.cycle.block_size)
    products = products_of(inputs.settings, inputs.variable)
    tracks = {product.name: make_tracks(product, network, {}, origins[0]) for product in products}
    everything = [track for own in tracks.values() for track in own]

    def cycle(ensemble: Ensemble, own: list[Track]) -> xr.Dataset:
        part = forecast_part(inputs, network, ensemble, own, runner)
        return cycle_of(own[0].product, ensemble.outlook.origin, inputs.sites, [part])

    warning = None
    for ensembles in replay(inputs, network, everything, origins, runner, forecast_at=set(wanted)):
        stop_at_failure(everything)
        if ensembles:
            batch = {name: [cycle(ensemble, own) for ensemble in ensembles.values()] for name, own in tracks.items()}
            warning = scale_warning(batch[products[0].name][-1], inputs.variable) or warning
            yield batch
    stop_at_failure(everything)
    if warning:
        log.warning("%s", warning)


def nothing_covered(settings: Settings) -> InputError:
    return InputError(
        f"no run in {forecast_source(settings)} covers a listed station at a published lead in that period; "
        "check the latency, the step and the horizon"
    )


def _replaceable_stores(folder: Folder, settings: Settings) -> dict[str, PublishedStore]:
    stores = {product.name: PublishedStore(folder, product.name) for product in products_of(settings)}
    for store in stores.values():
        if store.origins and store.attributes.get("made_by") != BACKTEST:
            raise StoreError(f"{store.location} holds operational forecasts, which never change; choose another output")
    return stores


def _score(tallies: dict[str, Tally], batch: Batch, inputs: Inputs, scored_from: int) -> None:
    names, leads = Names.of(inputs.variable), inputs.settings.cycle.leads
    for position, (name, cycles) in enumerate(batch.items()):
        for cycle in cycles:
            origin = int(cycle.variables["init_time"].values[0]) // 3600
            measured = inputs.measured(origin, origin + leads[-1])[np.array(leads) - 1]
            measured = measured if origin >= scored_from else np.full_like(measured, np.nan)
            if position == 0 and names.raw in cycle:
                raw = cycle.variables[names.raw].values[0]
                tallies[store_name("nwp", inputs.variable)] += Tally.of_point(raw, measured)
            tallies[name] += Tally.of(cycle.variables[names.quantile].values[0], LEVELS, measured)
