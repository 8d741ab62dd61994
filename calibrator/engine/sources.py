"""Reading only what is new in a source, by the archive's notes of what was read before."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.ingest.files import digest, display_name
from calibrator.ingest.parcels import Parcel
from calibrator.store.archive import RUNS, Archive, MemoryArchive

Content = TypeVar("Content")
Hours = NDArray[np.int64]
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


class Note(NamedTuple):
    """What the index keeps of a parcel that was read whole."""

    version: str
    first: int  # the span that was taken from it
    last: int
    newest: int  # the last hour that it holds


class Source(Generic[Content]):
    """The runs or the observations of a span. Making one lists the source.

    What cannot be found or read is a problem to report, unless this `location` has never given anything.
    `settings` stands for all that bears on a reading: when it changes, everything is read again.
    """

    def __init__(
        self,
        archive: Archive | MemoryArchive,
        kind: str,
        span: Span,
        location: str,
        settings: str,
        find: Callable[[int | None, int | None], list[Parcel[Content]]],
    ) -> None:
        self._archive, self._kind, self._span, self._settings = archive, kind, span, settings
        self._parcels: list[Parcel[Content]] = []
        self._failures: list[InputError | UnavailableError] = []
        self.problems: list[str] = []
        self._location = digest([display_name(location)])
        self._proven = archive.notes.get(f"{kind}_source") == self._location
        try:
            self._parcels = find(*span.bounds())
        except (MissingError, UnavailableError) as error:
            if not self._proven:
                raise
            self._failures.append(error)

    @property
    def outage(self) -> str | None:
        return next((str(error) for error in self._failures if isinstance(error, UnavailableError)), None)

    def news(self, hours_of: Callable[[Content], Hours]) -> Iterator[tuple[Content, NDArray[np.bool_]]]:
        """Each content read, with a mask of its hours that are to be archived."""
        before = self._archive.notes.get(self._kind, {})
        notes = dict(before) if self._failures else {}  # parcels that are no longer found drop out of the index
        overlaid = False  # once a changed file is laid over the archive, the corrections after it must be too
        for parcel in self._parcels:
            key, version = digest([parcel.key]), digest([str(parcel.version), self._settings])
            note = Note(*before[key]) if key in before else None
            stands = note is not None and note.version == version and not (overlaid and note.newest >= self._span.first)
            taken = Span(note.first, note.last) if note and stands else NOTHING
            if taken.covers(self._span):
                notes[key] = before[key]
                continue
            try:
                reading = parcel.read()
            except (InputError, UnavailableError) as error:
                self._failures.append(error)
                continue
            self.problems += reading.problems
            self._proven |= bool(reading.content)
            overlaid |= not stands and self._kind != RUNS
            hours = [hours_of(content) for content in reading.content]
            for content, own in zip(reading.content, hours, strict=True):
                # Hours taken before are left alone: another file may have corrected them since.
                yield content, self._span.holds(own) & ~taken.holds(own)
            # A run never changes once it is whole. Observations do, and without a version nothing tells when.
            if reading.complete and (parcel.version is not None or self._kind == RUNS):
                notes[key] = self._note(version, hours)
        if self._failures and not self._proven:
            raise self._failures[0]
        self.problems += map(str, self._failures)
        self._archive.notes[self._kind] = notes
        if self._proven:
            self._archive.notes[f"{self._kind}_source"] = self._location

    def _note(self, version: str, hours: list[Hours]) -> Note:
        """What was taken is our span, and all beyond it on a side where the parcel holds nothing."""
        earlier = any((own < self._span.first).any() for own in hours)
        later = any((own > self._span.last).any() for own in hours)
        newest = max((int(own.max(initial=-EVER)) for own in hours), default=-EVER)
        return Note(version, self._span.first if earlier else -EVER, self._span.last if later else EVER, newest)
