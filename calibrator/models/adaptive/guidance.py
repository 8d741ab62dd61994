"""The first regression, one for each weather model: what its output means at each place."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calibrator.core.arrays import Array
from calibrator.core.variables import wind_heights, wind_names
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.regression import Posterior, Regression, Term
from calibrator.models.adaptive.typical import Typical
from calibrator.models.adaptive.weather import GUESS, Usual, Weather

FADING_HOURS = {"fresh": 8.0, "recent": 36.0, "older": 100.0}  # three ways to discount a run by its age
HARMONICS = {1: (0.15, 0.1), 2: (0.08, 0.05), 3: (0.04, 0.03), 4: (0.03, 0.025)}
DIRECTION = ("eastward", "northward", "axis_cos", "axis_sin")
WILDEST = 4.0  # standard deviations of a further predictor

PRIORS = {
    "constant": Term(0.35, 0.25, pure=True),
    "level": Term(0.25, 0.2, expected=1.0),
    "detail": Term(0.4, 0.25, expected=0.6),
    "swell": Term(0.4, 0.25),
    "region": Term(0.3, 0.2),
    "slope_east": Term(0.2, 0.3),
    "slope_north": Term(0.2, 0.3),
    "tendency": Term(0.1, 0.08),
    "slow_tendency": Term(0.1, 0.06),
    "fresh": Term(0.3, 0.05),
    "recent": Term(0.4, 0.1, expected=0.3),
    "older": Term(0.4, 0.1, expected=0.3),
    "fresh_detail": Term(0.3, 0.05),
    "spread": Term(0.2, 0.1),
    **dict.fromkeys(DIRECTION, Term(0.12, 0.07)),
    "daily_from": Term(0.12, 0.05),
    "strong_from": Term(0.15, 0.06),
    "strong": Term(0.1, 0.05),
    "later": Term(0.04, 0.02, pure=True),
    "elevation": Term(0.2, 0.001),
    "roughness": Term(0.1, 0.01),
    "sunshine": Term(0.3, 0.15, pure=True),
    "twilight": Term(0.08, 0.05, pure=True),
    **{f"{wave}_{k}": Term(*sizes, pure=True) for k, sizes in HARMONICS.items() for wave in ("cos", "sin")},
    "fading": Term(0.15, 0.04, expected=-0.1),
    "far": Term(0.2, 0.05),
    "far_daily": Term(0.06, 0.03, pure=True),
    "other_wind": Term(0.25, 0.15, optional=True),
    "predictor": Term(0.04, 0.03, pure=True, optional=True),
    "predictor_change": Term(0.04, 0.02, pure=True, optional=True),
    "predictor_slope": Term(0.04, 0.02, optional=True),
}
# A sheltered mast may read a fifth of the wind, but no thermometer a fifth of a warm spell.
UNBOUNDED = {
    "level": Term(0.05, 0.02, expected=1.0),
    "twilight": Term(0.02, 0.01, pure=True),
    "region": Term(0.1, 0.08),
    "slope_east": Term(0.1, 0.1),
    "slope_north": Term(0.1, 0.1),
}
FAR = ("usual", "detail", "swell", "spread", "strong", *FADING_HOURS, *DIRECTION)  # these change with the lead


class Reading(NamedTuple):
    """Of one weather model, in a frame."""

    offset: Array  # the guidance if all coefficients were 0; NaN where the weather model has no forecast
    regressors: Mapping[str, ArrayLike]
    unrest: Mapping[str, Array]  # for the scale: pure numbers, near 0 in usual weather
    age: Array  # hours, of its newest run


def guidance_name(model: str) -> str:
    return f"guidance:{model}".removesuffix(":")


def guidance_of(model: str, typical: Typical) -> Regression:
    priors = PRIORS if typical.is_speed else PRIORS | UNBOUNDED
    return Regression(guidance_name(model), priors, typical.observed, typical.forecast(model))


def read(frame: Frame, model: str, weather: Weather, at_stations: Array, usual: Usual, typical: Typical) -> Reading:
    """`at_stations` is the same weather model's guess at the block's stations."""
    guess, around, unit = weather.guess[frame.rows], at_stations[frame.rows], typical.forecast(model)
    smooth, slow, spread = frame.smooth(guess, 2), frame.smooth(guess, 6), np.sqrt(weather.variance[frame.rows])
    regional = frame.around(around, guess)
    regional_spread = np.sqrt(np.maximum(frame.around(around**2, guess**2) - regional**2, 0))
    slope_east, slope_north = (frame.smooth(slope, 2) for slope in frame.slopes(around, regional))
    mean, _ = usual.at(frame, model, GUESS, weather.guess)
    # A speed counts from calm. Where there is no such zero, the weather model's own mean takes its place.
    zero = 0.0 if typical.is_speed else mean
    further, unrest = _further(frame, model, weather, smooth - mean, usual, typical)
    regressors = {
        "constant": np.ones(1),
        "level": smooth - zero,
        "detail": guess - smooth,
        "swell": smooth - slow,
        "region": regional - guess,
        "slope_east": slope_east,
        "slope_north": slope_north,
        "tendency": frame.change(weather.guess, 1),
        "slow_tendency": frame.change(weather.guess, 3),
        "spread": spread,
        **_by_age(frame, weather),
        **{name: values * (smooth if typical.is_speed else unit) for name, values in frame.terrain.items()},
        **frame.calendar,
        **further,
    }
    if typical.is_speed:
        regressors |= _in_strong_wind(regressors, smooth, unit)
    if frame.ramps:
        regressors |= _by_lead(frame, regressors | {"usual": mean - zero}, smooth - mean)

    level = typical.relative(smooth, mean, unit)
    unrest |= {
        "guess": level,
        "slow_guess": typical.relative(slow, mean, unit) - level,
        "regional_guess": typical.relative(regional, mean, unit) - level,
        "regional_spread": np.log1p(regional_spread / unit) - 0.2,
        "spread": np.where(spread > 0, np.log((spread / unit + 0.05) / 0.25), 0),
        **{f"from:{name}": further[name] / (smooth + unit / 2) for name in DIRECTION if name in further},
    }
    return Reading(np.where(np.isnan(guess), np.nan, zero), regressors, unrest, weather.age(frame.rows))


def newest_run_share(ages: Array, posterior: Posterior) -> float:
    """The weight that the block gives the newest run, where the plain mean gives one over their number."""
    named = dict(zip(posterior.terms, posterior.block, strict=True))
    if len(ages) < 2 or named.get("level", 0) <= 0:
        return 1.0
    shares = {name: 1 / np.exp((ages[0] - ages) / hours).sum() for name, hours in FADING_HOURS.items()}
    gain = sum(named.get(name, 0) * (share - 1 / len(ages)) for name, share in shares.items())
    return float(1 / len(ages) + gain / named["level"])


def _by_age(frame: Frame, weather: Weather) -> dict[str, Array]:
    """What discounting the older runs would add to their plain mean."""
    if len(weather.runs.ages) < 2:
        return {}
    gains = {name: (weather.by_age(hours) - weather.guess)[frame.rows] for name, hours in FADING_HOURS.items()}
    smooth = {name: frame.smooth(gain, 2) for name, gain in gains.items()}
    return smooth | {"fresh_detail": gains["recent"] - smooth["recent"]}


def _in_strong_wind(regressors: Mapping[str, Array], speed: Array, unit: float) -> dict[str, Array]:
    """A strong wind reaches the ground better than a light one, and more so from some sides."""
    strength = 2 * np.tanh(np.maximum(speed / unit - 1, 0) / 2)
    by_side = {f"strong_from:{name}": strength * regressors[name] for name in DIRECTION if name in regressors}
    return {"strong": strength * speed, **by_side}


def _by_lead(frame: Frame, regressors: Mapping[str, Array], anomaly: Array) -> dict[str, Array]:
    """Beyond the first day, trust in the forecast's anomaly fades. That leaves a learned climate."""
    return {
        **{f"fading:{lead}": ramp * anomaly for lead, ramp in frame.ramps.items()},
        **{f"later:{lead}": ramp for lead, ramp in frame.ramps.items()},
        **{f"far:{name}": frame.far * regressors[name] for name in FAR if name in regressors},
        **{f"far_daily:{name}": frame.far * regressors[name] for name in ("cos_1", "sin_1")},
    }


