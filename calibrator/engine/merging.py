"""Laying new values over old ones."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def overlay(layers: Sequence[xr.Dataset], counted: Collection[str] = ()) -> tuple[xr.Dataset, int]:
    """The union of the layers, in float32, and how many `counted` values a later layer changed. NaN changes nothing."""
    labels = {dimension: _union(layers, dimension) for dimension in layers[0].sizes}
    merged: dict[Any, xr.Variable] = {}
    changed = 0
    for layer in layers:
        places = {dimension: labels[dimension].get_indexer(layer.get_index(dimension)) for dimension in layer.sizes}
        for name, variable in layer.variables.items():
            if name in labels:
                continue
            if name not in merged:
                shape = [len(labels[dimension]) for dimension in variable.dims]
                merged[name] = xr.Variable(variable.dims, np.full(shape, np.nan, dtype=np.float32))
            where = np.ix_(*(places[dimension] for dimension in variable.dims))
            old, new = merged[name].values[where], variable.values.astype(np.float32)
            if name in counted:
                changed += int((np.abs(new - old) > 0).sum())
            merged[name].values[where] = np.where(np.isnan(new), old, new)
    return xr.Dataset(merged, labels), changed


def _union(layers: Sequence[xr.Dataset], dimension: Any) -> pd.Index:
    """Numbers in increasing order; ids in order of appearance."""
    labels = pd.Index(np.concatenate([layer.get_index(dimension).to_numpy() for layer in layers])).unique()
    return labels if dimension == "station" else labels.sort_values()
