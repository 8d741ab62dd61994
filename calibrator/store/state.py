"""Each model's saved state: plain arrays, block by block."""

import json
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.models.interface import State
from calibrator.store.bundle import SUFFIX, pack, unpack
from calibrator.store.folder import Folder


@dataclass(frozen=True)
class Checkpoint:
    """One model on one block, having learned from every hour up to `hour`."""

    hour: int
    state: State
    stations: NDArray[np.str_]
    observation_counts: NDArray[np.int64]  # (station,), learned from so far
    last_observed: NDArray[np.int64]  # (station,), the hour; meaningless while the count is 0
    recent_sums: NDArray[np.float64]  # (station, 3), fading sums of 1, the raw guess and the observation beside it


def state_key(model: str, fingerprint: str) -> str:
    """Other settings give another key, so states never mix, and changing a setting back loses nothing."""
    return f"state/{model}-{fingerprint}{SUFFIX}"


def load_checkpoints(folder: Folder, key: str) -> dict[int, Checkpoint]:
    data = folder.read(key)
    if data is None:
        return {}
    variables, attributes = unpack(data, f"{folder.name}/{key}", "`calibrator rebuild` makes it anew")
    own: dict[str, dict[str, Any]] = defaultdict(dict)
    states: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, variable in variables.items():
        block, array = name.split(".", 1)
        (states if array.startswith("model.") else own)[block][array.removeprefix("model.")] = variable.values
    for arrays in own.values():  # format 1 has none
        arrays.setdefault("recent_sums", np.zeros((len(arrays["stations"]), 3)))
    return {int(block): Checkpoint(hour, states[block], **own[block]) for block, hour in attributes["hours"].items()}


def save_checkpoints(folder: Folder, key: str, checkpoints: Mapping[int, Checkpoint]) -> None:
    arrays: dict[str, Any] = {}
    for block, checkpoint in checkpoints.items():
        own = ("stations", "observation_counts", "last_observed", "recent_sums")
        arrays |= {f"{block}.{name}": getattr(checkpoint, name) for name in own}
        arrays |= {f"{block}.model.{name}": values for name, values in checkpoint.state.items()}
    variables = {
        name: xr.Variable([f"{name}.{axis}" for axis in range(np.ndim(values))], values)
        for name, values in arrays.items()
    }
    hours = {str(block): int(checkpoint.hour) for block, checkpoint in checkpoints.items()}
    folder.write({key: pack(variables, {"hours": hours})})


def checkpoint_hours(folder: Folder, key: str) -> dict[int, int]:
    """By block, without reading the arrays. Damage is left for `load_checkpoints` to report."""
    with folder.reading(key) as file, suppress(zipfile.BadZipFile, KeyError, ValueError, TypeError):
        if file is not None:
            attributes = json.loads(zipfile.ZipFile(file).read(".zattrs"))
            return {int(block): int(hour) for block, hour in attributes["hours"].items()}
    return {}
