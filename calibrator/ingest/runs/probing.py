"""A quick look at a source, before anything depends on it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from calibrator.core.errors import InputError, MissingError
from calibrator.core.hours import format_hour, to_hours
from calibrator.core.text import some
from calibrator.core.variables import ALL_WINDS, Variable, wind_heights
from calibrator.ingest import files
from calibrator.ingest.parcels import Parcel, Run
from calibrator.ingest.runs import template
from calibrator.ingest.runs.sampling import Request
from calibrator.ingest.runs.settings import ForecastSettings
from calibrator.ingest.runs.sources import find_runs

RECENT_HOURS = 72
FIRST_STEP_HOURS = 6  # at most, unless the settings or a preset say


class Probe(NamedTuple):
    line: str
    start: int
    fields: list[str]


def probe_runs(settings: ForecastSettings, variables: Sequence[Variable], now: int) -> Probe:
    """A line on the newest run that is due at the hour `now`, and on which of the wanted fields it has.

    Of a template, only the first step is read. Raises InputError or UnavailableError if no run can be.
    """
    name, failures, notes = files.display_name(settings.location), [], list[str]()
    for parcel in _newest_first(_first_step(settings), variables, now - settings.latency_hours):
        try:
            reading = parcel.read()
        except InputError as error:
            failures.append(error)
            if len(failures) > 2:
                break
            continue
        notes += reading.problems
        for run in reading.content[-1:]:
            start = int(to_hours(run.stations["init_time"].values))
            held = [str(field) for field in run.stations if not str(field).startswith(("eastward_", "northward_"))]
            held.remove("interpolated")
            wanted = Request(settings, None, variables=variables).wanted.names
            lacking = [one for one in wanted if not (wind_heights(held) if one == ALL_WINDS else one in held)]
            line = f"{name}: the newest run is {format_hour(start)}, {now - start:,} h old, with {some(held, 30)}"
            line += (f"; it lacks {some(lacking)}" if lacking else "") + (f"; {failures[0]}" if failures else "")
            return Probe(line, start, held)
    raise failures[0] if failures else MissingError(". ".join([f"{name}: no run was found; check it", *notes[:1]]))


def _first_step(settings: ForecastSettings) -> ForecastSettings:
    if not template.has_steps(settings.location):
        return settings
    known = settings.leads[1:2] if settings.preset or settings.step_hours else []
    lead = min(known or [FIRST_STEP_HOURS, settings.max_lead_hours])
    return settings.model_copy(update={"max_lead_hours": lead, "members": 1})


def _newest_first(settings: ForecastSettings, variables: Sequence[Variable], last: int) -> Iterator[Parcel[Run]]:
    """A server is only asked for recent runs. Among files, those that cannot be read at all come last."""
    asked = "://" in settings.location and template.is_template(settings.location)
    unreadable: list[Parcel[Run]] = []
    for first in [last - RECENT_HOURS] if asked else [last - RECENT_HOURS, None]:
        parcels = find_runs(settings, None, first, last, variables=variables)
        runs = [parcel for parcel in parcels if parcel.key.startswith(f"{files.display_name(settings.location)}#")]
        unreadable = parcels[len(runs) :]
        yield from reversed(runs)
    yield from unreadable
