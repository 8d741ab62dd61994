"""Named objects under a path or an fsspec URL. Each is written whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, TypeVar

import fsspec

from calibrator.core.errors import SettingsError, StoreError, UnavailableError
from calibrator.ingest.files import display_name

WRITERS = ".writers"  # holds the lease and files being written; gone while nobody writes
PARALLEL_REQUESTS = 8
READ_AHEAD_BYTES = 2**18
SINGLE_PUT = 2**31  # s3fs drops the condition from a multipart upload
# s3fs's tries multiply these. With the defaults, a server that hangs holds each request for seven minutes.
S3_TRIES = {"mode": "standard", "total_max_attempts": 3}
Item = TypeVar("Item")
Result = TypeVar("Result")


class Folder(ABC):
    """An instance is one writer. Once a lease guards it, it cannot overwrite what a later holder has written."""

    def __init__(self, files: fsspec.AbstractFileSystem, root: str, name: str) -> None:
        self.files, self.root, self.name = files, root.rstrip("/"), name.rstrip("/")
        self.writer = uuid.uuid4().hex
        self.confirm_lease: Callable[[], None] = lambda: None

    def read(self, key: str) -> bytes | None:
        with self._explained("read", key), contextlib.suppress(FileNotFoundError):
            return bytes(self.files.cat_file(self._path(key)))
        return None

    def read_all(self, keys: Iterable[str]) -> list[bytes | None]:
        return self._each(self.read, keys)

    @contextlib.contextmanager
    def reading(self, key: str) -> Iterator[IO[bytes] | None]:
        """An open file, for reading parts of a large object."""
        with self._explained("read", key):
            try:
                file = self.files.open(self._path(key), "rb", block_size=READ_AHEAD_BYTES)
            except FileNotFoundError:
                yield None
            else:
                with file:
                    yield file

    def exists(self, key: str) -> bool:
        with self._explained("read", key), contextlib.suppress(FileNotFoundError):
            return bool(self.files.info(self._path(key)))
        return False

    def names(self, key: str) -> list[str]:
        with self._explained("list", key), contextlib.suppress(FileNotFoundError):
            paths = {path.rstrip("/") for path in self.files.ls(self._path(key), detail=False)}
            return sorted(path.rsplit("/", 1)[-1] for path in paths - {self._path(key).rstrip("/")})
        return []

    def write(self, objects: Mapping[str, bytes], *, expect_new: bool = False) -> None:
        """Write objects in any order. `expect_new` saves a request for each on object storage."""
        if objects:
            with self._explained("write", next(iter(objects))):
                self._write(objects, expect_new)

    def delete(self, keys: Iterable[str]) -> None:
        if doomed := list(keys):
            self.confirm_lease()
            self._each(self.remove, doomed)

    def remove(self, key: str) -> None:
        """Delete one object, whoever holds the lease."""
        with self._explained("delete", key), contextlib.suppress(FileNotFoundError):
            self.files.rm_file(self._path(key))

    def delete_tree(self, key: str) -> None:
        with self._explained("list", key):
            paths = self.files.find(self._path(key))
        self.delete(path.removeprefix(f"{self.root}/") for path in paths)

    def read_fenced(self, key: str) -> bytes | None:
        """Read a JSON object, and make sure that no write of an earlier holder can still land on it."""
        return self.read(key)

    def claim(self, key: str, data: bytes) -> None:
        """Write a new object without holding the lease."""
        with self._explained("write", key):
            self.files.pipe_file(self._path(key), data)

    def evict_others(self) -> None:
        for name in self.names(WRITERS):
            if not name.startswith(self.writer):
                self.remove(f"{WRITERS}/{name}")

    @abstractmethod
    def close(self) -> None:
        """Leave no trace of this writer."""

    @abstractmethod
    def _write(self, objects: Mapping[str, bytes], expect_new: bool) -> None: ...

    def _each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return [function(item) for item in items]

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}"

    @contextlib.contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except (StoreError, UnavailableError):
            raise
        except Exception as error:  # each fsspec back end has exceptions of its own
            lasting = isinstance(error, PermissionError | FileNotFoundError | NotADirectoryError | FileExistsError)
            lasting |= "Credentials" in type(error).__name__ or "NoSuchBucket" in repr(error.__cause__)
            advice = "check [storage] and its keys or permissions" if lasting else "is the storage up, and not full?"
            message = f"cannot {action} {self.name}/{key}: {_without_secrets(str(error))}; {advice}"
            raise (StoreError if lasting else UnavailableError)(message) from None


class LocalFolder(Folder):
    """Writes by renaming out of the writer's own staging folder, which the next holder of the lease removes."""

    def __init__(self, files: fsspec.AbstractFileSystem, root: str, name: str, *, durable: bool) -> None:
        super().__init__(files, root, name)
        self._staging = Path(root, WRITERS, self.writer)
        self._durable = durable
        self._staged = False
        self._made_root = False

    def claim(self, key: str, data: bytes) -> None:
        with self._explained("write", key), contextlib.suppress(FileNotFoundError):  # evicted at once: try again
            self._stage()
            self._put(key, data)

    def evict_others(self) -> None:
        for name in self.names(WRITERS):
            if name != self.writer and Path(self.root, WRITERS, name).is_dir():
                shutil.rmtree(Path(self.root, WRITERS, name), ignore_errors=True)
        super().evict_others()

    def close(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)
        with contextlib.suppress(OSError):  # not empty
            self._staging.parent.rmdir()
            if self._made_root:
                Path(self.root).rmdir()

    def _stage(self) -> None:
        self._made_root |= not Path(self.root).exists()
        self._staging.mkdir(parents=True, exist_ok=True)
        self._staged = True

    def _write(self, objects: Mapping[str, bytes], expect_new: bool) -> None:
        self.confirm_lease()
        if not self._staged:
            self._stage()
        try:
            for key, data in objects.items():
                self._put(key, data)
        except FileNotFoundError:
            self.confirm_lease()
            raise
        if self._durable:
            for parent in {Path(self._path(key)).parent for key in objects}:
                _flush_names(parent)

    def _put(self, key: str, data: bytes) -> None:
        draft, target = self._staging / uuid.uuid4().hex, Path(self._path(key))
        with draft.open("wb") as file:
            file.write(data)
            if self._durable:
                file.flush()
                os.fsync(file.fileno())
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(target)


