"""Each score, against scoringrules, quadrature or a known distribution."""

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.signal import lfilter
from scipy.stats import kstest, norm

from calibrator.store.schema import LEVELS
from calibrator.verify.joint import energy_score, variogram_score
from calibrator.verify.marginal import Margins
from calibrator.verify.skill import Periods, skill


def censored_normal(centres):
    centres = np.asarray(centres, dtype=float)
    return Margins(LEVELS, np.maximum(centres[:, None] + norm.ppf(LEVELS), 0), norm.cdf(-centres))


@pytest.mark.parametrize(("centre", "observed"), [(3, 3.2), (3, 6), (0.3, 0), (0.3, 1.1), (8, 6.5)])
def test_crps_is_a_little_above_the_integral_of_the_squared_difference(centre, observed):
    below = quad(lambda speed: norm.cdf(speed - centre) ** 2, 0, observed)[0]
    above = quad(lambda speed: norm.sf(speed - centre) ** 2, observed, np.inf)[0]
    assert 1 < censored_normal([centre]).crps(np.array([observed]))[0] / (below + above) < 1.06


@pytest.mark.parametrize("centre", [-1.0, 0.3, 2.0, 6.0])
def test_probabilities_between_and_beyond_the_quantiles(centre):
    speeds = np.linspace(0, 12, 241)
    estimated = censored_normal(np.full(len(speeds), centre)).cdf(speeds)
    np.testing.assert_allclose(estimated, norm.cdf(speeds - centre), atol=0.01)


@given(st.lists(st.sampled_from([0, 0, 0.5, 1, 1.0001, 7, 40]), min_size=23, max_size=23), st.floats(0, 1))
def test_any_quantiles_give_a_distribution_function(quantiles, calm):
    speeds = np.array([-1, 0, 0.2, 0.5, 1, 1.0001, 3, 7, 40, 75])
    margins = Margins(LEVELS, np.tile(np.sort(quantiles), (len(speeds), 1)), np.full(len(speeds), calm))
    steps = np.column_stack([margins.cdf(speeds, strictly=True), margins.cdf(speeds)]).ravel()
    assert (np.diff([0, *steps, 1]) >= -1e-12).all()


def test_the_pit_of_the_true_distribution_is_uniform_despite_calms():
    random = np.random.default_rng(0)
    centres = random.uniform(-0.5, 2, 5000)
    observed = np.maximum(random.normal(centres), 0)
    assert (observed == 0).mean() > 0.25
    assert kstest(censored_normal(centres).pit(observed, random), "uniform").statistic < 0.025
    assert kstest(censored_normal(centres + 0.3).pit(observed, random), "uniform").statistic > 0.08


def test_the_pit_is_spread_over_repeated_quantiles():
    quantiles = np.tile(np.float32(np.where(LEVELS < 0.5, 0.7, 1.3)), (2000, 1))
    pit = Margins(LEVELS, quantiles, np.zeros(2000)).pit(np.full(2000, 1.3), np.random.default_rng(0))
    assert kstest(pit, "uniform", (0.5, 0.5)).statistic < 0.04


@pytest.mark.parametrize("components", [2, 24, 256])
def test_energy_and_variogram_scores_match_scoringrules(components):
    random = np.random.default_rng(components)
    members, observed = random.gamma(2, size=(components, 15)), random.gamma(2, size=components)
    energy, variogram = scoringrules.es_ensemble(observed, members.T), scoringrules.vs_ensemble(observed, members.T)
    assert energy_score(members, observed) == pytest.approx(energy / np.sqrt(components))
    assert variogram_score(members, observed) == pytest.approx(variogram / (components**2 - components), rel=1e-5)


def test_a_sample_of_pairs_estimates_the_variogram_score_of_a_large_network():
    random = np.random.default_rng(0)
    members, observed = random.gamma(2, size=(600, 5)), random.gamma(2, size=600)
    exact = scoringrules.vs_ensemble(observed, members.T) / (600 * 599)
    assert variogram_score(members, observed) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("days", [20, 200])
def test_intervals_of_skill_cover_the_truth_when_days_are_correlated(days):
    shocks = np.random.default_rng(0).normal(size=(2, days + 20, 600))
    weather, luck = lfilter([0.87], [1, -0.5], shocks, axis=1)[:, 20:]
    reference, scores = 1 + 0.15 * weather, 0.8 + 0.1 * weather + 0.1 * luck

    def coverage(block):
        _, lower, upper = skill(scores, reference, block)
        return np.mean((lower <= 0.2) & (upper >= 0.2))

    assert 0.88 <= coverage(Periods(range(0, 24 * days, 24)).block) <= 0.98
    assert coverage(1) < 0.8


def test_the_bootstrap_holds_a_bounded_number_of_periods():
    periods = Periods(range(0, 10 * 365 * 24, 12))
    assert periods.count == len(set(periods.of_origin.values())) <= 366
