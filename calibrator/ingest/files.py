"""Listing and reading sources, wherever they are: a folder, HTTP, S3 or any other file system of fsspec."""

import bz2
import gzip
import hashlib
import html
import io
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

import fsspec
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from calibrator.core.errors import CalibratorError, InputError, MissingError, UnavailableError
from calibrator.ingest import lazy_arrays, limits, web

ZARR_MARKS = (".zmetadata", "zarr.json", ".zgroup")
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
S3_TIMEOUTS = {"connect_timeout": web.CONNECT_SECONDS, "read_timeout": web.SILENCE_SECONDS}


@dataclass(frozen=True)
class Entry:
    """A file, or a whole Zarr store."""

    location: str = field(repr=False)  # may hold a secret: show `name` instead
    size: int | None = None
    version: str | None = None  # changes when the content does; None if the server does not tell
    is_zarr: bool = False

    @property
    def name(self) -> str:
        return display_name(self.location)


def display_name(location: str) -> str:
    """The location without a URL's user, password and query."""
    if "://" not in location:
        return location
    return re.sub(r"(?<=://)[^/]*@", "", re.sub(r"\?.*", "", location, flags=re.DOTALL))


def split_query(location: str) -> tuple[str, str]:
    """The path, and a URL's query with its `?`. Files beside it on a server need the same query."""
    path, mark, query = location.partition("?")
    return (path, mark + query) if "://" in location else (location, "")


def list_source(source: str) -> list[Entry]:
    """The files of a file, a folder (at any depth) or a glob, in order of name. Hidden files are left out.

    Raises MissingError if there is no such file or folder, or nothing matches. An empty folder has no entries.
    """
    if web.is_web(source):
        return _list_web(source)
    with _translated(source):
        system, path = _file_system(source)
        if system.exists(path):
            found = {path: system.info(path)}
        elif re.search(r"[*?[]", path):
            found = _glob(system, path)
        else:
            found = {}
        if not found:
            raise FileNotFoundError
        entries = [entry for match, info in found.items() for entry in _entries(system, match, info, source)]
    limits.check_limit(display_name(source), len(entries), limits.MAX_FILES, "files")
    return sorted(set(entries), key=lambda entry: entry.location)


def stat(location: str) -> Entry:
    """One file's size and version. Raises MissingError if it is not there."""
    if web.is_web(location):
        _, size, stamp = web.get(location, display_name(location), 0, 1, 1)
        return Entry(location, size, stamp and f"{size}:{stamp}")
    with _translated(location):
        system, path = _file_system(location)
        info = system.info(path)
        return _entries(system, path, info, location)[0] if _is_zarr(system, path, info) else _file(location, info)


def read_bytes(location: str, start: int = 0, stop: int | None = None, *, limit: int | None = None) -> bytes:
    """A file, or its bytes from `start` up to `stop`; fewer if it ends first. More than `limit` are refused."""
    name, limit = display_name(location), limit or limits.MAX_FILE_BYTES
    if stop is not None and stop <= start:
        return b""
    if web.is_web(location):
        return web.get(location, name, start, stop, limit).body
    with _translated(location):
        system, path = _file_system(location)
        if stop is None or stop - start > limit:
            size = system.size(path)
            stop = size if stop is None else min(stop, size)
            limits.check_limit(name, stop - start, limit)
        try:
            return system.cat_file(path, start=start, end=stop) if stop > start else b""
        except OSError:
            if start >= system.size(path) and system.isfile(path):  # S3 calls reading past the end an error
                return b""
            raise


def is_packed(head: bytes) -> bool:
    return head[:3] in PACKERS


def unpacked(content: bytes, name: str) -> bytes:
    """Of a file that gzip or bzip2 has packed."""
    pieces, size = [], 0
    try:
        with PACKERS[content[:3]](io.BytesIO(content)) as file:
            while piece := file.read(2**24):
                limits.check_limit(name, size := size + len(piece), limits.MAX_FILE_BYTES, "unpacked bytes")
                pieces.append(piece)
    except (OSError, EOFError, KeyError, zlib.error) as error:
        raise InputError(f"{name}: cannot be unpacked ({error}); if it is cut off or corrupt, replace it") from None
    return b"".join(pieces)


