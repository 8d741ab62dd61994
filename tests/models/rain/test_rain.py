"""On simulated rain, which follows a Gaussian field that the weather models see more or less well."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from calibrator.models.climatology import Climatology
from calibrator.models.emos import Emos
from calibrator.models.interface import LEADING, Outlook, Runs, pool
from calibrator.models.rain import Rain
from calibrator.models.rain.law import RAIN
from calibrator.models.raw import Raw
from tests.marks import NO_WARNINGS
from tests.models.histories import FIRST, LEVELS, admitted, crps, learn, scattered

pytestmark = NO_WARNINGS


def rain_of(field):
    amount = 3 * np.maximum(field - 0.3, 0) ** 1.6
    return np.where(amount < 0.05, 0, amount)


class Climate:
    """The field is 0.8 × `seen` + 0.6 × noise + `shift`, and the gauges read `catch` times its rain."""

    def __init__(self, stations, days, step=24, horizon=24, shift=0.0, catch=1.0):
        self.sites, self.days, self.step, self.horizon = scattered(stations), days, step, horizon
        self.seen, noise, self.junk = np.random.default_rng(0).normal(size=(3, 24 * days + horizon, stations))
        self.centre, self.catch = 0.8 * self.seen + shift, catch
        self.observed = catch * rain_of(self.centre + 0.6 * noise)

    def steps(self, weather=None):
        """`weather` gives each weather model's field from the day, the seen field and an unrelated one."""
        steps = []
        for day in range(self.days):
            hours = slice(24 * day, 24 * day + self.horizon)
            fields = weather(day, self.seen[hours], self.junk[hours]) if weather else {LEADING: self.seen[hours]}
            runs = {name: self.runs(1.5 * rain_of(field + 0.7)) for name, field in fields.items()}  # too wet
            outlook = Outlook(FIRST + 24 * day, self.sites, *pool(runs.values()), runs, self.step)
            steps.append((outlook, self.observed[hours][:24], self.observed[hours]))
        return steps

    def runs(self, rain):
        return Runs.single(rain, root=np.sqrt(rain), wet=np.where(np.isnan(rain), np.nan, rain > 0))

    def loss(self, quantiles, observed, first, lead=23):
        """The CRPS from the `first` day, at leads of the first 24 h, over that of one who knows the simulation."""
        centre = self.centre.reshape(-1, 24, len(self.sites))[first:][: len(observed), lead]
        best = np.reshape(self.catch, (-1, 1)) * rain_of(centre[..., None] + 0.6 * norm.ppf(LEVELS))
        return crps(quantiles[:, lead], observed[:, lead]) / crps(best, observed[:, lead])


def from_day(first, model, steps):
    """As `replay`, without the cost of forecasting while the model learns."""
    state, forecasts = learn(model, steps[:first]), []
    for outlook, observed, _ in steps[first:]:
        forecasts.append(model.forecast(state, outlook, LEVELS, 0))
        state = model.update(state, outlook, observed)
    return np.array([one.quantiles for one in forecasts]), np.array([step[2] for step in steps[first:]]), forecasts


@pytest.mark.parametrize("model", [Rain(), Emos(RAIN)], ids=["adaptive", "emos"])
def test_hourly_gauges_with_a_short_history_each_get_their_own_catch(model):
    made = Climate(6, 30, step=1, shift=-0.5, catch=np.array([0.6, 1, 1, 1, 1, 1.8]))
    quantiles, observed, forecasts = from_day(18, model, made.steps())
    assert made.loss(quantiles, observed, 18, slice(24)) < 1.08
    dry, mean = np.array([(one.zero_probability, one.mean) for one in forecasts]).swapaxes(0, 1)
    for chosen in (dry < 0.6, dry > 0.6):
        assert dry[chosen].mean() == pytest.approx((observed[chosen] == 0).mean(), abs=0.05)
    assert mean[..., -1].mean() / mean[..., 0].mean() > 1.7


def test_trust_fades_toward_the_seasons():
    season = 0.8 * np.cos(2 * np.pi * np.arange(24 * 365) / 8766)[:, None]
    made = Climate(12, 360, horizon=120, shift=season)
    skill = np.linspace(1.25, 0, 120).clip(0, 1)[:, None]
    steps = made.steps(lambda _, seen, junk: {LEADING: skill * seen + np.sqrt(1 - skill**2) * junk})
    quantiles, observed, _ = from_day(280, Rain(), steps)
    assert made.loss(quantiles, observed, 280) < 1.08
    seasonal = rain_of(season[119::24][280:360, :, None] + norm.ppf(LEVELS)).repeat(12, axis=1)
    assert crps(quantiles[:, -1], observed[:, -1]) < 1.05 * crps(seasonal, observed[:, -1])


