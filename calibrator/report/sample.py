"""Reading a bounded part of a network's stores, however many stations they have."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.report.series import spread_out
from calibrator.store.published import PublishedStore
from calibrator.store.schema import PADDING

MOST_MEMBERS = 100


class SampledStore(PublishedStore):
    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(self.read("station"), dtype=object)

    @cached_property
    def leads(self) -> NDArray[np.int64]:
        return self.read("lead_time")

    def sample(self, candidates: pd.Index, preferred: Collection[str] | None, most: int) -> pd.Index:
        """At most so many of the candidates, or of those preferred among them.

        A chunk is read whole or not at all, so they come from no more chunks than they would fill, and one.
        """
        wanted = self.ids.isin(candidates)
        if preferred is not None and (both := wanted & self.ids.isin(preferred)).any():
            wanted = both
        columns = np.flatnonzero(wanted)
        width = self._layout("quality_flag").chunks[2]
        chunks, allowed = columns // width, most // width + 1
        counts = np.bincount(chunks)
        if np.count_nonzero(counts) > allowed:
            full = np.flatnonzero(2 * counts >= np.sort(counts)[-allowed])
            columns = columns[np.isin(chunks, full[spread_out(len(full), allowed)])]
        return self.ids[columns[spread_out(len(columns), most)]]

    def cycles(self, origins: Sequence[int], arrays: Sequence[str], ids: pd.Index) -> xr.Dataset:
        """Those of the arrays that it has, at some stations, with times in whole hours."""
        columns = self.ids.get_indexer(ids)
        values = {name: self._at(name, origins, columns) for name in arrays if name in self.arrays}
        labels = {"init_time": list(origins), "lead_time": self.leads, "station": ids.to_numpy()}
        if "capacity" in self.arrays:
            labels["capacity"] = ("station", np.where(columns >= 0, self.read("capacity")[columns], np.nan))
        return xr.Dataset(values, labels | {"quantile": self.read("quantile")})

    def _at(self, name: str, origins: Sequence[int], columns: NDArray[np.intp]) -> xr.Variable:
        layout = self._layout(name)
        last = [min(size, MOST_MEMBERS) for size in layout.shape[3:]]
        values = layout.blank((len(origins), layout.shape[1], len(columns), *last), PADDING.get(name))
        places: dict[str, Any] = {}
        for row, slot in enumerate(map(self.origins.index, origins)):
            for key, (_, _, held, *_) in layout.tiles(slice(slot, slot + 1)):
                if len(own := np.flatnonzero((columns >= held.start) & (columns < held.stop))):
                    places[key] = row, own, columns[own] - held.start
        for key, data in zip(places, self._folder.read_all(self._key(f"{name}/{key}") for key in places), strict=True):
            row, own, inside = places[key]
            if data is not None:  # stations that joined later have no chunk
                values[row][:, own] = self._decode(name, key, data)[0][(slice(None), inside, *map(slice, last))]
        return xr.Variable(self._dimensions(name), values, self._metadata[f"{name}/.zattrs"])
