"""The archive of inputs: an object for each run and for each day of observations, and an index of them."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from calibrator.core.hours import format_hour, parse_hour
from calibrator.store.bundle import SUFFIX, pack, unpack
from calibrator.store.encoding import FORMAT_VERSION, Json, check_format, dump_json, load_json
from calibrator.store.folder import Folder

INDEX = "index.json"
RUNS, GRIDS, OBSERVATIONS = "runs", "grids", "observations"


def runs_of(weather_model: str) -> str:
    """The kind of its runs. The leading one's key is empty."""
    return f"{RUNS}.{weather_model}" if weather_model else RUNS


class Archive:
    """Items are named by kind and hour. An item counts once the index names it, and the index is written last.

    Each zone has its own items and records. Those of the first lie at the top.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder, self.prefix = folder, ""
        self._is_whole = True
        self._saved = folder.read(INDEX)
        index = self._checked(self._saved, INDEX)
        listed = {path: hours for path, hours in index.items() if isinstance(hours, list)}
        self._hours = defaultdict(set, {path: set(map(parse_hour, hours)) for path, hours in listed.items()})
        self.notes: Json = index.get("notes", {})  # saved with the index: what was read, the field's bounds

    def zone(self, number: int) -> "Archive":
        """A view that reads and writes that zone's part. It shares the index, which the whole archive saves."""
        return self._part(f"zones/{number}/" if number else "")

    @property
    def parts(self) -> list["Archive"]:
        prefixes = {path[: path.rfind("/") + 1] for path in self._hours} if self._is_whole else {self.prefix}
        return [self._part(prefix) for prefix in sorted(prefixes)]

    @property
    def kinds_of_runs(self) -> set[str]:
        """Those of weather models that the site no longer names, too."""
        return {kind for path in self._hours if (kind := path.rpartition("/")[2]).partition(".")[0] == RUNS}

    def hours(self, kind: str) -> list[int]:
        """Those that any zone has."""
        return sorted({hour for path in self._paths(kind) for hour in self._hours[path]})

    def read_all(self, kind: str, hours: Iterable[int], reach: range | None = None) -> dict[int, xr.Dataset]:
        """Of runs, leads beyond the hours in `reach` may be left out."""
        path, items = self.prefix + kind, {}
        keys = {hour: _key(path, hour) for hour in hours if hour in self._hours[path]}
        for (hour, key), file in zip(keys.items(), self.folder.open_all(keys.values()), strict=True):
            if file is not None:
                leads = None if reach is None else range(reach.start - hour, reach.stop - hour)
                items[hour] = xr.Dataset(unpack(file, f"{self.folder.name}/{key}", leads=leads)[0])
        return items

    def read_grid(self, start: int, leads: range) -> xr.Dataset | None:
        """Only the bytes of those leads are fetched."""
        key = _key(GRIDS, start)
        with self.folder.reading(key) as file:
            return None if file is None else xr.Dataset(unpack(file, f"{self.folder.name}/{key}", leads=leads)[0])

    def write(self, kind: str, hour: int, item: xr.Dataset) -> None:
        variables: dict[Any, xr.Variable] = dict(item.variables)
        if "time" in variables:
            variables["time"] = xr.Variable("time", item.time.values, {"units": "hours since 1970-01-01"})
        if "station" in variables:
            variables["station"] = xr.Variable("station", np.array(item.station.values.tolist(), dtype=str))
        path = self.prefix + kind
        self.folder.write({_key(path, hour): pack(variables, {})}, expect_new=hour not in self._hours[path])
        self._hours[path].add(hour)

    def drop_before(self, kind: str, hour: int) -> None:
        """In every zone."""
        for path in self._paths(kind):
            expired = sorted(held for held in self._hours[path] if held < hour)
            self.folder.delete(_key(path, held) for held in expired)
            self._hours[path].difference_update(expired)

    def save_index(self) -> None:
        listed = {path: list(map(format_hour, sorted(hours))) for path, hours in self._hours.items() if hours}
        index = dump_json({**listed, "notes": self.notes, "format_version": FORMAT_VERSION})
        if index != self._saved and (self._saved or any(listed.values())):
            self.folder.write({INDEX: index})
            self._saved = index

    def read_record(self, key: str) -> Json:
        """A small JSON document beside the index; empty if there is none."""
        return self._checked(self.folder.read(self.prefix + key), self.prefix + key)

    def write_record(self, key: str, record: Json) -> None:
        self.folder.write({self.prefix + key: dump_json({**record, "format_version": FORMAT_VERSION})})

    def _part(self, prefix: str) -> "Archive":
        part = copy(self)
        part.prefix, part._is_whole = prefix, False
        return part

    def _paths(self, kind: str) -> list[str]:
        return [path for path in self._hours if path.rpartition("/")[2] == kind]

    def _checked(self, data: bytes | None, key: str) -> Json:
        if data is None:
            return {}
        record = load_json(data, f"{self.folder.name}/{key}")
        check_format(record, f"{self.folder.name}/{key}")
        return record


class MemoryArchive:
    """The same items, for a backtest, which stores nothing."""

    def __init__(self) -> None:
        self._items: dict[str, dict[int, xr.Dataset]] = defaultdict(dict)
        self.notes: Json = {}

    @property
    def parts(self) -> list["MemoryArchive"]:
        return [self]

    def hours(self, kind: str) -> list[int]:
        return sorted(self._items[kind])

    def read_all(self, kind: str, hours: Iterable[int], reach: range | None = None) -> dict[int, xr.Dataset]:
        return {hour: self._items[kind][hour] for hour in hours if hour in self._items[kind]}

    def write(self, kind: str, hour: int, item: xr.Dataset) -> None:
        self._items[kind][hour] = item

    def save_index(self) -> None:
        """There is none."""


AnyArchive = Archive | MemoryArchive


def _key(path: str, hour: int) -> str:
    return f"{path}/{format_hour(hour)}{SUFFIX}"
