"""The regressors of the location and of the log scale. They share one regression, since censoring ties them."""

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.adaptive.regression import Regression, Regressors, Term
from calibrator.models.rain.signs import Columns

FADING_HOURS = 120.0
FLOOD = 3.0  # about 6 mm; beyond it the amount may have another slope
SCALE = "scale_"  # begins the names of the log scale's terms
YEAR_HOURS = 8765.82

REGRESSION = Regression(
    "rain",
    {
        "constant": Term(0.5, 0.15, expected=-0.9),
        "amount": Term(0.25, 0.15, expected=0.8),
        "onset": Term(0.3, 0.08, expected=0.4),
        "flood": Term(0.15, 0.02),
        "wet": Term(0.3, 0.05),
        "spread": Term(0.2, 0.03),
        "older": Term(0.2, 0.03, expected=0.2),
        "near": Term(0.25, 0.03, expected=0.2),
        "wide": Term(0.2, 0.03),
        "earlier": Term(0.15, 0.03),
        "region": Term(0.3, 0.05, expected=0.2),
        "latest": Term(0.3, 0.03),
        "fading": Term(0.3, 0.05),
        "fading_amount": Term(0.25, 0.04, expected=-0.1),
        "fading_detail": Term(0.2, 0.02),
        "year": Term(0.07, 0.04),
        "year_amount": Term(0.03, 0.02),
        "year_fading": Term(0.1, 0.04),
        "day": Term(0.12, 0.05),
        "day_amount": Term(0.06, 0.03),
        "model": Term(0.2, 0.05),
        "model_fading": Term(0.15, 0.02),
        "absent": Term(0.15, 0.02),
        "absent_amount": Term(0.15, 0.02, expected=-0.03),
        "predictor": Term(0.05, 0.02),
        "scale_constant": Term(0.4, 0.15, expected=-0.8),
        "scale_level": Term(0.2, 0.04, expected=0.2),
        "scale_spread": Term(0.25, 0.03, expected=0.3),
        "scale_wet": Term(0.15, 0.02),
        "scale_fading": Term(0.3, 0.03, expected=0.3),
        "scale_fading_level": Term(0.15, 0.02),
        "scale_year": Term(0.1, 0.03),
        "scale_day": Term(0.1, 0.03),
        "scale_absent": Term(0.15, 0.02, expected=0.05),
        "scale_predictor": Term(0.03, 0.01),
    },
)


def regressors(
    signs: dict[str, Array], hours: NDArray[np.int64], leads: NDArray[np.int64], sites: Sites, columns: Columns
) -> Regressors:
    """For rows at these hours and leads. With lead, the amount's weight can fade and the seasons' can grow."""
    amount = signs["amount"]
    onset = np.sqrt(amount)  # the first millimetre says more than the tenth
    level = np.log1p(2 * onset)  # the scale grows as a power of the amount
    fading = 1 - np.exp(-(leads[:, None] + signs["age"]) / FADING_HOURS)
    solar = 2 * np.pi / 24 * (hours[:, None] % 24) + np.radians(sites.longitude)
    season = 2 * np.pi / YEAR_HOURS * hours[:, None]
    terms = {name: signs[name] for name in ("amount", "wet", "spread", "older", "near", "wide", "earlier", "region")}
    terms |= {"constant": np.ones(1), "onset": onset, "latest": signs["latest"], "flood": np.maximum(amount - FLOOD, 0)}
    for order, share in (("linear", fading), ("late", fading**3)):
        terms |= {f"fading:{order}": share, f"fading_amount:{order}": share * amount}
        terms |= {f"scale_fading:{order}": share}
    terms |= {f"fading_detail:{name}": fading * signs[name] for name in ("older", "near")}
    terms |= {"scale_constant": np.ones(1), "scale_level": level, "scale_fading_level": fading * level}
    terms |= {"scale_spread": np.log(signs["spread"] + 0.2) + 0.7, "scale_wet": signs["wet"]}
    for name, wave in (("cos", np.cos), ("sin", np.sin)):
        year, day = wave(season), wave(solar)
        terms |= {f"year:{name}": year, f"year_amount:{name}": year * amount, f"scale_year:{name}": year}
        terms |= {f"year_fading:{name}": fading * year, f"year_fading:{name}_2": fading**2 * wave(2 * season)}
        terms |= {f"day:{name}": day, f"day:{name}_2": wave(2 * solar)}
        terms |= {f"day_amount:{name}": day * amount, f"scale_day:{name}": day}
    for column in columns.names:
        kind, _, name = column.partition(":")
        values = signs.get(column, np.full(1, np.nan))
        if kind == "model":
            absent = (np.isnan(values) & np.isfinite(amount)).astype(float)
            terms |= {column: values, f"model_fading:{name}": fading * values}
            terms |= {f"absent:{name}": absent, f"absent_amount:{name}": absent * amount}
            terms |= {f"scale_absent:{name}": absent}
        elif kind == "predictor":
            terms |= dict.fromkeys((column, SCALE + column), columns.standardised(column, values))
    return terms
