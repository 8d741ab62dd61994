"""Reading only what is new in a source, by the archive's notes of what was read before."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Mask
from calibrator.core.errors import CalibratorError, InputError, UnavailableError
from calibrator.core.section import Section
from calibrator.ingest.files import digest, display_name
from calibrator.ingest.observations import ObservationSettings, find_observations
from calibrator.ingest.parcels import Parcel, Region, Run
from calibrator.ingest.runs import ForecastSettings, find_runs
from calibrator.models.interface import LEADING
from calibrator.site.settings import Settings
from calibrator.store.archive import OBSERVATIONS, RUNS, AnyArchive

Content = TypeVar("Content")
Hours = NDArray[np.int64]
MOST_HELD = 100  # names kept for messages
EVER = 2**40  # hours


class Span(NamedTuple):
    """Hours, both ends included."""

    first: int = -EVER
    last: int = EVER

    def holds(self, hours: Hours) -> NDArray[np.bool_]:
        return (hours >= self.first) & (hours <= self.last)

    def covers(self, other: "Span") -> bool:
        return self.first <= other.first and other.last <= self.last

    def bounds(self) -> tuple[int | None, int | None]:
        return None if self.first == -EVER else self.first, None if self.last == EVER else self.last


NOTHING = Span(EVER, -EVER)


@dataclass(frozen=True)
class Feed(Generic[Content]):
    """Where the runs of one weather model, or some observations, come from."""

    name: str  # for messages
    find: Callable[[int | None, int | None], list[Parcel[Content]]]  # those from one hour to another
    wanted: str = ""  # stands for the settings that bear on a reading: when it changes, everything is read again
    network: str = ""  # stands for the stations


class Feeds(NamedTuple):
    runs: Mapping[str, Feed[Run]]
    observations: Mapping[str, Feed[xr.Dataset]]


def feeds_of(settings: Settings, stations: xr.Dataset, region: Region | None = None) -> Feeds:
    """With a `region`, the leading weather model's runs also keep their grid."""
    variables = settings.cycle.targets
    columns = [stations[name].values.astype(str) for name in ("station", "latitude", "longitude")]
    network = digest(np.concatenate(columns).tolist())

    capacities = stations.capacity.values.tolist()  # power may be a share of them

    def wanted(source: Section, *more: object) -> str:
        own = source.model_dump(exclude={"also", "name", "wait_minutes", "requests_per_minute"}, exclude_defaults=True)
        return digest([str(own), *sorted(variable.name for variable in variables), *map(str, more)])

    def runs(source: ForecastSettings, region: Region | None) -> Feed[Run]:
        find = partial(find_runs, source, stations, region=region, variables=variables)
        return Feed(display_name(source.location), find, wanted(source, region), network)

    def observations(source: ObservationSettings) -> Feed[xr.Dataset]:
        find = partial(find_observations, source, stations, variables=variables)
        return Feed(display_name(source.source), find, wanted(source, *capacities), network)

    return Feeds(
        {name: runs(one, region if name == LEADING else None) for name, one in settings.forecasts.by_model.items()},
        {name: observations(one) for name, one in settings.observations.by_source.items()},
    )


def forget_what_was_read(archive: AnyArchive) -> None:
    """The next ingestion then reads its sources again, even if they have not changed."""
    archive.notes |= {key: {} for key in archive.notes if key.partition(".")[0] in (RUNS, OBSERVATIONS)}


def _location_key(key: str) -> str:
    kind, dot, name = key.partition(".")
    return f"{kind}_source{dot}{name}"


class Note(NamedTuple):
    """What the index keeps of a parcel that was read whole."""

    version: str
    first: int  # the span that was taken from it
    last: int
    newest: int  # the last hour that it holds
    wanted: str | None = None  # the feed's; format 1 did not keep it


