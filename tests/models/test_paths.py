import numpy as np
import pytest

from calibrator.models.draws import correlated_draws
from calibrator.models.paths import KEPT, Paths
from calibrator.models.waiting import Queue
from tests.models.histories import FIRST, outlook_of, scattered

SITES = scattered(4)
SIGNS = np.array([1, 1, -1, 1])


def learned(stations, days, horizon=72, step=6, gap=12):
    """Each forecast has one error at all leads and stations, whose sign turns at the third station; and noise."""
    random, state = np.random.default_rng(0), {}
    for origin in range(FIRST, FIRST + 24 * days + 1, gap):
        outlook = outlook_of(SITES, origin, np.ones((horizon, 4)), step_hours=step).take(stations)
        errors = 0.8 * random.normal() * SIGNS + 0.6 * random.normal(size=(horizon, 4))
        due, waiting = Queue().advance(state, outlook, errors[:, stations, None], np.ones((gap, 4))[:, stations])
        state = {**waiting, **Paths.of(state, outlook).record(outlook, due, due.rows[..., 0]).state}
    return state, outlook


def test_draws_keep_the_correlation_over_days_and_across_blocks():
    blocks = [learned(stations, 150) for stations in (slice(0, 2), slice(2, 4))]
    draws = np.hstack([Paths.of(*block).draws(block[1], 200) for block in blocks])[5::6]
    assert blocks[0][0]["station_paths"].shape == (2, KEPT + 20, 12)
    assert draws.std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(draws[0, 0], draws[-1, 0])[0, 1] == pytest.approx(0.64, abs=0.15)
    assert np.corrcoef(draws[3, 0], draws[4, 2])[0, 1] == pytest.approx(-0.64, abs=0.15)


def test_leads_without_paths_take_the_fixed_correlation():
    state, outlook = learned(slice(None), 20)
    longer = outlook_of(SITES, outlook.origin, np.ones((96, 4)), step_hours=3)
    same = (Paths.of(state, longer).draws(longer, 10) == correlated_draws(longer, 10)).all(axis=(1, 2))
    assert (np.flatnonzero(~same) + 1).tolist() == list(range(6, 73, 6))


@pytest.mark.parametrize("days", [0, 30])
def test_a_target_follows_the_station_beside_it_once_that_has_errors(days):
    state, outlook = learned(slice(0, 2), days, gap=24 if days else 1)
    paths, targets = Paths.of(state, outlook), outlook.take([0])
    here, there = paths.draws(outlook, 400)[5, 0], paths.draws(outlook, 400, targets)[5, 0]
    assert there.std() == pytest.approx(1, abs=0.5)
    assert np.corrcoef(here, there)[0, 1] > 0.4
