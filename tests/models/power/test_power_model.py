from dataclasses import replace

import numpy as np
import pytest

from calibrator.engine.plausibility import check_whole
from calibrator.engine.tasks import admit, begin
from calibrator.models.interface import LEADING, Runs, pool
from calibrator.models.power import curves, distribution
from calibrator.store.folder import open_folder
from calibrator.store.state import load_checkpoints, save_checkpoints
from tests.models.histories import FIRST, LEVELS, field, learn, outlook_of, replay
from tests.models.power.farms import CAPACITY, MODEL, farms, loss, quantiles_of, unheard


def with_weather(outlook, **weather):
    weather = {name.replace("leading", LEADING): runs for name, runs in weather.items()}
    mean, variance = pool(weather.values())
    return replace(outlook, weather=weather, mean=mean, variance=variance)


def steady(sites, speed):
    return outlook_of(sites, FIRST, np.full((24, len(sites)), float(speed)))


@pytest.fixture(scope="module")
def seasoned():
    steps = list(farms(2, 70).steps())
    return learn(MODEL, steps[:50]), steps[50:]


def test_it_learns_an_honest_distribution_with_mass_at_both_bounds(seasoned):
    state, steps = seasoned
    ours, generic = quantiles_of(unheard(state), steps), quantiles_of(MODEL.start(steps[0][0].sites), steps)
    truth = np.array([truth for _, _, truth in steps])
    assert loss(ours, steps) < 0.75 * loss(generic, steps)
    issued = replay(MODEL, farms(2, 70).steps())[0][50:]
    assert 0.85 < np.mean((issued[..., 0] <= truth) & (truth <= issued[..., -1])) < 0.98
    calm, strong = (MODEL.forecast(unheard(state), steady(steps[0][0].sites, one), LEVELS, 0) for one in (1.5, 16))
    assert calm.zero_probability.mean() > 0.4
    assert (strong.quantiles[..., -3] == CAPACITY).all()


def test_the_last_reading_counts_at_short_leads_only(seasoned):
    state, [(outlook, _, _), *_] = seasoned
    outlook = replace(steady(outlook.sites, 8), origin=outlook.origin)
    means = []
    for reading in (0.1, 0.9):
        readings = state["station_readings"].copy()
        readings[:, -1] = reading
        means.append(MODEL.forecast({**state, "station_readings": readings}, outlook, LEVELS, 0).mean / CAPACITY)
    assert (means[1] - means[0])[0].min() > 0.4
    assert np.abs(means[1] - means[0])[-1].max() < 0.06


def test_it_is_pure_and_goes_on_alike_from_a_saved_state(seasoned, tmp_path):
    state, steps = seasoned
    for array in state.values():
        array.flags.writeable = False
    folder = open_folder(str(tmp_path))
    save_checkpoints(folder, "state", {0: replace(begin(MODEL, steps[0][0].sites, FIRST), state=state)})
    once, again = (learn(MODEL, steps[:10], one) for one in (state, load_checkpoints(folder, "state")[0].state))
    assert not np.array_equal(once["station_coefficients"], state["station_coefficients"])
    np.testing.assert_equal(once, again)


def test_a_farm_that_joins_starts_wide_and_learns(seasoned):
    state, steps = seasoned
    sites = steps[0][0].sites
    saved = admit(MODEL, sites.take([0]), replace(begin(MODEL, sites, FIRST), state=state))
    joined = admit(MODEL, sites, saved).state
    new, generic = quantiles_of(joined, steps), quantiles_of(MODEL.start(sites), steps)
    np.testing.assert_allclose(new[:, 3:, 1, 9], generic[:, 3:, 1, 9], atol=1e-6)  # the first hours look back
    assert (np.ptp(new[:, 3:, 1], axis=-1) > np.ptp(generic[:, 3:, 1], axis=-1) - 1e-6).all()
    later = quantiles_of(unheard(learn(MODEL, steps[:10], joined)), steps[10:])
    widths = [(one[:, :, 1, -1] - one[:, :, 1, 0]).mean() for one in (later, new[10:])]
    assert widths[0] < 0.8 * widths[1]


