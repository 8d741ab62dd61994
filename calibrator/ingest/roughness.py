"""The table of roughness lengths by station, month and hour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.ingest import similarity
from calibrator.ingest.observations.identity import as_listed
from calibrator.ingest.tables import open_table
from calibrator.ingest.tables.ids import as_text
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import lengths, numbers
from calibrator.ingest.tables.quantities import STATION
from calibrator.ingest.tables.settings import TableSettings
from calibrator.ingest.tables.table import Table

ROUGHNESS = ["((surface)?roughness(length)?|z0|rugosidade)(m|cm|mm)?"]
TABLE_COLUMNS = {"station": STATION, "month": ["month|mes"], "hour": ["(hour|hora)(utc)?"], "roughness": ROUGHNESS}


class _NoSettings(TableSettings):
    def advice(self, key: str, example: object) -> str:
        return "make it again with `calibrator roughness`"


def roughness_csv(table: xr.Dataset) -> str:
    """An id that a spreadsheet would run as a formula gets an apostrophe."""
    frame = table.to_dataframe(["station", "month", "hour"]).reset_index()
    frame["station"] = as_text(frame.station)
    return frame.to_csv(index=False, float_format="%.4g", lineterminator="\n")


def read_roughness_table(location: str, stations: xr.Dataset) -> xr.DataArray:
    """By (station, month, hour), with gaps filled. A station that the table lacks keeps its own one value."""

    def is_header(labels: Sequence[Label]) -> bool:
        return all(matching(labels, patterns) for patterns in TABLE_COLUMNS.values())

    expected = f"the columns {some_quoted(TABLE_COLUMNS)}, as `calibrator roughness` writes them"
    table = open_table(location, _NoSettings(), is_header, expected, strict=True)
    station, month, hour, roughness = (table.find(role, patterns) or 0 for role, patterns in TABLE_COLUMNS.items())
    ids, codes = table.ids(station)
    listed = pd.Index(stations.station.values)
    rows = listed.get_indexer(pd.Index(as_listed(ids, frozenset(listed))))[codes]
    if (rows < 0).all():
        raise InputError(
            f"{table.name}: none of its stations ({some_quoted(ids)}) is in the station list; check the ids"
        )
    cells = (rows * 12 + _whole(table, month, 1, 12) - 1) * 24 + _whole(table, hour, 0, 23)
    frame = pd.DataFrame({"cell": cells, "value": lengths(table, roughness, 0, 500)})
    frame = frame[rows >= 0].dropna().drop_duplicates()
    if (again := frame.cell.duplicated()).any():
        place = table.place(frame.index[again][0])
        raise InputError(
            f"{table.name}, {place}: an earlier row gives this station, month and hour another value; remove one"
        )
    values = np.full((len(listed), 12, 24), np.nan)
    values.ravel()[frame.cell] = frame.value
    coordinates = {"station": stations.station, "month": np.arange(1, 13), "hour": np.arange(24)}
    return xr.DataArray(similarity.without_gaps(values), coordinates, list(coordinates)).fillna(stations.roughness)


def _whole(table: Table, column: int, low: int, high: int) -> NDArray[np.int64]:
    cells = table.cells(column)
    values = numbers(table, [column], {}, units.Unit())
    table.reject(
        cells, ~np.isin(values, np.arange(low, high + 1)), f"is not a whole number from {low} to {high}; mend it"
    )
    return values[:, 0].astype(np.int64)
