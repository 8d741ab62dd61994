"""The work on one block, as pure functions that any worker may run, and run twice."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Single
from calibrator.core.sites import Sites
from calibrator.core.variables import Variable
from calibrator.engine.ensemble import Stock
from calibrator.engine.plausibility import add_pairs, check_whole
from calibrator.models.interface import PER_STATION, Model, Outlook, Prediction, Sampled, State
from calibrator.store.schema import LEVELS
from calibrator.store.state import Checkpoint, Packed

Result = TypeVar("Result")


class Runner(Protocol):
    """Runs tasks, here or on a cluster. A task that fails yields its exception, and the others go on."""

    def __call__(self, tasks: Iterable[Callable[[], Result]]) -> list[Result | Exception]: ...


def run_here(tasks: Iterable[Callable[[], Result]]) -> list[Result | Exception]:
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
    companions: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Stretch:
    """A block's steps, assembled as they are taken."""

    stock: Stock
    readings: Mapping[int, tuple[Array | None, Mapping[str, Array]]]  # by origin: a step's `observed` and `companions`

    def __iter__(self) -> Iterator[Step]:
        return (Step(self.stock.ensemble(origin).outlook, *own) for origin, own in self.readings.items())


@dataclass(frozen=True)
class Snapshot:
    """One model on one block at one origin: enough to forecast anywhere."""

    state: State
    outlook: Outlook


@dataclass(frozen=True)
class BlockForecast:
    observation_counts: NDArray[np.int64]
    last_observed: NDArray[np.int64]
    recent_sums: Array
    values: dict[str, Single] = field(default_factory=dict)  # empty until a sampled model's chains have run
    parameters: dict[str, float] = field(default_factory=dict)
    snapshot: Snapshot | None = None


@dataclass(frozen=True)
class Advance:
    latest: Checkpoint | None  # None once the last origin is reached
    kept: Checkpoint | None
    forecasts: dict[int, BlockForecast]


def begin(model: Model, sites: Sites, hour: int) -> Checkpoint:
    never = np.zeros(len(sites), dtype=np.int64)
    return Checkpoint(hour, model.start(sites), sites.ids, never, never, np.zeros((len(sites), 3)))


def admit(model: Model, sites: Sites, saved: Checkpoint) -> Checkpoint:
    """The checkpoint for `sites`: known stations keep what they have learned, and the others get their block's."""
    if np.array_equal(saved.stations, sites.ids):
        return saved
    fresh = begin(model, sites, saved.hour)
    _, here, there = np.intersect1d(sites.ids, saved.stations, return_indices=True)

    def carried(new: NDArray[Any] | None, old: NDArray[Any]) -> NDArray[Any]:
        rows = np.full((len(sites), *old.shape[1:]), np.nan if old.dtype.kind == "f" else 0, old.dtype)
        if new is not None and new.shape == rows.shape:
            rows[:] = new
        rows[here] = old[there]
        return rows

    state = {
        name: carried(fresh.state.get(name), old) if name.startswith(PER_STATION) else old
        for name, old in saved.state.items()
    }
    return Checkpoint(saved.hour, state, sites.ids, *map(carried, _record(fresh), _record(saved)))


def advance(
    model: Model,
    checkpoint: Checkpoint,
    steps: Iterable[Step],
    *,
    forecast_at: Collection[int],
    keep_at: int | None,
    members: int,
    snapshots: bool,
) -> Advance:
    """Go through the steps, forecasting at some origins and keeping the checkpoint of one."""
    checkpoint = replace(checkpoint, state=dict(checkpoint.state))
    kept, forecasts = None, {}
    for step in steps:
        checkpoint = admit(model, step.outlook.sites, checkpoint)
        if checkpoint.hour == keep_at:
            kept = replace(checkpoint, state=Packed.of(checkpoint.state))
        if checkpoint.hour in forecast_at:
            snapshot = Snapshot(checkpoint.state, step.outlook)
            forecast = BlockForecast(*_record(checkpoint), snapshot=snapshot)
            forecasts[checkpoint.hour] = (
                forecast if isinstance(model, Sampled) else complete(model, forecast, members, snapshots)
            )
        if step.observed is None:
            return Advance(None, kept, forecasts)
        checkpoint = _learn(model, checkpoint, replace(step.outlook, companions=step.companions), step.observed)
    return Advance(checkpoint, kept, forecasts)


def complete(model: Model, forecast: BlockForecast, members: int, snapshots: bool) -> BlockForecast:
    """Predict from the forecast's snapshot, which is then dropped unless wanted."""
    assert forecast.snapshot is not None
    outlook = forecast.snapshot.outlook
    prediction = model.forecast(forecast.snapshot.state, outlook, asked_levels(members), members)
    return replace(
        forecast,
        values=published_values(prediction, outlook, members, model.variable),
        parameters={name: float(value) for name, value in prediction.parameters.items() if np.isfinite(value)},
        snapshot=forecast.snapshot if snapshots else None,
    )


def asked_levels(members: int) -> Array:
    return np.union1d(LEVELS, _member_levels(members))


def published_values(prediction: Prediction, outlook: Outlook, members: int, variable: Variable) -> dict[str, Single]:
    """Scenarios are the distribution's own quantiles, dealt to the members in the order of the model's draws."""
    check_whole(prediction, outlook, variable)
    levels, leads = asked_levels(members), outlook.published
    quantiles = prediction.quantiles[leads].astype(np.float32)
    order = np.argsort(prediction.draws[leads], axis=-1, kind="stable")
    scenarios = np.empty(order.shape, dtype=np.float32)
    np.put_along_axis(scenarios, order, quantiles[..., np.searchsorted(levels, _member_levels(members))], axis=-1)
    values = {
        "quantile": quantiles[..., np.searchsorted(levels, LEVELS)],
        "member": scenarios,
        "mean": prediction.mean[leads].astype(np.float32),
    }
    if variable.zero_below is not None:
        values["zero"] = prediction.zero_probability[leads].astype(np.float32)
    for array in values.values():
        array[np.isnan(outlook.mean[leads])] = np.nan
    return values


def _record(checkpoint: Checkpoint) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """What is kept of each station's observations, whatever the model."""
    return checkpoint.observation_counts, checkpoint.last_observed, checkpoint.recent_sums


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
        add_pairs(checkpoint.recent_sums, outlook.mean[: len(observed)], observed[: len(outlook.mean)]),
    )
