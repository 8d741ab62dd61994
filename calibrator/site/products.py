"""What a site publishes: each of its models for each of its variables."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from calibrator.core.naming import FIELD, store_name
from calibrator.core.variables import Variable
from calibrator.models.catalogue import MODELS, build_model
from calibrator.models.interface import Model
from calibrator.site.settings import Settings


@dataclass(frozen=True)
class Product:
    model_name: str
    variable: Variable
    settings: Settings

    @property
    def name(self) -> str:
        """Of its store and its state."""
        return store_name(self.model_name, self.variable)

    @property
    def field_name(self) -> str | None:
        """Of its store on the weather model's grid, if it has one."""
        wanted = self.model_name in self.settings.field.models and not self.variable.has_capacity
        return self.name + FIELD if wanted else None

    def model(self) -> Model:
        mcmc = self.settings.mcmc if self.settings.cycle.inference == "mcmc" else None
        return build_model(self.model_name, self.variable, self.settings.paper, mcmc)

    @property
    def learning_settings(self) -> dict[str, Any]:
        """All that shapes its state. Defaults are left out, so that a new setting does not outdate old state.

        Further weather models and predictors are not among them: a model takes those in as they come.
        """
        cycle, forecasts = self.settings.cycle, self.settings.forecasts
        shaping: dict[str, Any] = {
            "horizon_hours": cycle.horizon_hours,
            "latency_hours": forecasts.latency_hours,
            "max_lead_hours": forecasts.max_lead_hours,
            **cycle.model_dump(include={"step_hours"}, exclude_defaults=True),
        }
        if MODELS[self.model_name].from_paper:
            shaping |= {"inference": cycle.inference, **self.settings.paper.model_dump(exclude_defaults=True)}
        return shaping

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.learning_settings, sort_keys=True).encode()).hexdigest()[:12]


def products_of(settings: Settings, variable: Variable | None = None) -> list[Product]:
    """Of one variable, or of all."""
    variables = [variable] if variable else settings.cycle.targets
    return [Product(name, one, settings) for one in variables for name in settings.cycle.models_of(one)]


def stores_of(settings: Settings) -> dict[str, Product]:
    """By name: those of the stations, then those of the fields."""
    products = products_of(settings)
    return {one.name: one for one in products} | {one.field_name: one for one in products if one.field_name}
