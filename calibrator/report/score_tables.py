"""The result of `verify` as text for a terminal, as CSV and as JSON."""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from calibrator.core.variables import target
from calibrator.ingest.tables.ids import as_text
from calibrator.verify.datasets import RAW
from calibrator.verify.rules import BINS

LABELS = ["by", "group", "forecast"]
Columns = dict[str, tuple[str, str]]  # each score's heading and format
ACCURACY: Columns = {
    "crps": ("CRPS", ".4f"),
    "skill": ("skill", "+.1%"),
    "skill_interval": ("95% interval", "s"),
    "mae": ("MAE", ".3f"),
    "rmse": ("RMSE", ".3f"),
    "bias": ("bias", "+.3f"),
}
PERCENT: Columns = {
    f"{score}_percent": (ACCURACY[score][0], ACCURACY[score][1][:-2] + "2f")
    for score in ("crps", "mae", "rmse", "bias")
}
INTERVALS: Columns = {
    "coverage": ("90% covers", ".1%"),
    "below_05": ("below 5%", ".1%"),
    "above_95": ("above 95%", ".1%"),
    "above_99": ("above 99%", ".1%"),
    "interval_width": ("width", ".2f"),
    "interval_score": ("score", ".3f"),
}
SCENARIOS: Columns = {"energy_score": ("energy", ".4f"), "variogram_score": ("variogram", ".4f")}
BY_GROUP: Columns = {
    "pairs": ("pairs", ",d"),
    **{score: ACCURACY[score] for score in ("crps", "skill", "skill_interval", "bias")},
    "coverage": INTERVALS["coverage"],
}
BY_FORECAST: dict[str, Columns] = {  # the breakdowns that test calibration
    "level": {
        **{score: BY_GROUP[score] for score in ("pairs", "bias")},
        **{score: INTERVALS[score] for score in ("coverage", "below_05", "above_95", "above_99")},
    },
    "zero_probability": {
        "pairs": BY_GROUP["pairs"],
        "zero_forecast": ("mean probability", ".1%"),
        "zero_observed": ("share observed", ".1%"),
    },
}


def as_csv(scores: pd.DataFrame) -> str:
    rows = scores.reset_index()
    rows = rows.assign(**{label: as_text(rows[label]) for label in LABELS})
    return rows.to_csv(index=False, float_format="%.6g", lineterminator="\n")


def as_json(scores: pd.DataFrame) -> str:
    """What cannot be computed is null."""
    rows = [
        {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()}
        for row in scores.reset_index().to_dict("records")
    ]
    return json.dumps({**scores.attrs, "scores": rows}, indent=1, allow_nan=False) + "\n"


def as_table(scores: pd.DataFrame) -> str:
    rows = scores.reset_index()
    rows["skill_interval"] = [
        None if math.isnan(lower) else f"{lower:+.1%} to {upper:+.1%}"
        for lower, upper in zip(rows.skill_lower, rows.skill_upper, strict=True)
    ]
    rows.loc[rows.forecast == scores.attrs["reference"], ["skill", "skill_interval"]] = None
    overall = rows[rows.by == "all"]
    symbol = target(scores.attrs["variable"]).symbol
    events = {name: name.removeprefix("brier_") for name in scores.columns if name.startswith("brier_")}
    headings = {name: event if event.isalpha() else f"> {event} {symbol}" for name, event in events.items()}
    brier = {name: ("Brier " * (not place) + text, ".4f") for place, (name, text) in enumerate(headings.items())}
    pit = {f"pit_{number}": (f"{number / BINS:.1f}", ".1%") for number in range(1, BINS + 1)}
    parts = [
        _summary(overall, scores.attrs),
        _aligned(overall, {"forecast": ""}, ACCURACY),
        *([_aligned(overall, {"forecast": "% of capacity"}, PERCENT)] if "crps_percent" in overall else []),
        *(_aligned(overall, {"forecast": ""}, columns) for columns in (INTERVALS, brier | SCENARIOS)),
        _aligned(overall, {"forecast": "PIT up to"}, pit),
        *(
            _aligned(rows[rows.by == by], {"group": by, "forecast": "forecast"}, BY_FORECAST.get(by, BY_GROUP))
            for by in rows.by.unique()[1:]
        ),
    ]
    return "\n\n".join(parts) + "\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {"table": as_table, "csv": as_csv, "json": as_json}


def _summary(overall: pd.DataFrame, about: dict[Any, Any]) -> str:
    variable, reference, hours = target(about["variable"]), about["reference"], about.get("accumulation_hours")
    skill = f"Skill is the share of CRPS saved against {reference}." if reference else "For skill, name a --reference."
    lines = [
        f"{overall.pairs.iloc[0]:,} pairs in {about['cycles']:,} cycles, "
        f"{about['first_cycle']} to {about['last_cycle']} UTC.",
        f"Scores are of {variable.long_name}{f' over {hours} h' if hours else ''}, in {variable.symbol}.",
        skill + " nwp is the raw ensemble mean." * (RAW in overall.forecast.values),
        *(
            f"{name} lacks {missed:,} pairs, and is scored and compared on the rest."
            if name == RAW
            else f"{name} has no forecast for {missed:,} more pairs, which count for none."
            for name, missed in zip(overall.forecast, overall.missed, strict=True)
            if missed
        ),
    ]
    if reference and len(overall) > 1 and overall.skill_interval.isna().all():
        lines.append("The period is too short for intervals of skill.")
    if about.get("simulated"):
        lines.insert(0, "Simulated site: these scores are no evidence of skill.")
    return "\n".join(lines)


def _aligned(rows: pd.DataFrame, labels: dict[str, str], columns: Columns) -> str:
    """Labels to the left and numbers to the right, without the rows and columns that would be blank."""
    rows = rows.dropna(subset=list(columns), how="all")
    cells = [_padded([heading, *map(str, rows[label])], str.ljust) for label, heading in labels.items()]
    for score, (heading, style) in columns.items():
        if rows[score].notna().any():
            values = ["" if pd.isna(value) else format(value, style) for value in rows[score]]
            cells.append(_padded([heading, *values], str.rjust))
    return "\n".join("  ".join(line).rstrip() for line in zip(*cells, strict=True))


def _padded(cells: Sequence[str], justify: Callable[[str, int], str]) -> list[str]:
    width = max(map(len, cells))
    return [justify(cell, width) for cell in cells]
