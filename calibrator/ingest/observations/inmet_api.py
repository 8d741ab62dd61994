"""INMET's live API, whose token is part of the URL and so must not get out of this module."""

import json
import os
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

from calibrator.core.errors import CalibratorError, InputError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.core.text import quoted, some_quoted, squash
from calibrator.ingest import files, limits, web
from calibrator.ingest.observations.panel import Panel, merge
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.tabular import read_tabular

SERVER = "https://apitempo.inmet.gov.br"
ROUTE = "/token/estacao/{start}/{end}/{station}/{token}"
STATION_CODE = re.compile(r"[A-Z]\d{3}")
DAYS_PER_CALL = 180  # the server allows about a year
CALLS_AT_ONCE = 4
FAILURES_IN_A_ROW = 8  # then the server is taken to be down, and is not asked about the other stations

Days = tuple[str, str]  # the first and the last


class _RefusedError(InputError):
    """The token is wrong, so no other call can succeed."""


def template_of(source: str) -> str | None:
    """The URL template, if the source is the API or a copy of it."""
    if source.rstrip("/") == SERVER:
        return SERVER + ROUTE
    return source if web.is_web(source) and "{station}" in source else None


def windows(start: int | None, end: int | None) -> list[Days]:
    """Spans of whole days that cover the hours. Without bounds, one call's worth up to now."""
    last = int(time.time() // 3600 if end is None else end) // 24
    first = last - DAYS_PER_CALL + 1 if start is None else start // 24
    starts = range(first, last + 1, DAYS_PER_CALL)
    return [(format_hour(24 * day)[:10], format_hour(24 * min(day + DAYS_PER_CALL - 1, last))[:10]) for day in starts]


def name_of(template: str, days: Days) -> str:
    return files.display_name(_filled(template, days, "*", "…"))


def read_window(template: str, days: Days, request: Request) -> Panel:
    """Every listed station with an INMET code. Others, such as wind farms, are not asked about."""
    name = name_of(template, days)
    if "{token}" in template and not _token():
        raise InputError(f"{name}: INMET's API needs a token; put it in the environment variable INMET_TOKEN")
    stations = sorted(filter(STATION_CODE.fullmatch, request.listed))
    if not stations:
        raise InputError(f"{name}: no station has an INMET code such as A510; list some, or give one with --station")
    with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
        replies = list(pool.map(_Caller(template, days, request).ask, stations))
    panels = [reply for reply in replies if isinstance(reply, Panel)]
    errors = [reply for reply in replies if isinstance(reply, CalibratorError)]
    problems = list(dict.fromkeys(map(str, errors)))
    if silent := [station for station, reply in zip(stations, replies, strict=True) if reply is None]:
        problems.append(f"{name}: the server has no data for {some_quoted(silent)}")
    if panels:
        return merge(name, panels, problems)
    if not errors:
        raise UnavailableError(f"{problems[0]}; if that lasts, check the dates and INMET_TOKEN")
    raise (UnavailableError if isinstance(errors[0], UnavailableError) else InputError)(problems[0])


class _Caller:
    """Asks about one station at a time, from several threads, until there is no more point."""

    def __init__(self, template: str, days: Days, request: Request) -> None:
        self.template, self.days, self.request = template, days, request
        self.lock, self.failures = threading.Lock(), 0
        self.verdict: CalibratorError | None = None

    def ask(self, station: str) -> Panel | CalibratorError | None:
        """Errors are returned as new ones, because the originals are chained to others that know the URL."""
        if self.verdict:
            return self.verdict
        try:
            reply: Panel | CalibratorError | None = self._read(station)
        except CalibratorError as error:
            reply = type(error)(str(error))
        with self.lock:
            self.failures = self.failures + 1 if isinstance(reply, UnavailableError) else 0
            if isinstance(reply, _RefusedError):
                self.verdict = reply
            elif self.failures >= FAILURES_IN_A_ROW:
                name = name_of(self.template, self.days)
                self.verdict = UnavailableError(f"{name}: the server keeps failing, so the other stations must wait")
        return reply

    def _read(self, station: str) -> Panel | None:
        name = files.display_name(_filled(self.template, self.days, station, "…"))
        for pause in (*web.PAUSES[:1], None):
            body = self._get(station, name)
            if not body.startswith((b"[", b"{")) or body.endswith((b"]", b"}")):
                break
            if pause is None:
                raise UnavailableError(f"{name}: the reply was cut off, on every try; check the server")
            time.sleep(pause)
        if re.fullmatch(rb"(\[\s*\]|null)?", body):
            return None
        if b"CD_ESTACAO" not in body:
            text = " ".join(re.sub(r"<[^<>]*>", " ", body[:2000].decode(errors="replace")).split())
            if re.search("chave|tokeninv|invalidtoken", squash(text[:80])):
                raise _RefusedError(f"{name_of(self.template, self.days)}: {quoted(text)}; check INMET_TOKEN")
            raise UnavailableError(f"{name}: the server answered {quoted(text)} instead of observations; try later")
        panel = read_tabular(body, name, self.request)
        if panel.ids != [station]:
            raise InputError(f"{name}: the server answered about {some_quoted(panel.ids)} instead; check the address")
        return panel

    def _get(self, station: str, name: str) -> bytes:
        """The reply, without the token if the server repeats it."""
        url = _filled(self.template, self.days, station, quote(_token(), safe=""))
        body = web.get(url, name, 0, None, limits.MAX_TEXT_BYTES).body.strip()
        for spelling in filter(None, (_token(), quote(_token(), safe=""), json.dumps(_token())[1:-1])):
            body = body.replace(spelling.encode(errors="replace"), b"...")
        return body


def _token() -> str:
    return os.environ.get("INMET_TOKEN", "").strip()


def _filled(template: str, days: Days, station: str, token: str) -> str:
    for field, value in {"start": days[0], "end": days[1], "station": station, "token": token}.items():
        template = template.replace(f"{{{field}}}", value)
    return template
