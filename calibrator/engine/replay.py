"""Moving every model on every block through a series of origins. Cycles and backtests both do it this way."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.errors import ModelError
from calibrator.core.sites import Index
from calibrator.engine.blocks import Network
from calibrator.engine.ensemble import Ensemble, Stock
from calibrator.engine.inputs import Inputs
from calibrator.engine.tasks import BlockForecast, Runner, Stretch, advance, begin, complete
from calibrator.models.interface import Model, Outlook, Sampled
from calibrator.site.products import Product
from calibrator.store.state import Checkpoint

log = logging.getLogger(__name__)
STATION_STEPS_AT_ONCE = 4000  # bounds the memory of a long replay
FEWEST_STEPS_AT_ONCE = 8  # a twice-daily cycle's replay is then one task


@dataclass
class Track:
    """One model on one block, as far as it has come."""

    product: Product
    model: Model
    block: int
    latest: Checkpoint | None
    kept: Checkpoint | None = None
    failure: str | None = None
    forecasts: dict[int, BlockForecast] = field(default_factory=dict)  # at the origins of the current batch

    @property
    def name(self) -> str:
        return self.product.name

    def fail(self, error: Exception) -> None:
        self.failure = f"{type(error).__name__}: {error}"
        self.latest, self.kept, self.forecasts = None, None, {}
        log.warning("%s failed on block %d: %s", self.name, self.block, self.failure)
        log.debug("where it failed", exc_info=error)


def make_tracks(product: Product, network: Network, saved: Mapping[int, Checkpoint], first: int) -> list[Track]:
    """A block goes on from its own checkpoint, or else from its parent's, or else begins at `first`."""
    tracks, model = [], product.model()
    for block, (members, parent) in enumerate(zip(network.blocks, network.parents, strict=True)):
        track = Track(product, model, block, saved.get(block) or saved.get(block if parent is None else parent))
        try:
            track.latest = track.latest or begin(model, network.sites.take(members), first)
        except Exception as error:
            track.fail(error)
        tracks.append(track)
    return tracks


def failed_tracks(product: Product, network: Network, cause: str) -> list[Track]:
    model = product.model()
    return [Track(product, model, block, None, failure=cause) for block in range(len(network.blocks))]


def replay(
    inputs: Inputs,
    network: Network,
    tracks: list[Track],
    origins: list[int],
    runner: Runner,
    *,
    forecast_at: Collection[int] = (),
    keep_at: int | None = None,
    snapshots_of: Collection[str] = (),
) -> Iterator[dict[int, Ensemble]]:
    """Advance the tracks batch by batch. After each, yield the ensembles of the origins that they hold forecasts for.

    `origins` includes the hour of every track's checkpoint.
    """
    members = inputs.settings.cycle.members
    size = max(FEWEST_STEPS_AT_ONCE, STATION_STEPS_AT_ONCE // len(network.sites))
    following = dict(zip(origins, [*origins[1:], None], strict=True))
    for batch in (origins[at : at + size] for at in range(0, len(origins), size)):
        for track in tracks:
            track.forecasts = {}
        moving = [(track, track.latest) for track in tracks if track.latest and track.latest.hour <= batch[-1]]
        if not moving:
            continue
        stock = inputs.stock(batch)
        ensembles = {origin: stock.ensemble(origin) for origin in batch if origin in forecast_at}
        ensembles = {origin: one for origin, one in ensembles.items() if _covers(one.outlook, network)}
        # Places that were never observed are forecast afterwards, from the blocks around them.
        unobserved = {track.name for track, checkpoint in moving if not _all_observed(checkpoint, network, track.block)}
        snapshots = {*snapshots_of, *(() if inputs.variable.has_capacity else unobserved)}
        stretch = _stretches(inputs, stock, network, following)
        tasks = (  # made one by one, as the runner has room
            partial(
                advance,
                track.model,
                checkpoint,
                stretch(track.block, checkpoint.hour),
                forecast_at=set(ensembles),
                keep_at=keep_at,
                members=members,
                snapshots=track.name in snapshots,
            )
            for track, checkpoint in moving
        )
        for (track, _), result in zip(moving, runner(tasks), strict=True):
            if isinstance(result, Exception):
                track.fail(result)
            else:
                track.latest, track.kept, track.forecasts = result.latest, result.kept or track.kept, result.forecasts
        del tasks, stock, stretch, moving
        for origin in ensembles:
            _run_chains(tracks, origin, runner, members, snapshots)
        yield ensembles


def stop_at_failure(tracks: list[Track]) -> None:
    """For work that is of no use unless it is whole."""
    for track in tracks:
        if track.failure:
            raise ModelError(f"{track.name} failed on block {track.block}: {track.failure}")


def _stretches(
    inputs: Inputs, stock: Stock, network: Network, following: Mapping[int, int | None]
) -> Callable[[int, int], Stretch]:
    """What gives a block's steps from an hour on."""
    side_by_side = stock.take(np.concatenate(network.blocks))  # gathering each block by itself misses the cache
    edges = np.cumsum([0, *map(len, network.blocks)])

    def readings(origin: int, block: Index) -> tuple[Array | None, dict[str, Array]]:
        if (until := following[origin]) is None:
            return None, {}
        return inputs.observed(origin, until, block), inputs.companions(origin, until, block)

    def stretch(block: int, since: int) -> Stretch:
        own = {origin: readings(origin, network.blocks[block]) for origin in stock.available if origin >= since}
        return Stretch(side_by_side.take(np.arange(edges[block], edges[block + 1])), own)

    return stretch


def _covers(outlook: Outlook, network: Network) -> bool:
    return bool(np.isfinite(outlook.mean[outlook.published, : network.listed]).any())


def _all_observed(checkpoint: Checkpoint, network: Network, block: int) -> bool:
    return np.array_equal(
        checkpoint.stations[checkpoint.observation_counts > 0], network.sites.ids[network.blocks[block]]
    )


def _run_chains(tracks: list[Track], origin: int, runner: Runner, members: int, snapshots: Collection[str]) -> None:
    """Complete the forecasts of sampled models, with a task for each chain."""
    waiting = [
        (track, track.model, forecast, forecast.snapshot)
        for track in tracks
        if isinstance(track.model, Sampled) and (forecast := track.forecasts.get(origin)) and forecast.snapshot
    ]
    chains = [
        partial(model.sample, at.state, at.outlook, chain)
        for _, model, _, at in waiting
        for chain in range(model.chains)
    ]
    results = iter(runner(chains))
    pooled, tasks = [], []
    for track, model, forecast, snapshot in waiting:
        draws = [next(results) for _ in range(model.chains)]
        if errors := [draw for draw in draws if isinstance(draw, Exception)]:
            track.fail(errors[0])
            continue
        state = model.pool(snapshot.state, [draw for draw in draws if not isinstance(draw, Exception)])
        ready = replace(forecast, snapshot=replace(snapshot, state=state))
        pooled.append(track)
        tasks.append(partial(complete, track.model, ready, members, track.name in snapshots))
    for track, result in zip(pooled, runner(tasks), strict=True):
        if isinstance(result, Exception):
            track.fail(result)
        else:
            track.forecasts[origin] = result
