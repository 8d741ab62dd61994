"""The first step of a cycle: bring what is new in the sources into the archive."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import to_hours
from calibrator.core.text import some
from calibrator.core.variables import WIND
from calibrator.engine.archiving import Share, archive_observations, archive_run, observation_layer, run_fields
from calibrator.engine.sources import EVER, Feeds, Source, Span
from calibrator.engine.summary import BROKEN, fields_for
from calibrator.ingest.parcels import Parcel, Run
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.models.interface import LEADING
from calibrator.site.settings import Settings
from calibrator.store.archive import GRIDS, OBSERVATIONS, AnyArchive, runs_of

log = logging.getLogger(__name__)
ALIKE_SHOWN = 3
UNSAVED_SECONDS = 30  # of reading files at hand; a run from a server is dear, so each is recorded


@dataclass
class Ingested:
    runs: int = 0  # new or changed
    observation_days: int = 0  # new or changed
    corrections: int = 0  # observed values that replaced other ones
    problems: list[str] = field(default_factory=list)
    outage: str | None = None  # the first of the problems that is a server's not answering, and is worth waiting for


def ingest(
    settings: Settings,
    archive: AnyArchive,
    stations: xr.Dataset,
    feeds: Feeds,
    first: int | None,
    last: int | None,
    *,
    zones: Sequence[Share] = (),
    grids_from: int = -EVER,
    strict: bool = False,
) -> Ingested:
    """Archive all that the origins from `first` to `last` need. The caller saves the index at the end.

    Runs that start at `grids_from` or later also keep their grid, if the feed gives one. A weather model that fails is
    only a problem while another works; likewise a source of observations. If `strict`, either is an error.
    """
    models, done, zones = settings.forecasts.by_model, Ingested(), zones or [Share(archive)]
    runs = {
        name: Source(
            archive, runs_of(name), _span(first, last, one.max_lead_hours, one.latency_hours), feeds.runs[name]
        )
        for name, one in models.items()
    }
    observations = [
        Source(archive, f"{OBSERVATIONS}.{name}".rstrip("."), _span(first, last, LOOKBACK_HOURS + 24, 0), feed)
        for name, feed in feeds.observations.items()
    ]
    _raise_fault(runs.values(), even_of_one=strict)
    _raise_fault(observations, even_of_one=strict)

    # Nothing is written until the observations have been read, so that a source of rubbish changes nothing.
    layers = _read_observations(settings, archive, observations, stations)
    for name, source in runs.items():
        done.runs += _archive_runs(archive, zones, name, source, models[name].max_lead_hours, grids_from)
    _raise_fault(runs.values(), even_of_one=strict)
    done.problems += _check_runs(settings, archive, runs)
    if any(archive.hours(runs_of(name)) for name in runs):  # or else the cycle is about to fail
        days, done.corrections, clashes = archive_observations(zones, layers, settings.cycle.variables)
        done.observation_days = len(days)
        if clashes:
            done.problems.append(
                f"the observation files disagree on {clashes} values; the file that is last by name was taken"
            )
        for measured in observations:
            measured.keep_notes()
    awaited: list[Source[Any]] = [runs[LEADING], *observations]
    done.outage = next((source.outage for source in awaited if source.outage), None)
    every: list[Source[Any]] = [*runs.values(), *observations]
    done.problems = _condensed([problem for source in every for problem in source.problems] + done.problems)
    for problem in done.problems:
        log.warning("%s", problem)
    return done


def _raise_fault(sources: Collection[Source[Any]], *, even_of_one: bool) -> None:
    """If all the sources have a fault, or any."""
    faults = [source.fault for source in sources if source.fault]
    if faults and (even_of_one or len(faults) == len(sources)):
        raise faults[0]


def _span(first: int | None, last: int | None, lookback: int, latency: int) -> Span:
    return Span(-EVER if first is None else first - lookback, EVER if last is None else last - latency)


def _read_observations(
    settings: Settings, archive: AnyArchive, sources: list[Source[xr.Dataset]], stations: xr.Dataset
) -> list[xr.Dataset]:
    """A source that cannot be read is an error unless the others have every variable."""
    layers = []
    for source in sources:
        source.overlaid = any(other.overlaid for other in sources)
        news = source.news(lambda found: to_hours(found.time.values))
        layers += [observation_layer(found, wanted, stations) for found, wanted in news]
    given = _ever_given(archive, OBSERVATIONS, (name for layer in layers for name in layer))
    lacking = [name for name in settings.cycle.variables if name not in given]
    _raise_fault(sources, even_of_one=bool(lacking))
    if lacking and layers:
        raise _lack(lacking[0], sources)
    return layers


def _archive_runs(
    archive: AnyArchive, zones: Sequence[Share], name: str, source: Source[Run], max_lead: int, grids_from: int
) -> int:
    written, saved = 0, time.monotonic()

    def record_progress(parcel: Parcel[Run]) -> None:
        nonlocal saved
        if parcel.version is None or time.monotonic() > saved + UNSAVED_SECONDS:
            source.keep_notes()
            archive.save_index()
            saved = time.monotonic()

    for run, wanted in source.news(lambda run: to_hours(run.stations.init_time.values), record_progress):
        start, names = int(to_hours(run.stations.init_time.values)), run_fields(run.stations)
        _ever_given(archive, runs_of(name), names)
        known = any(np.isfinite(run.stations.variables[field].values).any() for field in names)
        if wanted and (known or run.stations.attrs.get(BROKEN)):
            written += max(
                archive_run(one.archive, runs_of(name), start, one.of(run.stations), max_lead) for one in zones
            )
            if run.grid is not None and start >= grids_from:
                archive_run(archive, GRIDS, start, run.grid, max_lead)
        del run  # or it would lie in memory while the next is read
    source.keep_notes()
    return written


def _check_runs(settings: Settings, archive: AnyArchive, runs: Mapping[str, Source[Run]]) -> list[str]:
    """Raises an error if no weather model has a variable or a predictor. That some lack a predictor is a problem."""
    failing = any(source.fault for source in runs.values())  # it may be the one that has what is lacking
    given = {name: own for name in runs if (own := _ever_given(archive, runs_of(name), ()))}
    for variable in settings.cycle.targets:
        if given and not failing and not any(fields_for(variable.fields, own) for own in given.values()):
            raise _lack(variable.name, runs.values())
    problems = []
    named = {name: settings.forecasts.by_model[name].predictors for name in given}
    for name, predictor in ((name, predictor) for name, own in named.items() for predictor in own):
        if not fields_for([predictor], given[name]):
            error = _lack(f"predictor {predictor}", [runs[name]])
            if name == LEADING and not any(fields_for([predictor], own) for own in given.values()):
                raise error
            problems.append(str(error))
    return problems


def _ever_given(archive: AnyArchive, kind: str, names: Iterable[object]) -> list[str]:
    """The arrays that sources of this kind have given, these too. In format 1 they gave the wind."""
    notes = archive.notes.setdefault("given", {})
    earlier = notes[kind] if kind in notes else [WIND.name] * bool(archive.hours(kind))
    notes[kind] = given = sorted({*earlier, *map(str, names)})
    return given


def _lack(what: str, sources: Collection[Source[Any]]) -> InputError:
    held = [f"{one.feed.name} holds {some(one.holds, 30) if one.holds else 'none'}" for one in sources]
    return InputError(f"there is no {what} in the inputs: {'; '.join(held)}. Add a source that has it, or leave it out")


def _condensed(problems: list[str]) -> list[str]:
    """What is wrong with one run is often wrong with all, so a few of each kind stand for the rest."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for problem in dict.fromkeys(problems):
        kinds[re.sub(r"\d+", "", problem.partition(": ")[2])[:40]].append(problem)
    condensed = []
    for alike in kinds.values():
        condensed += alike[:ALIKE_SHOWN]
        if more := alike[ALIKE_SHOWN:]:
            condensed[-1] += f" (and {len(more)} more like it)"
            log.debug("not shown: %s", "\n".join(more))
    return condensed
