"""What published stores and their variables are called."""

from collections.abc import Iterable
from typing import NamedTuple

from calibrator.core.variables import WIND, Variable, lookup

FIELD = "_field"  # ends the name of a store on the weather model's grid


class Names(NamedTuple):
    """Of one variable's arrays. A store lacks `raw` unless a weather model forecasts the variable itself, and `zero`
    unless there is mass at zero."""

    quantile: str
    member: str
    median: str
    mean: str
    lower: str
    upper: str
    margin_of_error: str
    raw: str
    zero: str

    @classmethod
    def of(cls, variable: Variable) -> "Names":
        own = {part: f"{variable.name}_{part}" for part in cls._fields}
        zero = "calm_probability" if variable == WIND else "zero_probability"
        return cls(**own | {"raw": f"nwp_{variable.name}", "zero": zero})


def store_name(model: str, variable: Variable) -> str:
    return model if variable == WIND else f"{model}_{variable.name}"


def published_variable(arrays: Iterable[object]) -> Variable | None:
    """The variable of a store, or of a selection from one, by the names of its arrays."""
    stems = (name.rpartition("_") for name in map(str, arrays))
    found = (lookup(stem) for stem, _, part in stems if part in Names._fields)
    return next((variable for variable in found if variable), None)
