"""A small network with one hidden layer and a linear bypass, trained a few steps at a time by Adam."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Single
from calibrator.models.interface import State

RATE, MOMENTUM, SQUARES_MEMORY = 0.003, 0.9, 0.99
LONGEST_AVERAGE = 600  # steps
Batch = tuple[Single, Callable[[Single], Single]]  # inputs, and from their outputs to the gradient of the mean loss


@dataclass(frozen=True)
class Network:
    """Forecasts use a running average of the weights. An input that is always 1 serves as the bias."""

    inputs: int
    hidden: int
    outputs: int

    def start(self) -> State:
        """Its outputs are 0. The rows are the weights, their average, and Adam's two moments."""
        return {"network": np.pad(self._prior[None], ((0, 3), (0, 0))), "network_steps": np.zeros(1, np.int64)}

    def __call__(self, state: State, inputs: Single) -> Single:
        first, second, bypass = self._layers(state["network"][1])
        return np.maximum(inputs @ first, 0) @ second + inputs @ bypass

    def gradient(self, weights: Single, batch: Batch) -> Single:
        (first, second, bypass), (inputs, loss_gradient) = self._layers(weights), batch
        hidden = np.maximum(inputs @ first, 0)
        outer = loss_gradient(hidden @ second + inputs @ bypass)
        inner = outer @ second.T * (hidden > 0)
        return np.concatenate([(inputs.T @ inner).ravel(), (hidden.T @ outer).ravel(), (inputs.T @ outer).ravel()])

    def train(self, state: State, batches: Iterable[Batch], penalty: float) -> State:
        """The penalty draws the weights toward those of `start`."""
        rows, steps, prior = state["network"].copy(), int(state["network_steps"][0]), self._prior
        weights, average, momentum, squares = rows
        for batch in batches:
            steps += 1
            gradient = self.gradient(weights, batch) + penalty * (weights - prior)
            momentum += (1 - MOMENTUM) * (gradient - momentum)
            squares += max(1 - SQUARES_MEMORY, 1 / steps) * (gradient**2 - squares)
            weights -= RATE * momentum / (np.sqrt(squares) + 1e-7)
            average += (weights - average) / min(1 + steps / 8, LONGEST_AVERAGE)
        return {"network": rows, "network_steps": np.array([steps])}

    @cached_property
    def _prior(self) -> Single:
        first = np.random.default_rng(0).normal(size=self.inputs * self.hidden) / np.sqrt(self.inputs)
        return np.pad(first, (0, (self.hidden + self.inputs) * self.outputs)).astype(np.float32)

    def _layers(self, weights: Single) -> tuple[Single, Single, Single]:
        first, rest = (
            weights[: self.inputs * self.hidden],
            weights[self.inputs * self.hidden :].reshape(-1, self.outputs),
        )
        return first.reshape(self.inputs, -1), rest[: self.hidden], rest[self.hidden :]