class Source(Generic[Content]):
    """A feed's news in a span, by the archive's notes under `key`. Making one lists the feed.

    What cannot be found or read is a problem to report. It is a `fault` too if the feed has never given anything.
    """

    def __init__(self, archive: AnyArchive, key: str, span: Span, feed: Feed[Content]) -> None:
        self._archive, self._key, self._span, self.feed = archive, key, span, feed
        self._of_runs = key.startswith(RUNS)
        self._parcels: list[Parcel[Content]] = []
        self._failures: list[CalibratorError] = []
        self._problems: list[str] = []
        self._location = digest([feed.name])
        self._proven = archive.notes.get(_location_key(key)) == self._location
        self.overlaid = False  # once a changed file is laid over the archive, the corrections after it must be too
        self._notes = dict(archive.notes.get(key, {}))
        self.holds: list[str] = archive.notes.get("holds", {}).get(key, []) if self._proven else []
        try:
            self._parcels = feed.find(*span.bounds())
        except (InputError, UnavailableError) as error:
            self._failures.append(error)

    @property
    def problems(self) -> list[str]:
        return [*self._problems, *map(str, self._failures)]

    @property
    def fault(self) -> CalibratorError | None:
        return self._failures[0] if self._failures and not self._proven else None

    @property
    def outage(self) -> str | None:
        return next((str(error) for error in self._failures if isinstance(error, UnavailableError)), None)

    def keep_notes(self) -> None:
        """For when all that `news` has given so far is in the archive."""
        notes = self._archive.notes
        notes[self._key] = dict(self._notes)
        if self._proven:
            notes[_location_key(self._key)] = self._location
            notes.setdefault("holds", {})[self._key] = self.holds

    def news(
        self, hours_of: Callable[[Content], Hours], after_each: Callable[[Parcel[Content]], None] | None = None
    ) -> Iterator[tuple[Content, Mask]]:
        """Each content read, with a mask of its hours that are to be archived."""
        notes, found = self._notes, set()
        for parcel in self._parcels:
            found.add(key := digest([parcel.key]))
            version = digest([str(parcel.version), self.feed.wanted, self.feed.network])
            note = Note(*notes[key]) if key in notes else None
            stands = note is not None and (note.version == version or self._not_worth_fetching(parcel, note))
            stands = stands and not (note and self.overlaid and note.newest >= self._span.first)
            taken = Span(note.first, note.last) if note and stands else NOTHING
            if taken.covers(self._span):
                continue
            try:
                reading = parcel.read()
            except (InputError, UnavailableError) as error:
                self._failures.append(error)
                continue
            self._problems += reading.problems
            self.holds = list(dict.fromkeys([*self.holds, *reading.holds]))[:MOST_HELD]
            self._proven |= bool(reading.content)
            self.overlaid |= not stands and not self._of_runs
            hours = [hours_of(content) for content in reading.content]
            for content, own in zip(reading.content, hours, strict=True):
                # Hours taken before are left alone: another file may have corrected them since.
                yield content, self._span.holds(own) & ~taken.holds(own)
            notes.pop(key, None)
            # A run never changes once it is whole. Observations do, and without a version nothing tells when.
            if reading.complete and (parcel.version is not None or self._of_runs):
                notes[key] = self._note(version, hours)
            if after_each and reading.content:
                after_each(parcel)
        if not self._failures:  # parcels that are no longer found drop out of the index
            self._notes = {key: note for key, note in notes.items() if key in found}

    def _not_worth_fetching(self, parcel: Parcel[Content], note: Note) -> bool:
        """A changed station list fetches only the last day's runs again. The older ones add little, at great cost."""
        from_server = self._of_runs and parcel.version is None
        return from_server and note.wanted in (None, self.feed.wanted) and note.newest <= self._span.last - 24

    def _note(self, version: str, hours: list[Hours]) -> Note:
        """What was taken is our span, and all beyond it on a side where the parcel holds nothing."""
        first = self._span.first if any((own < self._span.first).any() for own in hours) else -EVER
        last = self._span.last if any((own > self._span.last).any() for own in hours) else EVER
        newest = max((int(own.max(initial=-EVER)) for own in hours), default=-EVER)
        return Note(version, first, last, newest, self.feed.wanted)