class ObjectFolder(Folder):
    """Notes each object's version, confirms the lease, then writes only if the version still stands.

    A later holder's write is either before the note, and the confirmation fails, or after it, and the write fails.
    """

    def read_fenced(self, key: str) -> bytes | None:
        with self._explained("write", key):
            while True:
                version, data = self._version(key), self.read(key)
                if data is None:
                    return None
                self.confirm_lease()
                if self._put(key, data + b"\n", version):  # the same JSON under a new version
                    return data

    def close(self) -> None:
        """Nothing is staged."""

    def _write(self, objects: Mapping[str, bytes], expect_new: bool) -> None:
        pending = list(objects)
        for _ in range(4):
            versions = [None] * len(pending) if expect_new else self._each(self._version, pending)
            self.confirm_lease()
            written = self._each(
                lambda put: self._put(put[0], objects[put[0]], put[1]), zip(pending, versions, strict=True)
            )
            pending, expect_new = [key for key, done in zip(pending, written, strict=True) if not done], False
            if not pending:
                return
        raise UnavailableError(f"{self.name}/{pending[0]} keeps changing; stop whatever else writes there")

    def _version(self, key: str) -> str | None:
        try:
            return str(self.files.info(self._path(key)).get("ETag", ""))
        except FileNotFoundError:
            return None

    def _put(self, key: str, data: bytes, version: str | None) -> bool:
        condition: dict[str, Any] = {}
        if "s3" in self.files.protocol:
            condition = {"chunksize": SINGLE_PUT} | ({"IfMatch": version} if version else {"mode": "create"})
            if key.endswith(".html"):  # or a browser would download the report, not show it
                condition["ContentType"] = "text/html; charset=utf-8"
        try:
            self.files.pipe_file(self._path(key), data, **condition)
        except OSError as error:
            lost_race = isinstance(error, FileExistsError) or error.errno in (errno.EINVAL, errno.EBUSY)
            if condition and (lost_race or (version and isinstance(error, FileNotFoundError))):
                return False
            raise
        return True

    def _each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
            return list(pool.map(function, items))


def open_folder(location: str | Path, *, durable: bool = True) -> Folder:
    """`durable` flushes local writes to the disk, so that their order survives a power cut."""
    name = display_name(str(location))
    options: dict[str, Any] = {}
    if str(location).startswith(("s3://", "s3a://")):
        options = {"use_listings_cache": False, "skip_instance_cache": True, "config_kwargs": {"retries": S3_TRIES}}
    try:
        files, root = fsspec.url_to_fs(str(location), **options)
    except (ImportError, ValueError) as error:
        raise SettingsError(f"cannot store at {name}: {_without_secrets(str(error))}") from None
    except Exception as error:  # some back ends connect at once
        raise UnavailableError(f"cannot reach {name} ({type(error).__name__}); is the storage up?") from None
    if "file" in files.protocol:
        return LocalFolder(files, root, name, durable=durable)
    if options:
        files.retries = 2
    return ObjectFolder(files, root, name)


def _flush_names(directory: Path) -> None:
    handle = os.open(directory, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems cannot
            os.fsync(handle)
    finally:
        os.close(handle)


def _without_secrets(text: str) -> str:
    """A back end's message, without the user, password and query of any URL in it."""
    return re.sub(r"(://)[^/\s]*@", r"\1", re.sub(r"(://[^\s?]*)\?[^\s\"']*", r"\1", text))
