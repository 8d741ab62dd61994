"""What the user may set, and what tells the six models apart."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from calibrator.core.errors import SettingsError
from calibrator.core.section import Section
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.paper.families import HABITS, Habits, habits_of

PAPER_MODELS = ("mos", "gop", "semos", "dmos", "dgop", "stemos")
PARAMETERS = ("lambda", "phi", "beta0", "beta1")
LONGEST_WINDOW = 8784
Discount = Annotated[float, Field(ge=0.8, le=1)]


class PaperSettings(Section):
    """The site file's `[paper]` table. Discounts and the window are those of hourly wind: see `Variant.named`."""

    trend_discount: Discount = 0.99
    seasonal_discount: Discount = 0.95
    variance_discount: Discount = 0.99
    window_hours: int = Field(240, ge=24, le=LONGEST_WINDOW)
    calm_threshold: float = Field(0.05, gt=0, le=5)  # unless it is set, the variable's own counts


class McmcSettings(Section):
    """The site file's `[mcmc]` table. `iterations` is for each chain, and includes the burn-in."""

    iterations: int = Field(12_500, ge=1, le=1_000_000)
    burn_in: int = Field(500, ge=0)
    thin: int = Field(5, ge=1)
    chains: int = Field(2, ge=1, le=64)

    @property
    def kept(self) -> int:
        """Draws of each chain."""
        return (self.iterations - self.burn_in) // self.thin

    @model_validator(mode="after")
    def _keeps_draws(self) -> Self:
        if self.kept < 10:
            raise ValueError(f"iterations must be at least burn_in + 10 × thin = {self.burn_in + 10 * self.thin}")
        return self


class Variant(PaperSettings):
    """One row of the paper's Table 1. A discount that the model does not have is 1."""

    dynamic: bool
    spatial: bool  # errors correlate as exp(−φ d)
    spread: bool  # the variance is β0 + β1 S²
    family: Family

    @property
    def habits(self) -> Habits:
        return HABITS[self.family]

    @property
    def fading(self) -> float:
        """The hourly discount under which readings are as old on average as in the window."""
        return 1 - 2 / self.window_hours

    @property
    def parameters(self) -> tuple[str, ...]:
        has = (True, self.spatial, True, self.spread)
        return tuple(name for name, present in zip(PARAMETERS, has, strict=True) if present)

    @classmethod
    def named(cls, name: str, settings: PaperSettings, variable: Variable = WIND) -> "Variant":
        """For a sum, a step takes the place of an hour. Most steps are dry and say little, so memory is longer."""
        if name not in PAPER_MODELS:
            raise SettingsError(f"{name!r} is not one of the paper's models; choose from {', '.join(PAPER_MODELS)}")
        dynamic, memory = name in ("dmos", "dgop", "stemos"), habits_of(variable).memory
        assert variable.family
        assert variable.zero_below
        calm = settings.calm_threshold if "calm_threshold" in settings.model_fields_set else variable.zero_below
        return cls(
            dynamic=dynamic,
            spatial=name not in ("mos", "dmos"),
            spread=name in ("semos", "stemos"),
            family=variable.family,
            trend_discount=settings.trend_discount ** (1 / memory) if dynamic else 1,
            seasonal_discount=settings.seasonal_discount ** (1 / memory) if dynamic else 1,
            variance_discount=settings.variance_discount ** (1 / memory) if name == "dgop" else 1,
            window_hours=min(settings.window_hours * memory, LONGEST_WINDOW),
            # Readings are stored in single precision, and one that equals the threshold is a calm.
            calm_threshold=max(calm, float(np.float32(calm))),
        )
