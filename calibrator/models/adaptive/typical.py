"""A block's typical values. They free every prior and regressor of the variable's units and the site's windiness."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.variables import Variable
from calibrator.models.adaptive.names import Names, by_name, names_in, remembered, stored
from calibrator.models.interface import Outlook, State
from calibrator.models.window import first_hours

LEAST_SPEED = 0.5  # m/s
UNITS_IN_RANGE = 30  # of a variable without a zero; for temperature, that makes a unit of 5 K
FAR_BELOW = -1e9
MEMORY_DAYS = 60.0
SPARE_MODELS = 4  # no longer listed, and kept for their return


@dataclass(frozen=True)
class Typical:
    variable: Variable
    models: Names  # the weather models that are known
    sums: Array  # (model, 4), discounted: of 1, its forecast, the observation, and 1 unless that is a calm
    current: Mapping[str, float]  # each one's mean in the outlook, which stands in until something has been observed

    @classmethod
    def of(cls, state: State, outlook: Outlook, guesses: Mapping[str, Array], variable: Variable) -> "Typical":
        before = names_in(state, "weather_models")
        listed = [name for name in outlook.weather if name in before or name in guesses]
        models = remembered(listed, before, SPARE_MODELS)
        sums = by_name(state.get("typical_sums", np.zeros((0, 4))), before, models, axis=0)
        current = {name: np.nansum(guess) / max(np.isfinite(guess).sum(), 1) for name, guess in guesses.items()}
        return cls(variable, models, sums, current)

    @property
    def state(self) -> State:
        return {"weather_models": stored(self.models), "typical_sums": self.sums}

    @property
    def is_speed(self) -> bool:
        return self.variable.zero_below is not None

    @property
    def calm(self) -> float:
        """Smaller values are censored."""
        return self.variable.zero_below or FAR_BELOW

    @cached_property
    def mean_observed(self) -> float:
        pairs, _, observed, _ = self.sums.sum(0)
        return float(observed / pairs if pairs else np.mean(list(self.current.values())))

    @cached_property
    def observed(self) -> float:
        """The unit of the observations. It leaves calms aside, which would hide how far the speed ranges."""
        pairs, _, observed, not_calm = self.sums.sum(0)
        return self._unit(observed / max(not_calm, 1) if pairs else self.mean_observed)

    @property
    def noise(self) -> float:
        """A first guess of the errors' scale."""
        return 0.4 + 0.25 * self.observed

    def pairs(self, model: str) -> float:
        return float(self.sums[self.models.index(model), 0])

    def forecast(self, model: str) -> float:
        """The unit of a weather model's guess."""
        pairs, forecast = self.sums[self.models.index(model), :2] if model in self.models else (0, 0)
        return self._unit(forecast / pairs if pairs else self.current.get(model, self.observed))

    def relative(self, values: Array, usual: Array, unit: float) -> Array:
        """How high they are, as a pure number that is near 0 in usual weather."""
        if self.is_speed:
            return np.log((np.maximum(values, 0) / unit + 0.5) / 1.5)
        return np.tanh((values - usual) / unit / 2) / 2

    def learn(self, guesses: Mapping[str, Array], observed: Array) -> Array:
        """The next `sums`."""
        sums = self.sums.copy()
        for name, guess in guesses.items():
            forecast, at = first_hours(guess, len(observed)), self.models.index(name)
            paired = np.isfinite(forecast + observed)
            new = paired.sum(), forecast[paired].sum(), observed[paired].sum(), (observed[paired] >= self.calm).sum()
            sums[at] = np.exp(-paired.any(1).sum() / 24 / MEMORY_DAYS) * sums[at] + new
        return sums

    def _unit(self, mean: float) -> float:
        return float(max(mean, LEAST_SPEED) if self.is_speed else np.ptp(self.variable.plausible) / UNITS_IN_RANGE)
