"""Bringing one zone's products of a variable up to an origin, from their checkpoints."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from calibrator.core.errors import SettingsError, StoreError
from calibrator.core.hours import format_hour
from calibrator.core.variables import Variable
from calibrator.engine.ensemble import Ensemble
from calibrator.engine.inputs import Inputs, arrivals
from calibrator.engine.replay import Track, failed_tracks, make_tracks, replay, stop_at_failure
from calibrator.engine.tasks import Runner, run_here
from calibrator.operation.site import Site
from calibrator.operation.zones import Zone
from calibrator.site.products import Product
from calibrator.site.schedule import LATE_HOURS, origins_between
from calibrator.site.settings import Settings
from calibrator.store.encoding import NewerFormatError

Tracks = dict[str, list[Track]]  # by product


@dataclass(frozen=True)
class Update:
    """Every model and block of one variable, brought up to one origin."""

    ensemble: Ensemble
    tracks: Tracks


def first_hour(zone: Zone, products: Collection[Product], origin: int) -> int:
    """The earliest origin that a cycle learns from or verifies."""
    hours = [origin - LATE_HOURS - zone.settings.cycle.horizon_hours]
    for product in (product for product in products if product.variable in zone.networks):
        saved, network = zone.checkpoints[product.name].usable_hours(origin), zone.networks[product.variable].network
        hours += saved.values()
        if any(block not in saved and parent not in saved for block, parent in enumerate(network.parents)):
            hours.append(spin_up_start(zone.settings, origin))
    return min(hours)


def spin_up_start(settings: Settings, origin: int) -> int:
    return origin - 24 * settings.cycle.spin_up_days


def assemble(zone: Zone, variable: Variable, products: Sequence[Product], origin: int) -> Inputs:
    """The runs of a spin-up would not fit in memory, so those are read as the update needs them."""
    inputs = _inputs(zone, variable, first_hour(zone, products, origin), origin)
    saved = [hour for product in products for hour in zone.checkpoints[product.name].usable_hours(origin).values()]
    if saved and min(saved) >= origin - LATE_HOURS - 24:
        inputs.stock(origins_between(min(saved), origin, zone.settings.cycle.hours))
    return inputs


def update(zone: Zone, products: Sequence[Product], origin: int, inputs: Inputs, runner: Runner) -> Update:
    """Replay from the checkpoints to the origin, and save those that late observations can no longer reach."""
    first, network = _first_origin(zone, spin_up_start(zone.settings, origin), origin), zone.networks[inputs.variable]
    tracks: Tracks = {}
    for product in products:
        checkpoints = zone.checkpoints[product.name]
        try:
            saved = checkpoints.load()
        except StoreError as damage:  # it fails this product alone, and is not overwritten
            tracks[product.name] = failed_tracks(product, network.network, str(damage))
            continue
        usable = {block: one for block, one in saved.items() if checkpoints.is_usable(one.hour, origin)}
        tracks[product.name] = make_tracks(product, network.network, usable, first)
        del saved, usable
    ensembles = _replay(zone, tracks, inputs, origin, runner, forecast_at=[origin])
    _save(zone, inputs.variable, tracks, first)
    return Update(ensembles.get(origin) or inputs.ensemble(origin), tracks)


def rebuild_state(site: Site, runner: Runner = run_here) -> dict[str, str]:
    """Learn every published product again from the archive. Returns the cycle that each now stands ready after."""
    products = [product for product in site.products if site.stores[product.name].origins]
    if not products or not any(arrivals(site.settings, site.archive).values()):
        raise SettingsError(
            f"nothing to rebuild: {site.archive.folder.name} holds no runs, or nothing is published yet"
        )
    groups: dict[tuple[Variable, int], list[Product]] = {}
    for product in products:
        groups.setdefault((product.variable, site.stores[product.name].origins[-1]), []).append(product)
    site.save_zones()
    for (variable, origin), group in groups.items():
        for zone in site.zones_of(variable):
            _rebuild(zone, variable, group, origin, runner)
    return {product.name: format_hour(site.stores[product.name].origins[-1]) for product in products}


def _rebuild(zone: Zone, variable: Variable, products: list[Product], origin: int, runner: Runner) -> None:
    saved = zone.networks[variable]
    first = _first_origin(zone, saved.learning_since or spin_up_start(zone.settings, origin), origin)
    for product in products:
        try:
            zone.checkpoints[product.name].load()
        except StoreError as error:  # damaged state is replaced, but not a later release's
            if isinstance(error, NewerFormatError):
                raise
    tracks = {product.name: make_tracks(product, saved.network, {}, first) for product in products}
    _replay(zone, tracks, _inputs(zone, variable, first, origin), origin, runner, forecast_at=[])
    stop_at_failure([track for own in tracks.values() for track in own])
    _save(zone, variable, tracks, first)


def _inputs(zone: Zone, variable: Variable, first: int, last: int) -> Inputs:
    return Inputs(zone.settings, zone.archive, zone.networks[variable].network.sites, first, last, variable)


def _replay(
    zone: Zone, tracks: Tracks, inputs: Inputs, origin: int, runner: Runner, *, forecast_at: list[int]
) -> dict[int, Ensemble]:
    everything = [track for own in tracks.values() for track in own]
    starts = {track.latest.hour for track in everything if track.latest} or {origin}
    origins = sorted({*starts, *origins_between(min(starts), origin, zone.settings.cycle.hours)})
    batches = replay(
        inputs,
        zone.networks[inputs.variable].network,
        everything,
        origins,
        runner,
        forecast_at=forecast_at,
        keep_at=max([hour for hour in origins if hour <= origin - LATE_HOURS], default=origins[0]),
        snapshots_of={track.name for track in everything if track.product.field_name},
    )
    return {hour: ensemble for batch in batches for hour, ensemble in batch.items()}


def _save(zone: Zone, variable: Variable, tracks: Tracks, first: int) -> None:
    """Blocks come before the state that refers to them, and state before the forecasts made from it."""
    zone.networks[variable].save(first)
    for name, own in tracks.items():
        if kept := {track.block: track.kept for track in own if track.kept}:
            # A block that failed, or is already further on, keeps the checkpoint that it had.
            zone.checkpoints[name].save(kept if len(kept) == len(own) else zone.checkpoints[name].load() | kept)
        for track in own:
            track.kept = None


def _first_origin(zone: Zone, earliest: int, origin: int) -> int:
    """The first origin from `earliest` on by which any run had come."""
    come = min((own[0] for own in arrivals(zone.settings, zone.archive).values() if own), default=earliest)
    return next(iter(origins_between(max(earliest, come), origin, zone.settings.cycle.hours)), origin)
