"""Weather models, predictors and terms come and go, so the state keeps their names beside their numbers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrator.models.interface import State

Names = tuple[str, ...]


def names_in(state: State, key: str) -> Names:
    return tuple(state[key].tolist()) if key in state else ()


def stored(names: Iterable[str]) -> NDArray[np.str_]:
    return np.array(list(names), dtype=str)


def remembered(present: Sequence[str], before: Sequence[str], spare: int) -> Names:
    """Those present, and then as many as `spare` of the others, the latest to leave first."""
    return (*present, *[name for name in before if name not in present][:spare])


def by_name(values: NDArray[Any], names: Names, wanted: Names, fill: float = 0, axis: int = -1) -> NDArray[Any]:
    """Rearrange an axis from `names` to `wanted`, with `fill` for those that are new."""
    if names == wanted:
        return values
    place, shape = {name: at for at, name in enumerate(names)}, list(values.shape)
    shape[axis] = 1
    filled = np.concatenate([values, np.full(shape, fill, values.dtype)], axis)
    return filled.take(np.array([place.get(name, -1) for name in wanted], np.intp), axis)
