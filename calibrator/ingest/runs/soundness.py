"""Checks that a run's fields could have come from a working model. What could not is blanked."""

from collections.abc import Iterator, Sequence

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import some
from calibrator.core.variables import Variable
from calibrator.ingest.runs.periods import Period, Values, increments

PACKING_ERROR = 0.1  # by which a value may lie outside its bounds
FALL_BY_PACKING = 0.3, 0.005  # of a running total: in its units, and as a share of it
FEWEST_ZEROS = 6  # to call a run broken; at one place alone, more than a day's
ADVICE = 'set accumulation to "start", "step" or the hours after which the total is reset'


def blank_broken(
    parts: dict[str, Values], periods: Sequence[Period], variable: Variable | None, *, on_grid: bool
) -> Iterator[str]:
    """Says what was wrong with a field, of which `parts` are the components, each by (period, member, node)."""
    size = _size(parts)
    if np.isnan(size).all():
        yield "has no values at all"
    if variable is None:
        return
    low, high = variable.plausible
    # A flux's bound holds for each hour, and that of a sum for a day.
    each = 24 if variable.is_sum else 1
    scale = np.array([max(one.hours / each, 1) if one.statistic == "sum" else 1 for one in periods])[:, None, None]
    impossible = (size < low - PACKING_ERROR) | (size > high * scale + PACKING_ERROR)
    if variable.is_sum and impossible.sum() > max(1, (size > 0).sum() / 10):
        yield "has so many impossible values that its units must be wrong"
        parts[""][:] = np.nan
        return
    if "direction" in parts:
        impossible |= np.abs(parts["direction"]) > 360
    faults = {f"has impossible values (outside {low:g} to {high:g} {variable.symbol})": impossible}
    if variable.family in ("speed", "unbounded") and (size == 0).any():
        faults["is zero throughout"] = _zeros(size, periods, on_grid)
    for fault, where in faults.items():
        if where.any():
            for values in parts.values():
                values[where] = np.nan
            leads = sorted({period.end for period, bad in zip(periods, where.any((1, 2)), strict=True) if bad})
            yield f"{fault} at leads {some(leads)}"
    for part in parts.keys() & {"", "speed"}:
        np.maximum(parts[part], low, out=parts[part])


def _size(parts: dict[str, Values]) -> Values:
    """The value; of a wind, the speed, or the one component that there is."""
    sizes = [parts[part] for part in ("", "speed") if part in parts]
    if components := [np.abs(parts[part]) for part in ("u", "v") if part in parts]:
        u, v = components[0], components[-1]
        with np.errstate(over="ignore"):
            sizes.append(np.fmax(np.sqrt(u * u + v * v), np.fmax(u, v)) if len(components) == 2 else u)
    return np.fmax(sizes[0], sizes[1]) if len(sizes) == 2 else sizes[0]


def _zeros(size: Values, periods: Sequence[Period], on_grid: bool) -> np.ndarray:
    """Members that are nothing but zeros. On a grid single steps too, but for lead 0, which WRF leaves at zero."""
    zero, blank = size == 0, (size == 0) | np.isnan(size)
    several = zero.any(axis=0).sum(axis=1) > 1
    members = blank.all(axis=(0, 2)) & (zero.sum(axis=(0, 2)) >= np.where(several, FEWEST_ZEROS, 26))
    later = np.array([period.end > 0 for period in periods])[:, None]
    steps = blank.all(axis=2) & (zero.sum(axis=2) >= FEWEST_ZEROS) & later & on_grid
    return zero & (steps | members)[..., None]


def check_accumulation(values: Values, periods: Sequence[Period], name: str) -> None:
    """For sums whose file does not say how they accumulate. Raises InputError if they contradict what was assumed."""
    sums = [(period, one) for period, one in zip(periods, values, strict=True) if period.statistic == "sum"]
    tolerance = FALL_BY_PACKING[0] + FALL_BY_PACKING[1] * np.fmax.reduce(values, axis=0)
    steps = list(increments(sums))
    if falls := [period.end for period, amount, differenced in steps if differenced and (amount < -tolerance).any()]:
        raise InputError(f"{name} was taken for a running total, but falls at leads {some(falls)}; {ADVICE}")
    if len(steps) > 1 and not any(differenced for *_, differenced in steps):
        changes = np.diff(values, axis=0)
        rises = (changes > 0).sum(axis=0)
        if rises.max() >= 5 and rises.sum() >= 10 and not (changes < -1e-3 * np.abs(values[1:])).any():
            raise InputError(f"{name} was taken for the sum of each step, but never falls; {ADVICE}")