def test_a_weather_model_that_joins_earns_its_weight_and_is_missed_honestly():
    made = Climate(30, 120)

    def weather(day, seen, junk):
        return {LEADING: junk} | ({"good": seen} if day >= 10 and day % 40 < 30 else {})

    quantiles, observed, _ = from_day(90, Rain(), made.steps(weather))
    assert made.loss(quantiles[:20], observed[:20], 90) < 1.15
    assert (observed[20:, -1] > quantiles[20:, -1, :, -1]).mean() < 0.09


def test_a_further_predictor_is_used_whatever_its_units():
    made = Climate(20, 60)
    steps = made.steps(lambda _, seen, junk: {LEADING: junk})
    for day, (outlook, _, _) in enumerate(steps):
        outlook.weather[LEADING].fields["pressure"] = 1e5 - 800 * made.seen[None, 24 * day : 24 * day + 24]
    assert made.loss(*from_day(40, Rain(), steps)[:2], 40) < 1.3  # 1.7 without it


def test_the_first_storms_after_a_dry_season_are_learned_without_overshooting():
    made = Climate(8, 60, step=1)
    made.observed[: 24 * 40] = 0
    quantiles, observed, _ = from_day(39, Rain(), made.steps())
    assert not quantiles[0, ..., 9].any()
    assert quantiles.max() < 3 * observed.max()
    assert made.loss(quantiles[11:], observed[11:], 50, slice(24)) < 1.1


def test_targets_learn_from_the_gauges_and_not_from_each_other():
    made, model = Climate(10, 20, step=1, catch=3.0), Rain()
    steps = made.steps()
    state, outlook = learn(model, steps), steps[0][0]
    targets = replace(outlook.take(np.arange(600) % 10), sites=scattered(600, seed=1))
    among_all, alone = (model.forecast(state, outlook, LEVELS, 2, own) for own in (targets, targets.take([550, 3])))
    np.testing.assert_allclose(among_all.quantiles[:, [550, 3]], alone.quantiles, atol=1e-9)
    assert among_all.mean.mean() == pytest.approx(model.forecast(state, outlook, LEVELS, 0).mean.mean(), rel=0.1)


def test_scenarios_learn_that_errors_last():
    made, model = Climate(2, 40, step=6, shift=1.0), Rain()
    made.observed = made.observed[::24].repeat(24, axis=0)
    steps = made.steps()
    draws = model.forecast(learn(model, steps), steps[0][0], LEVELS, 100).draws
    assert np.corrcoef(draws[5, 0], draws[23, 0])[0, 1] > 0.6


@pytest.mark.parametrize(
    "model", [Rain(), Emos(RAIN), Climatology(RAIN), Raw(RAIN)], ids=lambda one: type(one).__name__
)
@pytest.mark.parametrize(("step", "reading"), [(1, 0.0), (6, 300.0), (48, np.nan)])
def test_holes_wild_gauges_and_a_newcomer_leave_a_distribution(model, step, reading):
    made = Climate(3, 12, step=step, horizon=48)
    made.observed[:150] = reading
    made.seen[:60] = made.seen[100:130, 1] = np.nan
    steps = made.steps(lambda day, seen, junk: {LEADING: seen} | ({"other": 9 * junk} if day in (4, 5, 9) else {}))
    state = learn(model, [(outlook.take([0, 1]), observed[:, :2], None) for outlook, observed, _ in steps[:2]])
    state = admitted(model, state, made.sites.take([0, 1]), made.sites)
    for outlook, observed, _ in steps:
        covered = np.isfinite(outlook.mean[outlook.published])
        for targets in (None, outlook):
            prediction = model.forecast(state, outlook, LEVELS, 2, targets)
            parts = prediction.quantiles, prediction.mean, prediction.zero_probability
            quantiles, mean, dry = (part[outlook.published][covered] for part in parts)
            assert (np.diff(quantiles, prepend=0) >= 0).all()
            assert ((mean >= 0) & (mean < 2000) & (dry >= 0) & (dry <= 1)).all()
        state = model.update(state, outlook, observed)
