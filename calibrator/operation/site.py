"""A site's storage, opened for writing, and the steps of a cycle that work on it."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from calibrator.core.errors import StoreError, UnavailableError
from calibrator.core.hours import format_hour, parse_hour
from calibrator.engine.blocks import Network, arrange
from calibrator.engine.ensemble import Ensemble
from calibrator.engine.field import region_around
from calibrator.engine.ingestion import Ingested, ingest
from calibrator.engine.inputs import Inputs, available_runs, to_sites
from calibrator.engine.replay import Track, make_tracks, replay, stop_at_failure
from calibrator.engine.tasks import Runner
from calibrator.ingest.parcels import Region
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.operation.station_list import StationList, keep_copy, read_station_list
from calibrator.site.products import build_model, fingerprint
from calibrator.site.schedule import LATE_HOURS, origins_between
from calibrator.site.settings import Settings
from calibrator.store.archive import GRIDS, OBSERVATIONS, RUNS, Archive
from calibrator.store.encoding import NewerFormatError
from calibrator.store.folder import Folder, open_folder
from calibrator.store.lease import Lease
from calibrator.store.published import BACKTEST, PublishedStore
from calibrator.store.state import Checkpoint, load_checkpoints, save_checkpoints, state_key

log = logging.getLogger(__name__)
BLOCKS = "blocks.json"
FIELD = "_field"
STATE_LASTS_DAYS = 30  # or the spin-up, if longer; an older checkpoint would cost more to catch up than to replace


@dataclass(frozen=True)
class Update:
    """Every model and block brought up to one origin."""

    ensemble: Ensemble
    tracks: dict[str, list[Track]]


class Site:
    """Making one checks the storage against the settings. Only one from `open_site` may write."""

    def __init__(self, settings: Settings, listed: StationList, archive: Folder, publish: Folder) -> None:
        self.settings, self.stations, self.publish = settings, listed.stations, publish
        self._list_problem = listed.problem
        self.archive = Archive(archive)
        self._blocks = self.archive.read_record(BLOCKS)
        self.network: Network = arrange(to_sites(self.stations), settings.cycle.block_size, self._blocks)
        self.stores = {name: PublishedStore(publish, name) for name in settings.cycle.models}
        self.field_stores = {name: PublishedStore(publish, name + FIELD) for name in settings.field.models}
        for store in self.stores.values():
            if store.attributes.get("made_by") == BACKTEST:
                raise StoreError(f"{store.location} is a backtest's; move it away, or publish to another location")
            store.check_sizes(lead_time=settings.cycle.horizon_hours, ensemble_member=settings.cycle.members)
        self._checkpoints: dict[str, dict[int, Checkpoint]] = {}
        self._unreadable: dict[str, StoreError] = {}  # such state fails its own model, and is not overwritten

    def ingest(self, first: int, last: int) -> Ingested:
        """Archive what the origins from `first` to `last` need."""
        oldest_grid = first - self.settings.forecasts.max_lead_hours
        needed = self._first_hour(self.settings.cycle.models, first)
        done = ingest(self.settings, self.archive, self.stations, needed, last, self._region(), oldest_grid)
        self.archive.save_index()
        if self._list_problem:
            log.warning("%s", self._list_problem)
            done.problems.append(self._list_problem)
        else:
            keep_copy(self.settings.stations, self.archive.folder, self.stations)
        return done

    def forget_what_was_read(self) -> None:
        """The next ingestion then reads its sources again, even if they have not changed."""
        self.archive.notes |= {RUNS: {}, OBSERVATIONS: {}}

    def check_state_is_behind(self, name: str, origin: int) -> None:
        """State cannot unlearn, and must not be replaced by that of an earlier time."""
        learned = max((checkpoint.hour for checkpoint in self._saved_checkpoints(name).values()), default=origin)
        if learned > origin:
            raise StoreError(
                f"{self.archive.folder.name}/{self._state_key(name)} has learned up to {format_hour(learned)}, past "
                f"the cycle {format_hour(origin)}; use `calibrator backtest` or another archive, or move that file away"
            )

    def has_forecast(self, origin: int) -> bool:
        """Whether any run covers a listed station in the cycle's hours. The newest run nearly always tells."""
        for start in available_runs(self.settings, self.archive.hours(RUNS), origin):
            for run in self.archive.read_all(RUNS, [start]).values():
                ahead = run.wind_speed.sel(
                    lead_time=slice(origin - start + 1, origin - start + self.settings.cycle.horizon_hours)
                )
                if ahead.isel(station=run.get_index("station").isin(self.stations.get_index("station"))).count():
                    return True
        return False

    def assemble(self, models: Collection[str], origin: int) -> Inputs:
        """The ensembles of a spin-up would not fit in memory, so those are assembled as the update needs them."""
        inputs = Inputs(self.settings, self.archive, self.network.sites, self._first_hour(models, origin), origin)
        saved = [checkpoint.hour for name in models for checkpoint in self._usable_checkpoints(name, origin).values()]
        if saved and min(saved) >= origin - LATE_HOURS - 24:
            inputs.assemble_ahead(origins_between(min(saved), origin, self.settings.cycle.hours))
        return inputs

    def update(self, models: Collection[str], origin: int, inputs: Inputs, runner: Runner) -> Update:
        """Replay from the checkpoints to the origin, and save those that late observations can no longer reach."""
        first = self._first_origin(self._spin_up_start(origin), origin)
        tracks = {name: self._tracks(name, self._usable_checkpoints(name, origin), first) for name in models}
        ensembles = self._replay(tracks, inputs, origin, runner, forecast_at=[origin])
        self._save(tracks, first)
        return Update(ensembles.get(origin) or inputs.ensemble(origin), tracks)

    def rebuild(self, models: Collection[str], origin: int, runner: Runner) -> None:
        """Replace the saved state with what the archive teaches up to the origin."""
        began = parse_hour(self._blocks["learning_since"]) if self._blocks else self._spin_up_start(origin)
        first = self._first_origin(began, origin)
        for name in models:
            self._saved_checkpoints(name)
            if isinstance(error := self._unreadable.pop(name, None), NewerFormatError):
                raise error
            self._checkpoints[name] = {}
        tracks = {name: self._tracks(name, {}, first) for name in models}
        inputs = Inputs(self.settings, self.archive, self.network.sites, first, origin)
        self._replay(tracks, inputs, origin, runner, forecast_at=[])
        stop_at_failure([track for own in tracks.values() for track in own])
        self._save(tracks, first)

    def prune(self, origin: int) -> None:
        """Drop what is older than `keep_days`, unless a cycle may still need it. Grids serve forecasts only."""
        max_lead, keep_days = self.settings.forecasts.max_lead_hours, self.settings.storage.keep_days
        self.archive.drop_before(GRIDS, origin - LATE_HOURS - max_lead)
        if keep_days is not None:
            oldest = origin - 24 * keep_days
            needed = min(self._first_hour(self.settings.cycle.models, origin), self._spin_up_start(origin))
            self.archive.drop_before(RUNS, min(oldest, needed - max_lead))
            self.archive.drop_before(OBSERVATIONS, min(oldest, needed - LOOKBACK_HOURS - 24) - 23)
        self.archive.save_index()

    def changed_models(self) -> list[str]:
        """Those that have saved state, but only under other settings."""
        saved = [f"state/{name}" for name in self.archive.folder.names("state")]
        return [
            name
            for name in self.settings.cycle.models
            if self._state_key(name) not in saved and any(key.startswith(f"state/{name}-") for key in saved)
        ]

    def _replay(
        self, tracks: dict[str, list[Track]], inputs: Inputs, origin: int, runner: Runner, *, forecast_at: list[int]
    ) -> dict[int, Ensemble]:
        everything = [track for own in tracks.values() for track in own]
        starts = {track.latest.hour for track in everything if track.latest} or {origin}
        origins = sorted({*starts, *origins_between(min(starts), origin, self.settings.cycle.hours)})
        settled = max([hour for hour in origins if hour <= origin - LATE_HOURS], default=origins[0])
        batches = replay(
            inputs,
            self.network,
            everything,
            origins,
            runner,
            forecast_at=forecast_at,
            keep_at=settled,
            snapshots_of=self.settings.field.models,
        )
        return {hour: ensemble for batch in batches for hour, ensemble in batch.items()}

    def _save(self, tracks: dict[str, list[Track]], first: int) -> None:
        """Blocks come before the state that refers to them, and state before the forecasts made from it."""
        blocks = {"learning_since": format_hour(first), **self._blocks, **self.network.to_json()}
        if blocks != self._blocks:
            self.archive.write_record(BLOCKS, blocks)
            self._blocks = blocks
        for name, own in tracks.items():
            if kept := {track.block: track.kept for track in own if track.kept}:
                checkpoints = self._saved_checkpoints(name) | kept
                save_checkpoints(self.archive.folder, self._state_key(name), checkpoints)
                self._checkpoints[name] = checkpoints

    def _tracks(self, name: str, saved: dict[int, Checkpoint], first: int) -> list[Track]:
        model = build_model(name, self.settings)
        if name in self._unreadable:
            return [Track(name, model, 0, None, failure=str(self._unreadable[name]))]
        return make_tracks(name, model, self.network, saved, first)

    def _state_key(self, name: str) -> str:
        return state_key(name, fingerprint(name, self.settings))

    def _saved_checkpoints(self, name: str) -> dict[int, Checkpoint]:
        if name not in self._checkpoints:
            try:
                self._checkpoints[name] = load_checkpoints(self.archive.folder, self._state_key(name))
            except StoreError as error:
                self._checkpoints[name], self._unreadable[name] = {}, error
        return self._checkpoints[name]

    def _usable_checkpoints(self, name: str, origin: int) -> dict[int, Checkpoint]:
        oldest = min(self._spin_up_start(origin), origin - 24 * STATE_LASTS_DAYS) - LATE_HOURS - 24
        return {
            block: saved for block, saved in self._saved_checkpoints(name).items() if oldest <= saved.hour <= origin
        }

    def _first_hour(self, models: Collection[str], origin: int) -> int:
        """The earliest origin that a cycle learns from or verifies."""
        hours = [origin - LATE_HOURS - self.settings.cycle.horizon_hours]
        for name in models:
            saved = self._usable_checkpoints(name, origin)
            hours += [checkpoint.hour for checkpoint in saved.values()]
            if any(block not in saved and parent not in saved for block, parent in enumerate(self.network.parents)):
                hours.append(self._spin_up_start(origin))
        return min(hours)

    def _spin_up_start(self, origin: int) -> int:
        return origin - 24 * self.settings.cycle.spin_up_days

    def _first_origin(self, earliest: int, origin: int) -> int:
        """The first origin from `earliest` on by which any run had come."""
        arrivals = [start + self.settings.forecasts.latency_hours for start in self.archive.hours(RUNS)[:1]]
        origins: Sequence[int] = origins_between(max([earliest, *arrivals]), origin, self.settings.cycle.hours)
        return origins[0] if origins else origin

    def _region(self) -> Region | None:
        """The field's bounds are fixed when first used, because a published grid cannot follow the station list."""
        if not self.settings.field.models:
            return None
        default = self.archive.notes.setdefault("field_bounds", list(region_around(self.network.sites)))
        return Region(*(self.settings.field.bounds or default))


def check_site(settings: Settings) -> None:
    """Raise now, before any server is started, if the stations or the storage do not fit the settings."""
    with suppress(UnavailableError):  # left to the retries
        archive, publish = open_folder(settings.storage.archive), open_folder(settings.storage.publish)
        Site(settings, read_station_list(settings.stations, archive), archive, publish)


@contextmanager
def open_site(settings: Settings) -> Iterator[Site]:
    """Hold the leases of the archive and of the published stores, waiting for another writer if there is one."""
    storage = settings.storage
    archive, publish = open_folder(storage.archive), open_folder(storage.publish)
    listed = read_station_list(settings.stations, archive)
    with Lease(archive, seconds=storage.lease_seconds), Lease(publish, seconds=storage.lease_seconds):
        yield Site(settings, listed, archive, publish)
