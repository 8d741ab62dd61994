"""The work on one block, as pure functions that any worker may run, and run twice."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.interface import PER_STATION, Model, Outlook, Prediction, Sampled, State
from calibrator.store.schema import LEVELS
from calibrator.store.state import Checkpoint

Result = TypeVar("Result")


class Runner(Protocol):
    """Runs tasks, here or on a cluster. A task that fails yields its exception, and the others go on."""

    def __call__(self, tasks: Sequence[Callable[[], Result]]) -> list[Result | Exception]: ...


def run_here(tasks: Sequence[Callable[[], Result]]) -> list[Result | Exception]:
    results: list[Result | Exception] = []
    for task in tasks:
        try:
            results.append(task())
        except Exception as error:
            results.append(error)
    return results


@dataclass(frozen=True)
class Step:
    outlook: Outlook
    observed: Array | None  # (hour, station), from the outlook's origin to the next; None at the last origin

    def __reduce__(self) -> tuple[Any, ...]:
        """The bulk of a step came from the archive as float32, so it travels to a worker as that."""
        narrow = _with_precision(self.outlook, self.observed, np.float32)
        return _with_precision, (narrow.outlook, narrow.observed, np.float64)


def _with_precision(outlook: Outlook, observed: Array | None, dtype: type) -> Step:
    archived: dict[str, Any] = {
        name: getattr(outlook, name).astype(dtype) for name in ("runs", "eastward", "northward")
    }
    return Step(replace(outlook, **archived), None if observed is None else observed.astype(dtype))


@dataclass(frozen=True)
class Snapshot:
    """One model on one block at one origin: enough to forecast anywhere."""

    state: State
    outlook: Outlook


@dataclass(frozen=True)
class BlockForecast:
    observation_counts: NDArray[np.int64]
    last_observed: NDArray[np.int64]
    values: dict[str, NDArray[np.float32]] = field(
        default_factory=dict
    )  # empty until a sampled model's chains have run
    parameters: dict[str, float] = field(default_factory=dict)
    snapshot: Snapshot | None = None


@dataclass(frozen=True)
class Advance:
    latest: Checkpoint | None  # None once the last origin is reached
    kept: Checkpoint | None
    forecasts: dict[int, BlockForecast]


def begin(model: Model, sites: Sites, hour: int) -> Checkpoint:
    never = np.zeros(len(sites), dtype=np.int64)
    return Checkpoint(hour, model.start(sites), sites.ids, never, never)


def admit(model: Model, sites: Sites, saved: Checkpoint) -> Checkpoint:
    """The checkpoint for `sites`: known stations keep what they have learned, and the others get their block's."""
    if np.array_equal(saved.stations, sites.ids):
        return saved
    fresh = begin(model, sites, saved.hour)
    _, here, there = np.intersect1d(sites.ids, saved.stations, return_indices=True)

    def carried(new: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
        rows = new.copy()
        rows[here] = old[there]
        return rows

    state = {
        name: carried(fresh.state[name], old) if name.startswith(PER_STATION) else old
        for name, old in saved.state.items()
    }
    counts = carried(fresh.observation_counts, saved.observation_counts)
    return Checkpoint(saved.hour, state, sites.ids, counts, carried(fresh.last_observed, saved.last_observed))


def advance(
    model: Model,
    checkpoint: Checkpoint,
    steps: Sequence[Step],
    *,
    forecast_at: Collection[int],
    keep_at: int | None,
    members: int,
    snapshots: bool,
) -> Advance:
    """Go through the steps, forecasting at some origins and keeping the checkpoint of one."""
    checkpoint = admit(model, steps[0].outlook.sites, checkpoint)
    kept, forecasts = None, {}
    for step in steps:
        if checkpoint.hour == keep_at:
            kept = checkpoint
        if checkpoint.hour in forecast_at:
            snapshot = Snapshot(checkpoint.state, step.outlook)
            forecast = BlockForecast(checkpoint.observation_counts, checkpoint.last_observed, snapshot=snapshot)
            forecasts[checkpoint.hour] = (
                forecast if isinstance(model, Sampled) else complete(model, forecast, members, snapshots)
            )
        if step.observed is None:
            return Advance(None, kept, forecasts)
        checkpoint = _learn(model, checkpoint, step.outlook, step.observed)
    return Advance(checkpoint, kept, forecasts)


def complete(model: Model, forecast: BlockForecast, members: int, snapshots: bool) -> BlockForecast:
    """Predict from the forecast's snapshot, which is then dropped unless wanted."""
    assert forecast.snapshot is not None
    outlook = forecast.snapshot.outlook
    prediction = model.forecast(forecast.snapshot.state, outlook, asked_levels(members), members)
    return replace(
        forecast,
        values=published_values(prediction, outlook, members),
        parameters={name: float(value) for name, value in prediction.parameters.items() if np.isfinite(value)},
        snapshot=forecast.snapshot if snapshots else None,
    )


def asked_levels(members: int) -> Array:
    return np.union1d(LEVELS, _member_levels(members))


def published_values(prediction: Prediction, outlook: Outlook, members: int) -> dict[str, NDArray[np.float32]]:
    """Scenarios are the distribution's own quantiles, dealt to the members in the order of the model's draws."""
    check_whole(prediction, outlook)
    levels = asked_levels(members)
    quantiles = prediction.quantiles.astype(np.float32)
    scenarios = np.empty(prediction.draws.shape, dtype=np.float32)
    order = np.argsort(prediction.draws, axis=-1, kind="stable")
    np.put_along_axis(scenarios, order, quantiles[..., np.searchsorted(levels, _member_levels(members))], axis=-1)
    values = {
        "wind_speed_quantile": quantiles[..., np.searchsorted(levels, LEVELS)],
        "wind_speed_member": scenarios,
        "wind_speed_mean": prediction.mean.astype(np.float32),
        "calm_probability": prediction.zero_probability.astype(np.float32),
    }
    for array in values.values():
        array[np.isnan(outlook.mean)] = np.nan
    return values


def check_whole(prediction: Prediction, outlook: Outlook) -> None:
    covered = np.isfinite(outlook.mean)
    quantiles, calm = prediction.quantiles[covered], prediction.zero_probability[covered]
    if not (np.isfinite(quantiles).all() and np.isfinite(prediction.mean[covered]).all()):
        raise ArithmeticError("the forecast is not finite")
    if (quantiles[:, 0] < 0).any() or (quantiles[:, 1:] < quantiles[:, :-1]).any():
        raise ArithmeticError("the forecast's quantiles are negative or cross")
    if not ((calm >= 0) & (calm <= 1)).all():
        raise ArithmeticError("the probability of a calm is not between 0 and 1")


def _member_levels(members: int) -> Array:
    return (np.arange(members) + 0.5) / members


def _learn(model: Model, checkpoint: Checkpoint, outlook: Outlook, observed: Array) -> Checkpoint:
    # An observation teaches only beside a forecast of it.
    taught = np.isfinite(observed[: len(outlook.mean)] + outlook.mean[: len(observed)])
    hours = checkpoint.hour + 1 + np.arange(len(observed))
    return Checkpoint(
        int(hours[-1]),
        model.update(checkpoint.state, outlook, observed),
        checkpoint.stations,
        checkpoint.observation_counts + taught.sum(axis=0),
        np.maximum(checkpoint.last_observed, np.where(np.isfinite(observed), hours[:, None], 0).max(axis=0)),
    )
