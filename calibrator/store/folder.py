"""Named objects under a path or an fsspec URL. Each is written whole or not at all."""

import contextlib
import copy
import io
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar, cast

import fsspec

from calibrator.core.errors import SettingsError, StoreError, UnavailableError
from calibrator.ingest.files import display_name
from calibrator.store import s3

WRITERS = ".writers"  # holds the lease and files being written; gone while nobody writes
PARALLEL_REQUESTS = 8
READ_AHEAD_BYTES = 2**18
PAUSES = (0, 0, 0.2, 1)  # seconds before each try of a conditional write
S3 = ("s3", "s3a")
CACHING = (*S3, "gs", "gcs", "az", "abfs", "abfss")  # their cached listings would hide another writer's lease
Item = TypeVar("Item")
Result = TypeVar("Result")


class LeaseLostError(UnavailableError):
    """The lease ran out or was taken over."""


class Space(NamedTuple):
    """Bytes."""

    free: int
    size: int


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

    def open_all(self, keys: Iterable[str]) -> Iterator[IO[bytes] | None]:
        """Each stays open until the next is taken. On object storage, one request for all of it beats several."""
        return (None if data is None else io.BytesIO(data) for data in self.read_all(keys))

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
                    yield cast(IO[bytes], _ExplainedFile(file, partial(self._explained, "read", key)))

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

    def fence(self) -> bool:
        """Set up what stops the write of a holder that stalls past its lease. False if the storage offers nothing."""
        return True

    def space(self) -> Space | None:
        """That of the disk, if there is one to ask."""
        return None

    def evict_others(self) -> None:
        for name in self.names(WRITERS):
            if "." in name and not name.startswith(self.writer):  # the rest are staging folders, which come and go
                self.remove(f"{WRITERS}/{name}")

    @abstractmethod
    def claim(self, key: str, data: bytes) -> None:
        """Write a new object without holding the lease."""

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
            if (reply := s3.reply_in(error)) and reply.refuses:
                lasting, advice = True, "the server refuses this request; check [storage] and the bucket's rules"
            message = f"cannot {action} {self.name}/{key}: {_without_secrets(str(reply or error))}; {advice}"
            raise (StoreError if lasting else UnavailableError)(message) from None


