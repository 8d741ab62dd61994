"""From a run's members to what the ensemble needs of them, for one variable."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Mask, Single
from calibrator.core.variables import ALL_WINDS, HIGHEST_WIND, Variable, wind_height, wind_heights, wind_names

BROKEN = "broken"  # in an archived run, by lead: whether some of it was left out as nonsense
SHEAR = 1 / 7  # the exponent of the wind's usual profile over open land


@dataclass(frozen=True)
class RunSummary:
    """The parts of `Runs` for one run. Arrays are (lead, site), from `first_lead` on."""

    start: int
    first_lead: int
    members: NDArray[np.uint16]
    guess: Single
    squares: Single | None  # None with one member
    fields: dict[str, Single]
    covered: Mask  # (lead,), at any site, even one that `take` has since left out
    interpolated: Mask  # (lead,)
    broken: Mask  # (lead,)
    serves: bool = True  # whether it has any field that predicts the variable

    def rows(self, after: int, until: int) -> slice:
        """Those of the hours after one up to another."""
        return slice(*(max(hour + 1 - self.start - self.first_lead, 0) for hour in (after, until)))

    def take(self, places: NDArray[np.intp], rows: slice = slice(0, None)) -> "RunSummary":
        def cut(values: NDArray[Any]) -> NDArray[Any]:
            return values[rows].take(places, axis=1) if self.serves else values

        return RunSummary(
            self.start,
            self.first_lead + rows.start,
            cut(self.members),
            cut(self.guess),
            None if self.squares is None else cut(self.squares),
            {name: cut(values) for name, values in self.fields.items()},
            self.covered[rows],
            self.interpolated[rows],
            self.broken[rows],
            self.serves,
        )


def fields_for(wanted: Collection[str], held: Collection[object]) -> list[str]:
    """The names, among those `held`, that a variable's `fields` or some predictors stand for."""
    heights = {wind_height(name) or 10 for name in wanted if wind_height(name) or name == "wind_direction"}
    if ALL_WINDS in wanted:
        heights |= {height for height in wind_heights(held) if height <= HIGHEST_WIND}
    names = [*(name for height in sorted(heights) for name in wind_names(height)), *wanted]
    return [name for name in dict.fromkeys(names) if name in held]


def summarise(
    start: int,
    run: xr.Dataset,
    variable: Variable,
    *,
    predictors: Collection[str] = (),
    step_hours: int = 1,
    places: NDArray[np.intp] | None = None,
) -> RunSummary:
    """`places` gives each site's column in the run, or -1 if it has none. A grid's cells are taken row by row."""
    leads = run.variables["lead_time"].values
    rows = leads - leads[0]

    def by_member(name: str) -> Single:
        values = run.variables[name].values
        values = values.reshape(len(rows), -1, values.shape[-1])
        if places is not None and not np.array_equal(places, np.arange(values.shape[1])):
            values = np.where(places[:, None] >= 0, values[:, places], np.float32(np.nan))
        values = np.ascontiguousarray(values)  # sums follow the layout, and must not differ in the last bit
        if len(rows) == rows[-1] + 1:
            return values
        from_first = np.full((rows[-1] + 1, *values.shape[1:]), np.nan, dtype=np.float32)
        from_first[rows] = values
        return from_first

    def marked(name: str) -> Mask:
        return np.isin(np.arange(rows[-1] + 1), rows[run.variables[name].values > 0] if name in run.variables else [])

    marks = marked("interpolated"), marked(BROKEN)
    if not fields_for(variable.fields, run.variables):
        nothing = np.empty((0, 0), np.uint16), np.empty((0, 0), np.float32), None
        return RunSummary(start, int(leads[0]), *nothing, {}, np.zeros(0, bool), *marks, serves=False)

    held = {name: by_member(name) for name in fields_for([*variable.fields, *predictors], run.variables)}
    guesses = _with_stand_in(held, variable) if variable.stand_in else held.pop(variable.name)
    if variable.is_sum:
        guesses = _sums(guesses, step_hours)
        wet = np.where(np.isnan(guesses), guesses, guesses >= (variable.zero_below or 0))
        held |= {"root": np.sqrt(guesses), "wet": wet}
    guess = _known_mean(guesses)
    squares = None if guesses.shape[-1] == 1 else np.nansum((guesses - guess[..., None]) ** 2, -1)
    members = np.isfinite(guesses).sum(axis=-1, dtype=np.uint16)
    fields = {name: _known_mean(values) for name, values in held.items()}
    return RunSummary(start, int(leads[0]), members, guess, squares, fields, members.any(axis=1), *marks)


def _with_stand_in(held: dict[str, Single], variable: Variable) -> Single:
    """The variable itself or else the wind: between two heights by their logarithm, or from the nearest one."""
    assert variable.stand_in is not None
    (height, factor), heights = variable.stand_in, wind_heights(held)
    choices = [held[variable.name]] if variable.name in held else []
    below, above = [one for one in heights if one < height], [one for one in heights if one > height]
    if below and above and height not in heights:
        share = float(np.log(height / below[-1]) / np.log(above[0] / below[-1]))
        low, high = (held[wind_names(one).speed] for one in (below[-1], above[0]))
        choices.append(factor * (low + share * (high - low)))
    for near in sorted(heights, key=lambda one: abs(np.log(one / height))):
        choices.append(factor * (height / near) ** SHEAR * held[wind_names(near).speed])
    guess = choices[0]
    for other in choices[1:]:
        guess = np.where(np.isnan(guess), other, guess)
    return guess


def _sums(hourly: Single, hours: int) -> Single:
    """Over the `hours` up to each lead; NaN unless all of them are known."""
    sums = np.full_like(hourly, np.nan)
    if hours <= len(hourly):
        sums[hours - 1 :] = np.lib.stride_tricks.sliding_window_view(hourly, hours, axis=0).sum(-1, dtype=float)
    return np.maximum(sums, 0)


def _known_mean(values: Single) -> Single:
    """Over the members: `np.nanmean`, without its warning where nothing is known."""
    if values.shape[-1] == 1:
        return values[..., 0]
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (values.sum(-1, dtype=float, where=known) / known.sum(-1)).astype(np.float32)