def _further(
    frame: Frame, model: str, weather: Weather, anomaly: Array, usual: Usual, typical: Typical
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The regressors from the other fields, for the guidance and for the scale. `anomaly` is the guess's."""
    regressors: dict[str, Array] = {}
    variable, unrest = typical.variable, {}
    fields = {name: values for name, values in weather.fields.items() if name not in (GUESS, variable.name)}
    if typical.is_speed:
        own = variable.height or 10
        for height in sorted(wind_heights([variable.name, *fields]), key=lambda one: -abs(np.log(one / own))):
            speed, east, north = (fields.pop(name, None) for name in wind_names(height))
            if east is not None and north is not None:
                regressors |= _direction(frame, east, north)  # the nearest height's comes last
            if speed is not None:
                mean, _ = usual.at(frame, model, wind_names(height).speed, speed)
                regressors[f"other_wind:{height}"] = frame.smooth(speed[frame.rows], 2) - mean
    for name, values in fields.items():
        mean, deviation = usual.at(frame, model, name, values)
        standard = np.clip((values - mean) / deviation, -WILDEST, WILDEST)
        regressors[f"predictor:{name}"] = unrest[f"predictor:{name}"] = standard[frame.rows]
        regressors[f"predictor_slope:{name}"] = standard[frame.rows] * anomaly
        regressors[f"predictor_change:{name}"] = frame.change(standard, 3)
    return regressors, unrest


def _direction(frame: Frame, eastward: Array, northward: Array) -> dict[str, Array]:
    """Speed times two harmonics of direction: a sheltered side, and a valley's axis. Local breezes add to one side."""
    u, v = eastward[frame.rows], northward[frame.rows]
    length = np.sqrt(u * u + v * v) + 1e-6
    terms = dict(zip(DIRECTION, (u, v, (u * u - v * v) / length, 2 * u * v / length), strict=True))
    pairs = product(DIRECTION[:2], ("cos_1", "sin_1"))
    return terms | {f"daily_from:{side}:{wave}": terms[side] * frame.calendar[wave] for side, wave in pairs}
