"""Bringing one variable's products up to an origin, from their checkpoints."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from calibrator.core.errors import SettingsError
from calibrator.core.hours import format_hour
from calibrator.core.variables import Variable
from calibrator.engine.ensemble import Ensemble
from calibrator.engine.inputs import Inputs, arrivals
from calibrator.engine.replay import Track, make_tracks, replay, stop_at_failure
from calibrator.engine.tasks import Runner, run_here
from calibrator.operation.site import Site
from calibrator.site.products import Product
from calibrator.site.schedule import LATE_HOURS, origins_between

Tracks = dict[str, list[Track]]  # by product


@dataclass(frozen=True)
class Update:
    """Every model and block of one variable, brought up to one origin."""

    ensemble: Ensemble
    tracks: Tracks


def first_hour(site: Site, products: Collection[Product], origin: int) -> int:
    """The earliest origin that a cycle learns from or verifies."""
    hours = [origin - LATE_HOURS - site.settings.cycle.horizon_hours]
    for product in products:
        saved, network = site.checkpoints[product.name].usable(origin), site.networks[product.variable].network
        hours += [checkpoint.hour for checkpoint in saved.values()]
        if any(block not in saved and parent not in saved for block, parent in enumerate(network.parents)):
            hours.append(spin_up_start(site, origin))
    return min(hours)


def spin_up_start(site: Site, origin: int) -> int:
    return origin - 24 * site.settings.cycle.spin_up_days


def assemble(site: Site, variable: Variable, products: Sequence[Product], origin: int) -> Inputs:
    """The ensembles of a spin-up would not fit in memory, so those are assembled as the update needs them."""
    inputs = _inputs(site, variable, first_hour(site, products, origin), origin)
    saved = [one.hour for product in products for one in site.checkpoints[product.name].usable(origin).values()]
    if saved and min(saved) >= origin - LATE_HOURS - 24:
        inputs.assemble_ahead(origins_between(min(saved), origin, site.settings.cycle.hours))
    return inputs


def update(site: Site, products: Sequence[Product], origin: int, inputs: Inputs, runner: Runner) -> Update:
    """Replay from the checkpoints to the origin, and save those that late observations can no longer reach."""
    first = _first_origin(site, spin_up_start(site, origin), origin)
    tracks = {product.name: _tracks(site, product, first, origin) for product in products}
    ensembles = _replay(site, tracks, inputs, origin, runner, forecast_at=[origin])
    _save(site, inputs.variable, tracks, first)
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
    for (variable, origin), group in groups.items():
        _rebuild(site, variable, group, origin, runner)
    return {product.name: format_hour(site.stores[product.name].origins[-1]) for product in products}


def _rebuild(site: Site, variable: Variable, products: list[Product], origin: int, runner: Runner) -> None:
    began = site.networks[variable].learning_since
    first = _first_origin(site, spin_up_start(site, origin) if began is None else began, origin)
    for product in products:
        site.checkpoints[product.name].start_afresh()
    tracks = {product.name: _tracks(site, product, first, origin) for product in products}
    _replay(site, tracks, _inputs(site, variable, first, origin), origin, runner, forecast_at=[])
    stop_at_failure([track for own in tracks.values() for track in own])
    _save(site, variable, tracks, first)


def _inputs(site: Site, variable: Variable, first: int, last: int) -> Inputs:
    return Inputs(site.settings, site.archive, site.networks[variable].network.sites, first, last, variable)


def _tracks(site: Site, product: Product, first: int, origin: int) -> list[Track]:
    checkpoints = site.checkpoints[product.name]
    if checkpoints.damage:
        return [Track(product, product.model(), 0, None, failure=str(checkpoints.damage))]
    return make_tracks(product, site.networks[product.variable].network, checkpoints.usable(origin), first)


def _replay(
    site: Site, tracks: Tracks, inputs: Inputs, origin: int, runner: Runner, *, forecast_at: list[int]
) -> dict[int, Ensemble]:
    everything = [track for own in tracks.values() for track in own]
    starts = {track.latest.hour for track in everything if track.latest} or {origin}
    origins = sorted({*starts, *origins_between(min(starts), origin, site.settings.cycle.hours)})
    batches = replay(
        inputs,
        site.networks[inputs.variable].network,
        everything,
        origins,
        runner,
        forecast_at=forecast_at,
        keep_at=max([hour for hour in origins if hour <= origin - LATE_HOURS], default=origins[0]),
        snapshots_of=[track.name for track in everything if track.product.field_name],
    )
    return {hour: ensemble for batch in batches for hour, ensemble in batch.items()}


def _save(site: Site, variable: Variable, tracks: Tracks, first: int) -> None:
    """Blocks come before the state that refers to them, and state before the forecasts made from it."""
    site.networks[variable].save(first)
    for name, own in tracks.items():
        site.checkpoints[name].save({track.block: track.kept for track in own if track.kept})


def _first_origin(site: Site, earliest: int, origin: int) -> int:
    """The first origin from `earliest` on by which any run had come."""
    come = min((own[0] for own in arrivals(site.settings, site.archive).values() if own), default=earliest)
    return next(iter(origins_between(max(earliest, come), origin, site.settings.cycle.hours)), origin)
