"""The models by name. Nothing else in the cycle knows one from another."""

import hashlib
import json
from typing import Any

from calibrator.models.adaptive import Adaptive
from calibrator.models.climatology import Climatology
from calibrator.models.emos import Emos
from calibrator.models.interface import Model
from calibrator.models.paper import PAPER_MODELS, paper_model
from calibrator.models.raw import Raw
from calibrator.site.settings import Settings


def build_model(name: str, settings: Settings) -> Model:
    if name in PAPER_MODELS:
        return paper_model(name, settings.paper, settings.mcmc if settings.cycle.inference == "mcmc" else None)
    others: dict[str, Model] = {"adaptive": Adaptive(), "emos": Emos(), "climatology": Climatology(), "raw": Raw()}
    return others[name]


def learning_settings(name: str, settings: Settings) -> dict[str, Any]:
    """All that shapes a model's state. Defaults are left out, so that a new setting does not outdate old state."""
    shaping: dict[str, Any] = {
        "horizon_hours": settings.cycle.horizon_hours,
        "latency_hours": settings.forecasts.latency_hours,
        "max_lead_hours": settings.forecasts.max_lead_hours,
    }
    if name in PAPER_MODELS:
        shaping |= {"inference": settings.cycle.inference, **settings.paper.model_dump(exclude_defaults=True)}
    return shaping


def fingerprint(name: str, settings: Settings) -> str:
    return hashlib.sha256(json.dumps(learning_settings(name, settings), sort_keys=True).encode()).hexdigest()[:12]
