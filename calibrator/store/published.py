"""A published store, which grows by whole cycles.

Chunks are written first, beyond the lengths that readers know. Replacing `.zmetadata` is the commit. After a crash,
the next append starts from the committed lengths and overwrites whatever was left.
"""

import json
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import StoreError
from calibrator.core.hours import format_hour
from calibrator.store.bundle import DIMENSIONS
from calibrator.store.encoding import GROUP, ArrayLayout, Json, check_format, dump_json, load_json
from calibrator.store.folder import Folder
from calibrator.store.schema import PADDING, Quality, joined

BACKTEST = "backtest"  # the `made_by` attribute of a store that may be replaced
EXPIRED = "expired_cycles"  # the attribute that counts them, from the first
# Times are kept in long chunks, so that opening the store takes one request for them in any year.
CYCLES_PER_CHUNK = {"init_time": 16384, "valid_time": 1024}
CHUNKS_AT_ONCE = 24  # encoded and in memory
Chunks = Iterator[tuple[str, bytes]]
FIXED_BY = {
    "lead_time": "[cycle] horizon_hours or step_hours",
    "ensemble_member": "[cycle] members",
    "y": "[field] bounds or the weather model's grid",
    "x": "[field] bounds or the weather model's grid",
}


class PublishedStore:
    """`<folder>/<name>.zarr`, as it was committed when this was made."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder, self._root = folder, f"{name}.zarr"
        self.location = f"{folder.name}/{self._root}"
        group, consolidated = folder.read_all([self._key(".zgroup"), self._key(".zmetadata")])
        foreign = consolidated is None and (group is not None or folder.exists(self._key("zarr.json")))
        if foreign:
            raise StoreError(
                f"{self.location} has no .zmetadata, so it is not a store of ours; choose another location"
            )
        self._adopt(consolidated if group or self._is_established(consolidated) else None)
        self._has_group = group is not None

    @property
    def attributes(self) -> Json:
        return dict(self._metadata.get(".zattrs", {}))

    @property
    def arrays(self) -> set[str]:
        return {key.removesuffix("/.zarray") for key in self._metadata if key.endswith("/.zarray")}

    @property
    def stations_per_chunk(self) -> int:
        return self._layout("quality_flag").chunks[2]

    def read(self, variable: str, rows: slice = slice(None)) -> NDArray[Any]:
        """Some rows of a variable, as stored."""
        layout = self._layout(variable)
        keys = [key for key, _ in layout.tiles(rows)]
        chunks = {}
        for key, data in zip(keys, self._folder.read_all(self._key(f"{variable}/{key}") for key in keys), strict=True):
            if data is not None:
                chunks[key] = self._decode(variable, key, data)
            elif not self._may_lack(variable, key):
                raise StoreError(f"{self.location}/{variable}/{key} is missing; restore it from a backup")
        return layout.join(chunks, rows, PADDING.get(variable))

    def read_cycle(self, variable: str, origin: int) -> Any:
        slot = self.origins.index(origin)
        return self.read(variable, slice(slot, slot + 1))[0]

    def read_stations(
        self, variable: str, origins: Sequence[int], columns: NDArray[np.intp], most: int | None = None
    ) -> xr.Variable:
        """Some cycles at some stations, with at `most` so many members or quantiles. A column of -1 is padding."""
        layout = self._layout(variable)
        last = [min(size, most or size) for size in layout.shape[3:]]
        values = layout.blank((len(origins), layout.shape[1], len(columns), *last), PADDING.get(variable))
        places: dict[str, Any] = {}
        for row, slot in enumerate(map(self.origins.index, origins)):
            for key, (_, _, held, *_) in layout.tiles(slice(slot, slot + 1)):
                if len(own := np.flatnonzero((columns >= held.start) & (columns < held.stop))):
                    places[key] = row, own, columns[own] - held.start
        for key, data in zip(
            places, self._folder.read_all(self._key(f"{variable}/{key}") for key in places), strict=True
        ):
            row, own, inside = places[key]
            if data is not None:  # stations that joined later have no chunk
                values[row][:, own] = self._decode(variable, key, data)[0][(slice(None), inside, *map(slice, last))]
        return xr.Variable(self._dimensions(variable), values, self._metadata[f"{variable}/.zattrs"])

    def provenance(self, origin: int) -> Json:
        return dict(json.loads(self.read_cycle("provenance", origin)))

    def check_sizes(self, **sizes: int) -> None:
        for dimension, size in sizes.items():
            if self.origins and (stored := self._size(dimension)) != size:
                raise StoreError(
                    f"{self.location} has {stored} values of {dimension}, but {FIXED_BY[dimension]} gives {size}; "
                    "change it back, or publish to another location"
                )

    def check_leads(self, leads: Sequence[int]) -> None:
        self.check_sizes(lead_time=len(leads))
        if self.origins and (step := int(self.read("lead_time")[0])) != leads[0]:
            raise StoreError(
                f"{self.location} has steps of {step} h, but [cycle] step_hours is {leads[0]}; "
                "change it back, or publish to another location"
            )

    def append(self, cycles: Sequence[xr.Dataset]) -> None:
        """Commit cycles made by `schema`, all at once."""
        if self.origins:
            self._adopt(self._folder.read_fenced(self._key(".zmetadata")))
        new = self._aligned(self._with_every_array(joined(cycles)))
        metadata: Json = {".zgroup": GROUP, ".zattrs": new.attrs | ({EXPIRED: self._expired} if self._expired else {})}
        fresh: list[Chunks] = []
        rewritten: dict[str, bytes] = {}
        for name, variable in new.variables.items():
            layout = self._grown_layout(str(name), variable)
            metadata[f"{name}/.zarray"] = layout.to_json()
            metadata[f"{name}/.zattrs"] = _array_attributes(new, str(name))
            own_chunks = "init_time" in variable.dims and name not in CYCLES_PER_CHUNK
            chunks = self._chunks(str(name), variable, layout)
            if own_chunks or not self.origins:
                fresh.append(chunks)
            else:
                rewritten.update(chunks)
        self._commit(chain(*fresh), rewritten, metadata)

    def expire_before(self, origin: int) -> None:
        """Drop the values of earlier cycles. Their times and provenance stay, so no later cycle moves."""
        rows = slice(self._expired, bisect_left(self.origins, origin))
        if rows.start >= rows.stop:
            return
        self._adopt(self._folder.read_fenced(self._key(".zmetadata")))
        flags = self._layout("quality_flag")
        gone = flags.encode(flags.blank(flags.chunks, (Quality.EXPIRED | Quality.NO_FORECAST).value))
        # The flags come first, so that a value is never missing without them; the count last, so that it is retried.
        self._folder.write({self._key(f"quality_flag/{key}"): gone for key, _ in flags.tiles(rows)})
        for name in sorted(self.arrays - {"quality_flag"}):
            if len(self._dimensions(name)) > 2:
                self._folder.delete(self._key(f"{name}/{key}") for key, _ in self._layout(name).tiles(rows))
        self._commit(iter(()), {}, self._metadata | {".zattrs": self.attributes | {EXPIRED: rows.stop}})

    def delete(self) -> None:
        self._folder.delete([self._key(".zgroup")])  # first, so that readers find no store rather than part of one
        self._folder.delete_tree(self._root)
        self._adopt(None)
        self._has_group = False

    @property
    def _expired(self) -> int:
        return int(self.attributes.get(EXPIRED, 0))

    def _is_established(self, consolidated: bytes | None) -> bool:
        """With no `.zgroup`, a store is a first commit or a backtest that was cut short, or else has lost that file."""
        metadata = self._parsed(consolidated)
        cycles = metadata.get("init_time/.zarray", {}).get("shape", [0])[0]
        return cycles > 1 and metadata[".zattrs"].get("made_by") != BACKTEST

    def _parsed(self, consolidated: bytes | None) -> Json:
        if consolidated is None:
            return {}
        return dict(load_json(consolidated, f"{self.location}/.zmetadata").get("metadata", {}))

    def _commit(self, fresh: Chunks, rewritten: dict[str, bytes], metadata: Json) -> None:
        changed = {key: dump_json(value) for key, value in metadata.items() if value != self._metadata.get(key)}
        changed.pop(".zgroup", None)
        consolidated = dump_json({"zarr_consolidated_format": 1, "metadata": metadata})
        while batch := {self._key(key): data for key, data in islice(fresh, CHUNKS_AT_ONCE)}:
            self._folder.write(batch, expect_new=True)
        self._folder.write({self._key(key): data for key, data in (rewritten | changed).items()})
        self._folder.write({self._key(".zmetadata"): consolidated})
        if not self._has_group:  # readers take a folder for a store only once it has this
            self._folder.write({self._key(".zgroup"): dump_json(GROUP)})
            self._has_group = True
        self._adopt(consolidated)

    def _adopt(self, consolidated: bytes | None) -> None:
        self._metadata = self._parsed(consolidated)
        self.origins: list[int] = []
        if consolidated is not None:
            check_format(self.attributes, self.location)
            self.origins = (self.read("init_time") // 3600).tolist()

    def _with_every_array(self, new: xr.Dataset) -> xr.Dataset:
        """The schema stays the same when the one weather model that has a raw forecast is absent."""
        for name in self.arrays - new.variables.keys() if self.origins else ():
            attributes = dict(self._metadata[f"{name}/.zattrs"])
            dimensions = attributes.pop(DIMENSIONS)
            new[name] = dimensions, self._layout(name).blank(tuple(map(new.sizes.__getitem__, dimensions))), attributes
        return new

    def _aligned(self, new: xr.Dataset) -> xr.Dataset:
        """`new` with the store's stations first, in their order, and then any that join now."""
        if not self.origins:
            return new
        first = int(new.init_time[0]) // 3600
        if first <= self.origins[-1]:
            raise StoreError(f"{self.location} already reaches {format_hour(self.origins[-1])}; cycles go in order")
        self.check_sizes(**{str(dimension): size for dimension, size in new.sizes.items() if dimension in FIXED_BY})
        if "station" not in new.dims:
            if not all(np.allclose(self.read(name), new[name], atol=1e-4) for name in ("latitude", "longitude")):
                raise StoreError(f"{self.location} is on another grid; publish to another location")
            return new
        known, listed = self.read("station"), new.station.values
        if np.array_equal(known, listed):
            return new
        new = new.reindex(station=np.concatenate([known, listed[~np.isin(listed, known)]]), fill_value=PADDING)
        absent = np.flatnonzero(~np.isin(known, listed))
        for name in (str(name) for name, detail in new.coords.items() if detail.dims == ("station",) != (name,)):
            new[name].values[absent] = self.read(name)[absent]
        return new

    def _grown_layout(self, name: str, variable: xr.Variable) -> ArrayLayout:
        shape = tuple(size + len(self.origins) * (axis == "init_time") for axis, size in variable.sizes.items())
        if name in self.arrays:
            return ArrayLayout(shape, self._layout(name).chunks, self._layout(name).dtype)
        chunks = tuple(_chunk_length(name, str(axis), variable) for axis in variable.dims)
        return ArrayLayout(shape, chunks, variable.dtype)

    def _chunks(self, name: str, variable: xr.Variable, layout: ArrayLayout) -> Chunks:
        values, offset = variable.values, 0
        if "init_time" in variable.dims and self.origins:
            offset = len(self.origins) - len(self.origins) % layout.chunks[0]
            if offset < len(self.origins):
                values = np.concatenate([self.read(name, slice(offset, None)), values])
            yield from self._earlier_padding(name, layout).items()
        elif self.origins and np.array_equal(self.read(name), values, equal_nan=values.dtype.kind == "f"):
            return
        for key, (rows, *rest) in layout.tiles(slice(offset, None)):
            held = values[(slice(rows.start - offset, rows.stop - offset), *rest)]
            yield f"{name}/{key}", layout.encode(held, PADDING.get(name))

    def _earlier_padding(self, name: str, layout: ArrayLayout) -> dict[str, bytes]:
        """An absent chunk of flags would read as 'all is well', so a new chunk of stations needs it in every cycle."""
        if name not in PADDING or layout.shape[1:] == (before := self._layout(name)).shape[1:]:
            return {}
        keys = dict(layout.tiles(slice(len(self.origins)))).keys() - dict(before.tiles()).keys()
        return dict.fromkeys(
            sorted(f"{name}/{key}" for key in keys), layout.encode(layout.blank(layout.chunks, PADDING[name]))
        )

    def _may_lack(self, variable: str, key: str) -> bool:
        """Stations that joined later have no earlier chunks, nor has a raw forecast that did, nor an expired cycle."""
        dimensions = self._dimensions(variable)
        expired = len(dimensions) > 2 and int(key.partition(".")[0]) < self._expired
        return expired or "station" in dimensions or variable.startswith("nwp_")

    def _decode(self, variable: str, key: str, data: bytes) -> NDArray[Any]:
        try:
            return self._layout(variable).decode(data)
        except (RuntimeError, ValueError):
            raise StoreError(f"{self.location}/{variable}/{key} is damaged; restore it from a backup") from None

    def _layout(self, variable: str) -> ArrayLayout:
        return ArrayLayout.from_json(self._metadata[f"{variable}/.zarray"])

    def _dimensions(self, variable: str) -> list[str]:
        return list(self._metadata[f"{variable}/.zattrs"][DIMENSIONS])

    def _size(self, dimension: str) -> int:
        variable = "latitude" if dimension in ("y", "x") else dimension
        return self._layout(variable).shape[self._dimensions(variable).index(dimension)]

    def _key(self, key: str) -> str:
        return f"{self._root}/{key}"


def _chunk_length(name: str, dimension: str, variable: xr.Variable) -> int:
    size = variable.sizes[dimension]
    if dimension == "init_time":
        return CYCLES_PER_CHUNK.get(name, 1)
    if dimension == "station":  # with room for stations that join
        room = 1 << max(size, 32).bit_length()
        return min(room, 2048) if variable.ndim > 1 else 8 * room
    return min(size, 512) if dimension in ("y", "x") else size


def _array_attributes(cycle: xr.Dataset, name: str) -> Json:
    attributes = {**cycle[name].attrs, DIMENSIONS: list(cycle[name].dims)}
    auxiliary = sorted(str(coordinate) for coordinate in cycle[name].coords if coordinate not in cycle.dims)
    if name in cycle.data_vars and auxiliary:
        attributes["coordinates"] = " ".join(auxiliary)
    return attributes
