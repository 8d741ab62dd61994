"""HTTP, with time-outs and back-off, and with no secret of a URL in any message or log."""

import logging
import re
import time
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple

import httpx

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.ingest.limits import check_limit

PAUSES = (0.5, 2.0, 5.0)  # seconds between tries
CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 20.0
SLOWEST_BYTES_PER_SECOND = 2_000  # a body that only trickles would never meet the time-out
TRY_AGAIN = {408, 425, 429}  # and every 5xx

_requesting = ContextVar("requesting", default=False)
logging.getLogger("httpx").addFilter(lambda _: not _requesting.get())  # it logs whole URLs


class Reply(NamedTuple):
    body: bytes
    size: int | None  # of the whole file
    stamp: str | None  # its ETag or date


class _TransientError(Exception):
    pass


def is_web(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


def get(url: str, name: str, start: int, stop: int | None, limit: int, headers: dict[str, str] | None = None) -> Reply:
    """Bytes `start` to `stop` of a URL, which messages call `name`. Fewer only if the file ends first."""
    pauses = iter(PAUSES)
    while True:
        token = _requesting.set(True)
        try:
            return _get_once(url, name, start, stop, limit, headers or {})
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, ValueError) as error:
            raise InputError(f"{name}: not a usable address ({type(error).__name__}); check it") from None
        except (httpx.HTTPError, _TransientError) as error:
            cause = _cause(error)
            if isinstance(error, httpx.TimeoutException):
                next(pauses, None)  # it has already cost a long wait, so it counts as two tries
        finally:
            _requesting.reset(token)
        if (pause := next(pauses, None)) is None:
            raise UnavailableError(f"{name}: {cause}, on every try; check the server and the network")
        time.sleep(pause)


def _cause(error: Exception) -> str:
    if isinstance(error, _TransientError):
        return str(error)
    if isinstance(error, httpx.TimeoutException):
        return "the server timed out"
    return "no connection to the server" if isinstance(error, httpx.ConnectError) else "the reply was cut off"


@cache
def _client() -> httpx.Client:
    return httpx.Client(follow_redirects=True, headers={"User-Agent": "calibrator", "Accept-Encoding": "identity"})


def _get_once(url: str, name: str, start: int, stop: int | None, limit: int, extra: dict[str, str]) -> Reply:
    headers = {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"} if start or stop is not None else {}
    timeout = httpx.Timeout(SILENCE_SECONDS, connect=CONNECT_SECONDS)
    with _client().stream("GET", url, headers=headers | extra, timeout=timeout) as response:
        if response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
            return Reply(b"", None if start else 0, None)
        _check_status(response.status_code, name)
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


def _check_status(status: int, name: str) -> None:
    if status in (404, 410):
        raise MissingError(f"{name}: the server has no such file (HTTP {status}); check the address")
    if status >= 500 or status in TRY_AGAIN:
        raise _TransientError(f"the server answered HTTP {status}")
    if status >= 300:
        raise InputError(f"{name}: the server refused (HTTP {status}); check the address and your access to it")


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
