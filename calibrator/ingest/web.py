"""HTTP, with time-outs and back-off, and with no secret of a URL in any message or log."""

import logging
import re
import ssl
import threading
import time
from contextlib import suppress
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple

import httpx

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.ingest.limits import check_limit

PAUSES = (0.5, 2.0, 5.0)  # seconds between tries
CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 20.0
SLOWEST_BYTES_PER_SECOND = 2_000  # a body that only trickles would never meet the time-out
TRY_AGAIN = {302, 303, 307, 408, 425, 429}  # and every 5xx. A redirection that leads nowhere is how NOMADS throttles.
LONGEST_WAIT_SECONDS = 120.0  # for a Retry-After; until a longer one is over, requests fail without being sent
LONGEST_BAN_SECONDS = 3600.0
REQUESTS_PER_MINUTE = {"nomads.ncep.noaa.gov": 100.0}  # it turns away clients beyond 120
USER_AGENT = "Mozilla/5.0 (compatible; calibrator)"  # INMET is reported to turn other kinds away

_requesting = ContextVar("requesting", default=False)
logging.getLogger("httpx").addFilter(lambda _: not _requesting.get())  # it logs whole URLs


class Reply(NamedTuple):
    body: bytes
    size: int | None  # of the whole file
    stamp: str | None  # its ETag or date


class _TransientError(Exception):
    pass


class _RefusalError(InputError):
    """It may pass, so it is worth one more try."""


class _Pace:
    """When the next request may go to one server, whichever thread sends it."""

    def __init__(self) -> None:
        self.lock, self.interval = threading.Lock(), 0.0
        self.next_turn = self.held_until = 0.0

    def hold(self, seconds: float) -> None:
        self.held_until = max(self.held_until, time.monotonic() + min(seconds, LONGEST_BAN_SECONDS))

    def wait(self, name: str) -> None:
        with self.lock:
            while (now := time.monotonic()) < (turn := max(self.next_turn, self.held_until)):
                if self.held_until - now > LONGEST_WAIT_SECONDS:
                    raise UnavailableError(
                        f"{name}: the server asks to be left alone for {(self.held_until - now) / 60:.0f} minutes; "
                        "try again then, and consider requests_per_minute"
                    )
                time.sleep(turn - now)
            self.next_turn = now + self.interval


_paces: dict[str, _Pace] = {}


def is_web(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


def limit_rate(url: str, per_minute: float | None) -> None:
    """For all of this process's requests to the URL's server. None is no limit of the user's."""
    if rate := per_minute or REQUESTS_PER_MINUTE.get(_server(url)):
        _paces.setdefault(_server(url), _Pace()).interval = 60 / rate


def _server(url: str) -> str:
    return re.split(r"[/?#]", url.partition("://")[2])[0].rpartition("@")[2].lower()


def get(url: str, name: str, start: int, stop: int | None, limit: int) -> Reply:
    """Bytes `start` to `stop` of a URL, which messages call `name`. Fewer only if the file ends first."""
    pauses, pace, refused = iter(PAUSES), _paces.setdefault(_server(url), _Pace()), False
    while True:
        pace.wait(name)
        token = _requesting.set(True)
        try:
            return _get_once(url, name, start, stop, limit)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, ValueError) as error:
            raise InputError(f"{name}: not a usable address ({type(error).__name__}); check it") from None
        except _RefusalError as error:
            if refused:
                raise InputError(str(error)) from None
            refused, cause = True, "the server refused"
        except (httpx.HTTPError, _TransientError) as error:
            _check_certificate(error, name)
            cause = _cause(error)
            if isinstance(error, httpx.TimeoutException):
                next(pauses, None)  # it has already cost a long wait, so it counts as two tries
        finally:
            _requesting.reset(token)
        if (pause := next(pauses, None)) is None:
            raise UnavailableError(f"{name}: {cause}, on every try; check the server and the network")
        time.sleep(pause)


