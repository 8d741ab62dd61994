"""Each model's saved state: plain arrays, block by block."""

import json
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.models.interface import State
from calibrator.store.bundle import SUFFIX, pack, unpack
from calibrator.store.folder import Folder

REMEDY = "`calibrator rebuild` makes it anew"


@dataclass(frozen=True)
class Checkpoint:
    """One model on one block, having learned from every hour up to `hour`."""

    hour: int
    state: State
    stations: NDArray[np.str_]
    observation_counts: NDArray[np.int64]  # (station,), learned from so far
    last_observed: NDArray[np.int64]  # (station,), the hour; meaningless while the count is 0
    recent_sums: NDArray[np.float64]  # (station, 3), fading sums of 1, the raw guess and the observation beside it


class Packed(State):
    """A state as it is stored. Workers pack and unpack it, so the runner only passes it on."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self.data = data

    @classmethod
    def of(cls, state: State) -> "Packed":
        return state if isinstance(state, cls) else cls(np.frombuffer(_bundle(state, {}), np.uint8))

    @cached_property
    def _arrays(self) -> State:
        return {name: variable.values for name, variable in unpack(self.data.tobytes(), "a state", REMEDY)[0].items()}

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def state_key(model: str, fingerprint: str) -> str:
    """Other settings give another key, so states never mix, and changing a setting back loses nothing."""
    return f"state/{model}-{fingerprint}{SUFFIX}"


def load_checkpoints(folder: Folder, key: str) -> dict[int, Checkpoint]:
    for file in folder.open_all([key]):
        if file is None:
            return {}
        variables, attributes = unpack(file, f"{folder.name}/{key}", REMEDY)
    own: dict[str, dict[str, Any]] = defaultdict(lambda: {"state": {}})
    for name, variable in variables.items():
        block, array = name.split(".", 1)
        if array.startswith("model."):  # format 1 has each of the model's arrays by itself
            own[block]["state"][array.removeprefix("model.")] = variable.values
        else:
            own[block][array] = Packed(variable.values) if array == "state" else variable.values
    for arrays in own.values():  # format 1 has none
        arrays.setdefault("recent_sums", np.zeros((len(arrays["stations"]), 3)))
    return {int(block): Checkpoint(hour, **own[block]) for block, hour in attributes["hours"].items()}


def save_checkpoints(folder: Folder, key: str, checkpoints: Mapping[int, Checkpoint]) -> None:
    arrays: dict[str, Any] = {}
    for block, checkpoint in checkpoints.items():
        own = ("stations", "observation_counts", "last_observed", "recent_sums")
        arrays |= {f"{block}.{name}": getattr(checkpoint, name) for name in own}
        arrays[f"{block}.state"] = Packed.of(checkpoint.state).data
    hours = {str(block): int(checkpoint.hour) for block, checkpoint in checkpoints.items()}
    folder.write({key: _bundle(arrays, {"hours": hours})})


def checkpoint_hours(folder: Folder, key: str) -> dict[int, int]:
    """By block, without reading the arrays. Damage is left for `load_checkpoints` to report."""
    with folder.reading(key) as file, suppress(zipfile.BadZipFile, KeyError, ValueError, TypeError):
        if file is not None:
            attributes = json.loads(zipfile.ZipFile(file).read(".zattrs"))
            return {int(block): int(hour) for block, hour in attributes["hours"].items()}
    return {}


def _bundle(arrays: State, attributes: Mapping[str, Any]) -> bytes:
    variables = {
        name: xr.Variable([f"{name}.{axis}" for axis in range(np.ndim(values))], values)
        for name, values in arrays.items()
    }
    return pack(variables, attributes)