def is_dataset(entry: Entry, head: bytes | None = None) -> bool:
    """Whether it is a Zarr store or a NetCDF file. `head` is the file's first bytes, if they are at hand."""
    return entry.is_zarr or (read_bytes(entry.location, 0, 8) if head is None else head).startswith(NETCDF_SIGNATURES)


def open_dataset(source: str | Entry, *, decode_times: bool = True, content: bytes | None = None) -> xr.Dataset:
    """A NetCDF file or a Zarr store. Arrays are read on demand, from any thread, and fail with our own errors.

    Durations stay numbers with `units`. The dataset need not be closed. `content` is all of a NetCDF file that has no
    location of its own, such as a zip's member.
    """
    entry = source if isinstance(source, Entry) else _only_entry(source)

    def translate(error: Exception) -> CalibratorError:
        return _unavailable(entry.name, error) or lazy_arrays.unreadable(entry.name, _cause(error, entry.location))

    try:
        raw = _open_zarr(entry, translate) if entry.is_zarr else _open_netcdf(entry, content)
        return lazy_arrays.guarded(lazy_arrays.decoded(raw, decode_times), entry.name, translate)
    except CalibratorError:
        raise
    except Exception as error:  # whatever a corrupt header leads xarray to
        raise translate(error) from None


def _only_entry(source: str) -> Entry:
    entries = list_source(source)
    if len(entries) != 1:
        raise InputError(f"{display_name(source)}: expected one NetCDF file or Zarr store, found {len(entries)} files")
    return entries[0]


def _open_zarr(entry: Entry, translate: Callable[[Exception], CalibratorError]) -> xr.Dataset:
    options = _options(entry.location) if "://" in entry.location else None
    for consolidated in (True, False):
        try:
            return xr.open_zarr(
                entry.location, chunks=None, decode_cf=False, consolidated=consolidated, storage_options=options or None
            )
        except (KeyError, ValueError, FileNotFoundError) as error:
            failure = error
    raise translate(failure)


def _open_netcdf(entry: Entry, content: bytes | None) -> xr.Dataset:
    if content is None and "://" not in entry.location:
        return lazy_arrays.open_netcdf(entry.location, entry.name)
    copy = tempfile.NamedTemporaryFile(prefix="calibrator-", suffix=".nc")  # noqa: SIM115, it goes with the dataset
    copy.write(content or read_bytes(entry.location))
    copy.flush()
    return lazy_arrays.open_netcdf(copy.name, entry.name, keep=copy)


def _options(location: str) -> dict[str, Any]:
    if location.startswith(("s3://", "s3a://")):
        # fsspec reuses a client for equal options, so the environment that it was made in has to be among them.
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        retries = {"retries": {"total_max_attempts": 1}}  # s3fs has its own
        return {"use_listings_cache": False, "endpoint_url": endpoint, "config_kwargs": S3_TIMEOUTS | retries}
    return {} if web.is_web(location) else {"use_listings_cache": False}


def _file_system(location: str) -> tuple[fsspec.AbstractFileSystem, str]:
    if "://" not in location:
        system = LocalFileSystem()
        return system, system._strip_protocol(location)
    return fsspec.core.url_to_fs(location, **_options(location))


@contextmanager
def _translated(location: str) -> Iterator[None]:
    name = display_name(location)
    try:
        yield
    except CalibratorError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise MissingError(f"{name}: no such file or folder; check the path") from None
    except Exception as error:  # each file system has its own
        mendable = InputError(f"{name}: cannot be read ({_cause(error, location)}); check the path and your access")
        raise _unavailable(name, error) or mendable from None


def _unavailable(name: str, error: Exception) -> UnavailableError | None:
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    busy = isinstance(error, OSError) and re.search(r"Busy|Unavailable|SlowDown|internal error", str(error), re.I)
    if busy or re.search(r"Connect|Timeout|Payload|HTTPClientError", kinds):
        return UnavailableError(
            f"{name}: the server does not answer ({type(error).__name__}); check it and the network"
        )
    return None


