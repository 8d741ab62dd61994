"""The parts of a forecast as rows of the queue. A column is called "regression/term", so rows outlast any change."""

from collections.abc import Mapping

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.belief import Part
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.names import by_name, names_in, stored
from calibrator.models.interface import State
from calibrator.models.waiting import Due, Queue

QUEUE = Queue()
OUTCOME = tuple(f"={field}" for field in Part._fields[2:])  # the columns after a part's terms


def advance(
    state: State, frame: Frame, fresh: Mapping[str, Part], observed: Array
) -> tuple[Due, dict[str, Part], State]:
    """What `observed` verifies, the same by regression, and what must still wait."""
    own = tuple(f"{name}/{column}" for name, part in fresh.items() for column in (*part.terms, *OUTCOME))
    before = names_in(state, "waiting_columns")
    old, *when = QUEUE.held({**QUEUE.start(observed.shape[1]), **state})
    new = set(before) - set(own)
    columns = (*own, *(name for at, name in enumerate(before) if name in new and not np.isnan(old[..., at]).all()))
    rows = by_name(np.dstack([array for part in fresh.values() for array in part[1:]]), own, columns, np.nan)
    queue = state if columns == before else QUEUE.holding(by_name(old, before, columns, np.nan), *when)
    due, queue = QUEUE.advance(queue, frame.where, rows, observed, frame.rows)

    places: dict[str, dict[str, int]] = {}
    for at, column in enumerate(columns):
        name, _, term = column.partition("/")
        places.setdefault(name, {})[term] = at
    parts = {}
    for name, place in places.items():
        outcome = [due.rows[..., place.pop(column)].copy() for column in OUTCOME]
        parts[name] = Part(tuple(place), due.rows.take(np.array(list(place.values()), np.intp), axis=-1), *outcome)
    return due, parts, {**queue, "waiting_columns": stored(columns)}