class _ExplainedFile(io.BufferedIOBase):
    """Explains a failed read where it happens: `zipfile` would turn the OSError into "not a zip file"."""

    def __init__(self, file: IO[bytes], explained: Callable[[], contextlib.AbstractContextManager[None]]) -> None:
        self._file, self._explained = file, explained

    def read(self, size: int | None = -1) -> bytes:
        with self._explained():
            return self._file.read(-1 if size is None else size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def seekable(self) -> bool:
        return True


class LocalFolder(Folder):
    """Writes by renaming out of the writer's own staging folder, which the next holder of the lease removes."""

    def __init__(self, files: fsspec.AbstractFileSystem, root: str, name: str, *, durable: bool) -> None:
        super().__init__(files, root, name)
        self._staging = Path(root, WRITERS, self.writer)
        self._durable = durable
        self._staged = False
        self._made: list[Path] = []

    def claim(self, key: str, data: bytes) -> None:
        with self._explained("write", key), contextlib.suppress(FileNotFoundError):  # evicted at once: try again
            self._stage()
            self._put(key, data)

    def open_all(self, keys: Iterable[str]) -> Iterator[IO[bytes] | None]:
        for key in keys:
            with self.reading(key) as file:
                yield file

    def space(self) -> Space:
        with self._explained("read", ""):
            root = Path(self.root or "/")
            usage = shutil.disk_usage(next(folder for folder in (root, *root.parents) if folder.exists()))
        return Space(usage.free, usage.used + usage.free)  # without what is reserved for root

    def evict_others(self) -> None:
        for name in self.names(WRITERS):
            if name != self.writer and Path(self.root, WRITERS, name).is_dir():
                shutil.rmtree(Path(self.root, WRITERS, name), ignore_errors=True)
        super().evict_others()

    def close(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)
        with contextlib.suppress(OSError):  # not empty
            self._staging.parent.rmdir()
            for folder in self._made:
                folder.rmdir()

    def _stage(self) -> None:
        self._made = self._made or [folder for folder in self._staging.parent.parents if not folder.exists()]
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

    conditions = s3.Conditions()  # none, until there is a lease to enforce
    _fenced = False

    def fence(self) -> bool:
        if "s3" in self.files.protocol:
            key = f"{WRITERS}/{self.writer}.probe"
            with self._explained("write", key):
                try:
                    self.conditions = s3.probe(self.files, self._path(key), partial(self._version, key))
                finally:
                    self.remove(key)
        self._fenced = self.conditions.creates and self.conditions.replaces
        return self._fenced

    def read_fenced(self, key: str) -> bytes | None:
        if not self.conditions.replaces:
            return self.read(key)
        with self._explained("write", key):
            for pause in PAUSES:
                time.sleep(pause)
                version, data = self._version(key), self.read(key)
                if data is None:
                    return None
                self.confirm_lease()
                if self._put(key, data + b"\n", version):  # the same JSON under a new version
                    return data
        raise self._keeps_changing(key)

    def claim(self, key: str, data: bytes) -> None:
        with self._explained("write", key):
            self._send(key, data, {})

    def close(self) -> None:
        """Nothing is staged."""

    def _write(self, objects: Mapping[str, bytes], expect_new: bool) -> None:
        pending = list(objects)
        expect_new |= self.conditions == s3.Conditions()  # versions would go unused
        for pause in PAUSES:
            time.sleep(pause)
            versions = [None] * len(pending) if expect_new else self._each(self._version, pending)
            self.confirm_lease()
            written = self._each(
                lambda put: self._put(put[0], objects[put[0]], put[1]), zip(pending, versions, strict=True)
            )
            pending, expect_new = [key for key, done in zip(pending, written, strict=True) if not done], False
            if not pending:
                return self._own_up(next(iter(objects)))
        raise self._keeps_changing(pending[0])

    def _own_up(self, key: str) -> None:
        """Where nothing stops a stale write, at least it does not go unnoticed."""
        if not self._fenced and not key.startswith(WRITERS):
            try:
                self.confirm_lease()
            except LeaseLostError:
                raise StoreError(
                    f"the lease was lost while {self.name}/{key} was written, which may have replaced another "
                    "writer's; this storage has no conditional writes. See 'Two writers' in the runbook"
                ) from None

    def _keeps_changing(self, key: str) -> UnavailableError:
        return UnavailableError(f"{self.name}/{key} keeps changing; stop whatever else writes there")

    def _version(self, key: str) -> str | None:
        try:
            return str(self.files.info(self._path(key)).get("ETag", ""))
        except FileNotFoundError:
            return None

    def _put(self, key: str, data: bytes, version: str | None) -> bool:
        return self._send(key, data, self.conditions.on(version))

    def _send(self, key: str, data: bytes, condition: dict[str, str]) -> bool:
        if "s3" in self.files.protocol:
            return s3.put(self.files, self._path(key), data, condition)
        self.files.pipe_file(self._path(key), data)
        return True

    def _each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
            return list(pool.map(function, items))


def open_folder(location: str | Path, *, durable: bool = True) -> Folder:
    """`durable` flushes local writes to the disk, so that their order survives a power cut."""
    name = display_name(str(location))
    protocol = str(location).partition("://")[0] if "://" in str(location) else "file"
    options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True} if protocol in CACHING else {}
    if protocol in S3:
        options["config_kwargs"] = copy.deepcopy(s3.CLIENT)  # botocore changes what it is given
    try:
        files, root = fsspec.url_to_fs(str(location), **options)
    except (ImportError, ValueError) as error:
        raise SettingsError(f"cannot store at {name}: {_without_secrets(str(error))}") from None
    except Exception as error:  # some back ends connect at once
        raise UnavailableError(f"cannot reach {name} ({type(error).__name__}); is the storage up?") from None
    if "file" in files.protocol:
        return LocalFolder(files, root, name, durable=durable)
    if protocol in S3:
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
