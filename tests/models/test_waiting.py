from dataclasses import replace

import numpy as np
import pytest

from calibrator.models.waiting import Queue
from tests.models.histories import outlook_of, scattered

SITES = scattered(2)


def issued(origin, horizon, step=1):
    """An outlook, and rows that say where they came from."""
    outlook = outlook_of(SITES, origin, np.ones((horizon, 2)), step_hours=step)
    return outlook, np.dstack(np.broadcast_arrays(float(origin), outlook.hours[:, None], np.arange(2)))


def readings(origin, hours):
    return origin + np.arange(1, hours + 1)[:, None] + [0, 0.5]


@pytest.mark.parametrize(
    ("gaps", "horizon", "step"), [([12], 24, 1), ([5, 30, 1], 72, 1), ([24], 120, 24), ([48], 9, 1)]
)
def test_every_published_forecast_comes_due_once_beside_its_reading(gaps, horizon, step):
    queue, origin, seen, expected = Queue(), 1000, [], set()
    state = queue.start(2)
    for gap in gaps * 12:
        due, state = queue.advance(state, *issued(origin, horizon, step), readings(origin, gap))
        np.testing.assert_array_equal(due.observed, due.rows[..., 1] + due.rows[..., 2] / 2)
        np.testing.assert_array_equal(due.rows[:, 0, :2].T, [due.hours - due.leads, due.hours])
        assert len(queue.held(state)[0]) <= horizon**2 / (2 * min(gaps) * step)
        seen += [(hour, lead) for hour, lead in zip(due.hours, due.leads, strict=True) if lead % step == 0]
        expected |= {(origin + lead, lead) for lead in range(step, horizon + 1, step)}
        origin += gap
    assert sorted(seen) == sorted(pair for pair in expected if pair[0] <= origin)


def test_what_was_not_forecast_takes_no_room_and_meets_no_reading():
    outlook, rows = issued(0, 24)
    mean = np.where(np.arange(24)[:, None] < [18, 15], 1, np.nan)
    _, state = Queue().advance({}, replace(outlook, mean=mean), rows, readings(0, 12))
    assert Queue().held(state)[2].tolist() == list(range(13, 19))
    outlook, rows = issued(12, 24)
    due, _ = Queue().advance(state, outlook, np.dstack([rows, rows]), readings(12, 12))
    assert np.isfinite(due.observed[:6]).sum(0).tolist() == [6, 3]
    assert np.isnan(due.rows[:6, :, 3:]).all()
    assert np.isfinite(due.rows[6:]).all()