def _check_certificate(error: BaseException | None, name: str) -> None:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    if isinstance(error, ssl.SSLCertVerificationError):
        raise UnavailableError(
            f"{name}: the server's certificate is not trusted ({error.verify_message}); check this machine's clock, "
            "or name a file of the authorities that you trust in SSL_CERT_FILE"
        ) from None


def _cause(error: Exception) -> str:
    if isinstance(error, _TransientError):
        return str(error)
    if isinstance(error, httpx.TooManyRedirects):
        return "the server redirects in a circle"
    if isinstance(error, httpx.TimeoutException):
        return "the server timed out"
    return "no connection to the server" if isinstance(error, httpx.ConnectError) else "the reply was cut off"


@cache
def _client() -> httpx.Client:
    headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity"}
    return httpx.Client(follow_redirects=True, max_redirects=5, headers=headers)


def _get_once(url: str, name: str, start: int, stop: int | None, limit: int) -> Reply:
    headers = {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"} if start or stop is not None else {}
    timeout = httpx.Timeout(SILENCE_SECONDS, connect=CONNECT_SECONDS)
    with _client().stream("GET", url, headers=headers, timeout=timeout) as response:
        if response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
            return Reply(b"", None if start else 0, None)
        _check_status(response, url, name)
        first, size = _extent(response)
        if first > start:
            raise _TransientError("the server sent other bytes than were asked for")
        end = min((bound for bound in (stop, size) if bound is not None), default=None)
        if end is not None:
            check_limit(name, end - start, limit)
        body = _body(response, name, start - first, None if stop is None else stop - start, limit)
        if size is not None and end is not None and len(body) < end - start:
            raise _TransientError("the reply was cut off")
        return Reply(body, size, response.headers.get("ETag") or response.headers.get("Last-Modified"))


def _check_status(response: httpx.Response, url: str, name: str) -> None:
    status = response.status_code
    asked, reached = (one.path.rstrip("/").rpartition("/")[2] for one in (httpx.URL(url), response.url))
    is_page = "html" in response.headers.get("Content-Type", "") and not httpx.URL(url).path.endswith("/")
    diverted = bool(response.history) and asked != reached
    waits = [_retry_after(one) for one in (*response.history, response) if status >= 300 or (diverted and is_page)]
    if wait := max(waits, default=0):
        _paces[_server(url)].hold(wait)
    if status in (404, 410) and not diverted:
        raise MissingError(f"{name}: the server has no such file (HTTP {status}); check the address")
    if status >= 500 or status in TRY_AGAIN or wait:
        raise _TransientError(f"the server answered HTTP {status}")
    if status >= 300:
        refusal = _RefusalError if status == httpx.codes.FORBIDDEN or diverted else InputError
        raise refusal(f"{name}: the server refused (HTTP {status}); check the address and your access to it")
    if diverted and is_page:
        raise _TransientError("the server redirected to a web page, as some do when asked too often")


def _retry_after(response: httpx.Response) -> float:
    """In seconds. The header has those, or a date."""
    text = response.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError, OverflowError):
        return float(text) if text.isdecimal() else max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    return 0


def _extent(response: httpx.Response) -> tuple[int, int | None]:
    """Where in the file the body starts, and the file's size. A server that ignores Range sends it all."""
    if response.status_code != httpx.codes.PARTIAL_CONTENT:
        length = response.headers.get("Content-Length", "")
        return 0, int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None
    match = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if not match:
        raise _TransientError("the server did not say which bytes it sent")
    return int(match[1]), None if match[2] == "*" else int(match[2])


def _body(response: httpx.Response, name: str, skip: int, length: int | None, limit: int) -> bytes:
    pieces, received, began = [], 0, time.monotonic()
    for piece in response.iter_bytes():
        pieces.append(piece[max(skip - received, 0) :])
        received += len(piece)
        if length is not None and received > skip + length:
            break
        check_limit(name, received - skip, limit)
        if time.monotonic() - began > SILENCE_SECONDS + received / SLOWEST_BYTES_PER_SECOND:
            raise httpx.ReadTimeout("too slow")
    return b"".join(pieces)[:length]
