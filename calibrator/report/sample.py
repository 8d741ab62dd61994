"""Reading a bounded part of a network's stores, however many stations they have."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.report.series import spread_out
from calibrator.store.published import PublishedStore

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
        width = self.stations_per_chunk
        chunks, allowed = columns // width, most // width + 1
        counts = np.bincount(chunks)
        if np.count_nonzero(counts) > allowed:
            full = np.flatnonzero(2 * counts >= np.sort(counts)[-allowed])
            columns = columns[np.isin(chunks, full[spread_out(len(full), allowed)])]
        return self.ids[columns[spread_out(len(columns), most)]]

    def cycles(self, origins: Sequence[int], arrays: Sequence[str], ids: pd.Index) -> xr.Dataset:
        """Those of the arrays that it has, at some stations, with times in whole hours."""
        columns = self.ids.get_indexer(ids)
        values = {
            name: self.read_stations(name, origins, columns, MOST_MEMBERS) for name in arrays if name in self.arrays
        }
        labels = {"init_time": list(origins), "lead_time": self.leads, "station": ids.to_numpy()}
        if "capacity" in self.arrays:
            labels["capacity"] = ("station", np.where(columns >= 0, self.read("capacity")[columns], np.nan))
        return xr.Dataset(values, labels | {"quantile": self.read("quantile")})
