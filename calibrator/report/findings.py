"""The health of a cycle and of its inputs, in words."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from calibrator.core.hours import format_hour, parse_hour
from calibrator.core.naming import FIELD, store_name
from calibrator.engine.forecasts import COLD_START_OBSERVATIONS
from calibrator.operation.health import failures_of
from calibrator.report.material import Material, Sources
from calibrator.store.schema import Quality

MOST_SHOWN = 12
FLAGS = {
    Quality.STALE_RUN: "Forecast from a run that is over a day late",
    Quality.COLD_START: f"Still learning: fewer than {COLD_START_OBSERVATIONS} observations",
    Quality.NO_RECENT_OBSERVATIONS: "No accepted observation for a day",
    Quality.NO_FORECAST: "Hours that no run covers",
    Quality.MODEL_FAILED: "The model failed",
    Quality.INTERPOLATED_IN_TIME: "Hours between the run's steps",
    Quality.UNOBSERVED_SITE: "Never observed: forecast from the other stations",
    Quality.WEATHER_MODEL_MISSING: "A weather model is missing or late: the forecast rests on the others",
    Quality.BROKEN_RUN: "Some of a weather model's newest run was nonsense, and was left out",
    Quality.OUT_OF_SCALE: "Readings far from the weather models: check their units",
    Quality.EXPIRED: "The values were dropped for their age",
}


@dataclass(frozen=True)
class Findings:
    faults: list[str]
    warnings: list[str]
    runs: list[int]  # their starts, newest first
    weather_models: dict[str, list[int]]  # the same for each, if there are several
    observations: dict[str, int]
    flagged: dict[str, int]  # how many stations, by meaning
    code_version: str


def without_implied(flags: np.ndarray) -> np.ndarray:
    """Less the flags that go without saying at an unobserved site."""
    own, implied = flags.astype(int), (Quality.COLD_START | Quality.NO_RECENT_OBSERVATIONS).value
    return np.where(own & Quality.UNOBSERVED_SITE.value, own & ~implied, own)


def examine(sources: Sources, material: Material) -> Findings:
    provenances = {name: json.loads(history.provenance.values[-1]) for name, history in material.histories.items()}
    leading = next(iter(provenances.values()))
    health = sources.health if sources.health.get("origin") == format_hour(material.origin) else {}
    flags = np.bitwise_or.reduce(without_implied(material.flags.to_numpy()), axis=1)
    flagged = {flag: np.count_nonzero(flags & flag.value) for flag in FLAGS}

    faults = list(_faults(sources, material.origin, provenances, health.get("failures", {})))
    if not leading["observations"]["stations_reporting"]:
        faults.append(f"No station reported {material.variable.name} in the day before this cycle.")
    warnings = list(health.get("problems", []))
    if flagged[Quality.STALE_RUN]:
        warnings.insert(0, "A model run is missing, so older runs stand in for it.")
    models = {name: list(map(parse_hour, runs)) for name, runs in leading.get("weather_models", {}).items()}
    warnings[:0] = [f"The weather model {name} has no run for this cycle." for name in models if not models[name]]
    return Findings(
        _shortened(faults),
        _shortened(warnings),
        [parse_hour(run) for run in leading["runs"]],
        models,
        leading["observations"],
        {FLAGS[flag]: int(count) for flag, count in flagged.items() if count},
        leading["code_version"],
    )


def _faults(
    sources: Sources, origin: int, provenances: dict[str, Any], recorded: dict[str, list[str]]
) -> Iterator[str]:
    own_name = partial(store_name, variable=sources.variable)
    stores = {own_name(model): store for model, store in sources.stores.items()}
    fields = {own_name(model) + FIELD: store for model, store in sources.field_stores.items()}
    provenances = {own_name(model): provenance for model, provenance in provenances.items()}
    for name, store in {**stores, **fields, **sources.others}.items():
        own = failures_of(provenances[name]) if name in provenances else []
        yield from (f"{name} failed: {cause}" for cause in dict.fromkeys([*own, *recorded.get(name, [])]))
        if origin not in store.origins and not (store.origins and store.origins[0] > origin):
            yield f"{name} lacks this cycle."


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_SHOWN
    return lines if more <= 1 else [*lines[:MOST_SHOWN], f"… and {more} more."]
