"""The state that release 0.1.0 saved, in today's form. Its terms were fixed, and it knew one weather model."""

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.names import stored
from calibrator.models.adaptive.pending import OUTCOME, QUEUE
from calibrator.models.adaptive.recent import SURPRISE_HOURS
from calibrator.models.interface import LEADING, Outlook, State
from calibrator.models.paths import Paths, pack

TERMS = {
    "guidance": "constant level detail swell region slope_east slope_north tendency slow_tendency fresh recent older "
    "fresh_detail spread eastward northward axis_cos axis_sin elevation roughness sunshine "
    "cos_1 sin_1 cos_2 sin_2 cos_3 sin_3 cos_4 sin_4",
    "correction": "constant anomaly last_hour last_hour_lasting last_hours last_day last_week same_hour "
    "neighbours_hours neighbours_day observed_day",
    "scale": "constant level guess slow_guess regional_guess regional_spread spread first_hours lead cos sin surprise",
}


def carried_on(state: State, outlook: Outlook) -> State:
    """Any other state is returned as it is."""
    if "pending_leads" not in state:
        return state
    terms = {name: text.split() for name, text in TERMS.items()}
    errors, observed = state["station_errors"], state["station_observed"]
    # A station that has only just joined has zeros, and no windows.
    scores = np.where((errors == -128) | ~errors.any(1, keepdims=True), np.nan, errors / 32)
    hours = np.where(np.isnan(observed), np.nan, outlook.origin - np.arange(observed.shape[1])[::-1])
    heard = np.fmax.reduce(hours, axis=1)
    heard[np.isnan(heard) & (state["station_guidance_evidence"][:, 0] > 0)] = outlook.origin - observed.shape[1]
    return {
        **{key: array for key, array in state.items() if "pending" not in key and key != "station_errors"},
        **{f"{name}_terms": stored(own) for name, own in terms.items()},
        **_queue(state, outlook.origin, terms),
        **_paths(scores, outlook.origin).state,
        "weather_models": stored([LEADING]),
        "typical_sums": state["typical_sums"][None],
        "station_scores": pack(scores[:, -SURPRISE_HOURS:]),
        "station_heard": heard,
    }


def _queue(state: State, origin: int, terms: dict[str, list[str]]) -> State:
    ahead = state["pending_leads"]
    rows, ahead = state["station_pending"].swapaxes(0, 1)[ahead > 0], ahead[ahead > 0]
    *regressors, values = np.split(rows, np.cumsum([len(own) for own in terms.values()]), axis=-1)
    guidance, location, log_noise, noise, scale = np.moveaxis(values, -1, 0)
    settled = (noise / scale) ** 4
    outcomes = (
        (guidance, guidance, scale, np.ones_like(scale)),
        (location - guidance, location, scale, settled),
        (log_noise, location, scale, settled),
    )
    arrays = [array for own, outcome in zip(regressors, outcomes, strict=True) for array in (own, *outcome)]
    rows = np.dstack([*arrays, np.zeros_like(scale), location, scale, settled])
    terms = {**terms, "tail": []}
    columns = [f"{name}/{column}" for name, own in terms.items() for column in (*own, *OUTCOME)]
    # Their origin was not kept. Any that began no path will do.
    return {**QUEUE.holding(rows, origin + ahead, ahead + 1), "waiting_columns": stored(columns)}


def _paths(scores: Array, origin: int) -> Paths:
    """Each day of the one series of errors becomes a path."""
    days = scores.reshape(len(scores), -1, 24)[:, ::-1]
    return Paths(pack(days), origin - 24 * np.arange(1, days.shape[1] + 1), np.arange(1, 25))