def test_a_weather_model_that_joins_earns_its_weight_and_may_go():
    history = farms(1, 70, error=0.02)
    poor = replace(history, forecast=history.forecast * np.exp(0.3 * field(history.sites, 24 * 70, 9)))
    alone, both = list(poor.steps()), []
    for (outlook, observed, truth), (good, _, _) in zip(alone, history.steps(), strict=True):
        both.append(
            (with_weather(outlook, leading=outlook.weather[LEADING], good=good.weather[LEADING]), observed, truth)
        )
    state = unheard(learn(MODEL, alone[:20] + both[20:55]))
    together, without = quantiles_of(state, both[55:]), quantiles_of(state, alone[55:])
    assert loss(together, both[55:]) < 0.5 * loss(without, both[55:])
    truth = np.array([truth for _, _, truth in both[55:]])
    assert np.mean((without[..., 0] <= truth) & (truth <= without[..., -1])) > 0.8


def test_it_learns_a_wake_by_direction():
    history = farms(1, 50)
    angle = 2.5 * field(history.sites, 24 * 50, 5)
    history.observed *= np.where(np.sin(angle) > 0.5, 0.6, 1)

    def blowing(outlook, angle):
        speed = outlook.mean
        parts = {"eastward_wind_100m": speed * np.sin(angle), "northward_wind_100m": speed * np.cos(angle)}
        return with_weather(outlook, leading=Runs.single(speed, wind_speed_100m=speed, **parts))

    steps = [(blowing(one, angle[one.hours - FIRST - 1]), *rest) for one, *rest in history.steps()]
    state, outlook = unheard(learn(MODEL, steps)), steady(history.sites, 11)
    waked, free = (MODEL.forecast(state, blowing(outlook, turn), LEVELS, 0).mean.mean() for turn in (1.57, -1.57))
    assert 0.5 < waked / free < 0.75


def test_a_lone_offshore_farm_learns_its_storm_shutdown():
    history = farms(1, 120, typical=13, error=0.06)
    quantiles, truth = replay(MODEL, history.steps())
    speed = history.forecast.reshape(truth.shape)[60:]
    medians = quantiles[60:, ..., 9] / CAPACITY
    assert medians[(speed > 14) & (speed < 19)].mean() > 0.93
    assert medians[speed > 25].mean() < 0.15


@pytest.mark.parametrize("told", ["curtailed", "available_capacity", None])
def test_a_month_of_curtailment_does_no_lasting_harm(told):
    history = farms(1, 130, error=0.15)
    steps, month = list(history.steps()), range(60, 90)

    def held(outlook, observed, truth):
        if told == "available_capacity":
            return replace(outlook, companions={told: np.full_like(observed, CAPACITY / 2)}), observed / 2, truth
        return outlook, np.nan * observed if told else np.minimum(observed, 0.3 * CAPACITY), truth

    before = learn(MODEL, steps[: month.start])
    losses = []
    for spell in (steps[month.start : month.stop], [held(*steps[day]) for day in month]):
        after = [
            (replace(one, companions={"available_capacity": CAPACITY + 0 * seen}), seen, 0)
            for one, seen, _ in steps[90:104]
        ]
        losses.append(loss(quantiles_of(unheard(learn(MODEL, spell + after, before)), steps[104:]), steps[104:]))
    assert losses[1] < 1.08 * losses[0]


@pytest.mark.parametrize(("gap", "horizon", "step"), [(1, 12, 1), (12, 240, 6), (48, 24, 1)])
def test_any_schedule_with_holes_and_dead_meters_stays_whole_and_bounded(gap, horizon, step, monkeypatch):
    monkeypatch.setattr(curves, "KEPT_HOURS", 30)
    monkeypatch.setattr(distribution, "KEPT_ROWS", 50)
    history = farms(4, 2 + (8 * gap + horizon) // 24)
    history.observed[:, 1], history.observed[:, 2] = np.nan, -0.2
    history.forecast[20:50, 3] = history.forecast[30:34] = np.nan
    state = MODEL.start(history.sites)
    for outlook, observed, _ in history.steps(gap, horizon):
        outlook = replace(outlook, step_hours=step)
        check_whole(MODEL.forecast(state, outlook, LEVELS, 5), outlook, MODEL.variable)
        state = MODEL.update(state, outlook, observed)
    assert (state["station_winds"].shape[2], len(state["sample"])) == (30, 50)
