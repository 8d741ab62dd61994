"""Reading only what is new in a source, by the archive's notes of what was read before."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrator.errors import InputError, UnavailableError
from calibrator.ingest.files import digest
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


class Source(Generic[Content]):
    """The runs or the observations of a span. Making one lists the source, and fails if it is not there.

    `settings` stands for all that bears on a reading: when it changes, everything is read again.
    """

    def __init__(
        self,
        archive: Archive | MemoryArchive,
        kind: str,
        span: Span,
        settings: str,
        find: Callable[[int | None, int | None], list[Parcel[Content]]],
    ) -> None:
        self._archive, self._kind, self._span, self._settings = archive, kind, span, settings
        self._parcels: list[Parcel[Content]] = []
        self._failures: list[InputError | UnavailableError] = []
        self.problems: list[str] = []
        try:
            self._parcels = find(*span.bounds())
        except UnavailableError as error:
            self._failures.append(error)

    def news(self, hours_of: Callable[[Content], Hours]) -> Iterator[tuple[Content, NDArray[np.bool_]]]:
        """Each content read, with a mask of its hours that are to be archived.

        What cannot be read is a problem to report, unless this source has never given anything.
        """
        before = self._archive.notes.get(self._kind, {})
        notes = dict(before) if self._failures else {}  # parcels that are no longer found drop out of the index
        anything = bool(self._archive.hours(self._kind))
        for parcel in self._parcels:
            key, version = digest([parcel.key]), digest([str(parcel.version), self._settings])
            taken = Span(*before[key][1:]) if key in before and before[key][0] == version else NOTHING
            if taken.covers(self._span):
                notes[key] = before[key]
                continue
            try:
                reading = parcel.read()
            except (InputError, UnavailableError) as error:
                self._failures.append(error)
                continue
            self.problems += reading.problems
            anything |= bool(reading.content)
            hours = [hours_of(content) for content in reading.content]
            for content, own in zip(reading.content, hours, strict=True):
                # Hours taken before are left alone: another file may have corrected them since.
                yield content, self._span.holds(own) & ~taken.holds(own)
            # A run never changes once it is whole. Observations do, and without a version nothing tells when.
            if reading.complete and (parcel.version is not None or self._kind == RUNS):
                notes[key] = [version, *self._taken(hours)]
        if self._failures and not anything:
            raise self._failures[0]
        self.problems += map(str, self._failures)
        self._archive.notes[self._kind] = notes

    def _taken(self, hours: list[Hours]) -> Span:
        """Our span, and all beyond it on a side where the parcel holds nothing."""
        earlier = any((own < self._span.first).any() for own in hours)
        later = any((own > self._span.last).any() for own in hours)
        return Span(self._span.first if earlier else -EVER, self._span.last if later else EVER)
