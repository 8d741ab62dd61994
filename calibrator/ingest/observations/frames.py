"""Observations in a pandas DataFrame, which is read like the file that it would be saved as."""

import pandas as pd

from calibrator.ingest.observations.panel import Panel
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.tabular import read_tabular


def read_frame(frame: pd.DataFrame, name: str, request: Request) -> Panel:
    if "station" in frame.columns.names and frame.columns.nlevels > 1:
        frame = frame.stack("station", future_stack=True)
    index = frame.index.to_frame(index=False)
    has_times = [dtype.kind == "M" for dtype in index.dtypes]
    unnamed = "station" if any(has_times) else None  # else it only counts the rows
    levels = [
        "time" if is_time else level or unnamed for level, is_time in zip(frame.index.names, has_times, strict=True)
    ]
    table = frame.set_axis([" ".join(map(str, one)) if isinstance(one, tuple) else one for one in frame], axis=1)
    for level, column in zip(levels, index, strict=True):
        if level and level not in table:
            table[level] = index[column].array
    if len(times := [column for column, dtype in table.dtypes.items() if dtype.kind == "M"]) == 1:
        table = table.rename(columns={times[0]: "time"})
    return read_tabular(
        table.to_csv(index=False, float_format="%.17g", date_format="%Y-%m-%dT%H:%M:%S%z").encode(), name, request
    )