def _cause(error: Exception, location: str) -> str:
    if display_name(location) != location:
        return type(error).__name__  # its text may repeat the secret
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _glob(system: fsspec.AbstractFileSystem, path: str) -> dict[str, dict[str, Any]]:
    """Brackets in the names of folders that exist are not patterns."""
    parts = path.split("/")
    count = next(n for n in range(len(parts) - 1, -1, -1) if n <= 1 or system.isdir("/".join(parts[:n])))
    literal = "/".join(parts[:count])
    if "[" not in literal:
        found = system.glob(path, detail=True)
    else:
        pattern = re.compile(fsspec.utils.glob_translate("/".join(parts[count:])))
        below = system.find(literal, withdirs=True, detail=True)
        found = {name: info for name, info in below.items() if pattern.match(name[len(literal) + 1 :])}
    return {name: info for name, info in found.items() if not _hidden(name[len(literal) :])}


def _hidden(path: str) -> bool:
    return bool(re.search(r"(^|/)(\.|~\$|__MACOSX/)", path))


def _is_zarr(system: fsspec.AbstractFileSystem, path: str, info: dict[str, Any]) -> bool:
    return info["type"] == "directory" and any(system.exists(f"{path}/{mark}") for mark in ZARR_MARKS)


def _entries(system: fsspec.AbstractFileSystem, path: str, info: dict[str, Any], source: str) -> list[Entry]:
    def locate(name: str) -> str:
        if "://" not in source:
            return name
        server = re.match(r"[^:]+://[^/]*", source)
        return server[0] + name if server and name.startswith("/") else system.unstrip_protocol(name)

    if info["type"] != "directory":
        return [_file(locate(path), info)]
    path = path.rstrip("/")
    files = {name: info for name, info in system.find(path, detail=True).items() if not name.endswith("/")}
    marked = {name.rpartition("/")[0] for name in files if name.rpartition("/")[2] in ZARR_MARKS}
    stores: dict[str, list[str]] = {}
    entries = []
    for name, details in sorted(files.items()):
        folders = (name[: slash.start()] for slash in re.finditer("/", name)) if marked else ()
        if store := next((folder for folder in folders if folder in marked), None):
            stores.setdefault(store, []).append(f"{name}:{_version(details)}")
        elif not _hidden(name[len(path) :]) and (details["type"] == "file" or system.isfile(name)):
            entries.append(_file(locate(name), details))
    return entries + [Entry(locate(store), None, digest(parts), is_zarr=True) for store, parts in stores.items()]


def digest(parts: list[str]) -> str:
    """One version for many."""
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:24]


def _file(location: str, info: dict[str, Any]) -> Entry:
    return Entry(location, info.get("size"), _version(info))


def _version(info: dict[str, Any]) -> str | None:
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "updated", "modify", "created"))
    stamp = next((stamp for stamp in stamps if stamp is not None), None)
    return None if stamp is None else f"{info.get('size')}:{stamp}"


def _list_web(source: str) -> list[Entry]:
    """A file, a Zarr store, or the links of one index page: all if the URL ends in a slash, or those matching `*`."""
    address, query = split_query(source)
    if address.rstrip("/").endswith(".zarr"):
        return [Entry(source, None, _web_zarr_version(address.rstrip("/"), query), is_zarr=True)]
    folder, _, pattern = address.rpartition("/")
    if pattern and "*" not in pattern:
        return [stat(source)]
    page = read_bytes(f"{folder}/{query}", limit=limits.MAX_TEXT_BYTES).decode(errors="replace")
    links = (html.unescape(link) for link in re.findall(r"""href=["']([^"'?#]+)["']""", page, re.IGNORECASE))
    home = urlsplit(f"{folder}/").path
    paths = {urlsplit(urljoin(home, link)).path for link in links if "[" not in link}
    names = sorted(path.removeprefix(home) for path in paths if path.rpartition("/")[0] + "/" == home != path)
    names = [name for name in names if fnmatchcase(unquote(name), pattern or "*") and not _hidden(name)]
    if not names:
        raise MissingError(f"{display_name(source)}: the server's listing links to no such files; check the address")
    return [stat(f"{folder}/{name}{query}") for name in names]


def _web_zarr_version(address: str, query: str) -> str | None:
    try:
        return stat(f"{address}/.zmetadata{query}").version
    except MissingError:
        return stat(f"{address}/zarr.json{query}").version
