"""Observations in a pandas DataFrame, which is read like the file that it would be saved as."""

import pandas as pd

from calibrator.ingest.observations.panel import Panel
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.tabular import read_tabular


def read_frame(frame: pd.DataFrame, name: str, request: Request) -> Panel:
    levels = [
        level or ("time" if frame.index.get_level_values(number).dtype.kind == "M" else None)
        for number, level in enumerate(frame.index.names)
    ]
    if levels.count(None) == 1 and "time" in levels:
        levels[levels.index(None)] = "station"
    frame = frame.rename_axis(levels).reset_index([level for level in levels if level and level not in frame])
    return read_tabular(frame.to_csv(index=False).encode(), name, request)
