from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from calibrator.core.errors import SettingsError
from calibrator.core.variables import target
from calibrator.models.paper import PAPER_MODELS, McmcSettings, PaperSettings, design, paper_model
from calibrator.models.paper.families import on_root_scale
from calibrator.models.paper.settings import Variant
from tests.marks import NO_WARNINGS
from tests.models.histories import FIRST, LEVELS, crps
from tests.models.paper.cases import RAIN, Rainy

pytestmark = NO_WARNINGS
SHORT_MEMORY = PaperSettings(window_hours=24)


def for_rain(name, settings=None, mcmc=None):
    return paper_model(name, settings or PaperSettings(), mcmc, RAIN)


def assert_near_the_truth(model, rain, hours):
    outlook = rain.outlook(hours, len(rain.observed) - hours)
    prediction, ahead = model.forecast(rain.learn(model, hours), outlook, LEVELS, 0), slice(hours, None)
    best = design.speeds(rain.level[ahead, :, None] + rain.deviation * special.ndtri(LEVELS), 0.5, 0.05)
    assert crps(prediction.quantiles, rain.observed[ahead]) < 1.05 * crps(best, rain.observed[ahead])
    dry = special.ndtr((special.boxcox(0.05, 0.5) - rain.level[ahead]) / rain.deviation)
    assert np.nanmean(np.abs(prediction.zero_probability - dry)) < 0.04
    return prediction


@pytest.mark.parametrize(("name", "step"), list(zip(PAPER_MODELS, [1, 6, 24, 24, 6, 1], strict=True)))
def test_the_filter_comes_near_the_truth_at_any_step(name, step):
    assert_near_the_truth(for_rain(name), Rainy.made(12, 280, step), 240 * step)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mos", "stemos"])
def test_so_do_the_chains(name):
    model = for_rain(name, SHORT_MEMORY, McmcSettings(iterations=400, burn_in=200, thin=1))
    assert "r_hat" in assert_near_the_truth(model, Rainy.made(12, 280, 6), 240 * 6).parameters


def test_daily_readings_move_the_power_toward_the_truth():
    rain, model = Rainy.made(20, 150, 24), for_rain("mos")
    # Raising the amounts to a power divides the true λ by it.
    light, usual, heavy = (
        replace(rain, observed=rain.observed**exponent).learn(model, 150 * 24)["parameters"][0]
        for exponent in (0.7, 1, 1.5)
    )
    assert [light, usual] == pytest.approx([0.5 / 0.7, 0.5], abs=0.05)
    assert 1 / 3 <= heavy < usual - 0.03  # a fall is slow


@pytest.mark.parametrize("gap", [1, 4, 12, 24])
def test_overlapping_totals_are_taken_once(gap):
    rain = replace(Rainy.made(2, 96, 1), step=6)
    state = rain.learn(for_rain("mos"), 96, gap)
    ends = state["total_ends"][state["total_ends"] > 0] - FIRST
    assert np.diff(ends).min() == 6
    assert len(ends) >= 96 // 8
    np.testing.assert_allclose(state["station_window"][:, -len(ends) :, 2].T, rain.observed[ends - 1], rtol=1e-6)
    assert gap % 6 or not (ends % 6).any()


def test_a_daily_gauge_teaches_at_whatever_hour_it_is_read():
    rain = Rainy.made(1, 5, 24)
    rain = replace(rain, forecast=np.roll(rain.forecast, 6, axis=0), observed=np.roll(rain.observed, 6, axis=0))
    assert list(rain.learn(for_rain("dmos"), 120, 12)["total_ends"][-5:] - FIRST) == [6, 30, 54, 78, 102]


@pytest.mark.parametrize("name", ["semos", "dgop"])
@pytest.mark.parametrize("wet_hours", [0, 480])
def test_after_a_long_drought_rain_is_still_forecast_and_the_tail_is_sane(name, wet_hours):
    rain, model = Rainy.made(3, 3024, 1), for_rain(name, SHORT_MEMORY)
    rain.forecast[wet_hours:], rain.observed[wet_hours:] = 0, 0
    rain.forecast[3000:] = [0, 10, 150]

    prediction = model.forecast(rain.learn(model, 3000, 120), rain.outlook(3000), np.array([0.5, 0.999]), 0)

    assert prediction.zero_probability[:, 0].min() > 0.9
    assert prediction.zero_probability[:, 1].max() < 0.5
    assert (prediction.quantiles[..., 1].max(axis=0) < [10, 200, 2000]).all()


@pytest.mark.parametrize("shape", [0.3, 1, 10])
def test_the_root_scale_is_near_that_of_a_gamma_ensemble(shape):
    members = stats.gamma(shape, scale=3)
    root, spread = on_root_scale(members.mean(), members.var())
    assert root == pytest.approx(members.expect(np.sqrt), rel=0.05)
    assert spread == pytest.approx(members.mean() - members.expect(np.sqrt) ** 2, rel=0.1)


def test_the_threshold_is_the_variables_unless_it_is_set():
    coarse = replace(RAIN, zero_below=0.125)
    assert Variant.named("mos", PaperSettings(), coarse).calm_threshold == 0.125
    assert Variant.named("mos", PaperSettings(calm_threshold=0.5), coarse).calm_threshold == 0.5
    with pytest.raises(SettingsError, match="do not suit temperature"):
        Variant.named("mos", PaperSettings(), target("temperature"))
