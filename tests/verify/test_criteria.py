import numpy as np
import pytest
import scoringrules
from scipy import stats

from calibrator.verify import criteria

DAY = np.sin(2 * np.pi * np.arange(24) / 24)[:, None]


def test_point_criteria_of_a_worked_example():
    found = criteria.point_criteria(np.array([[2.0], [2], [5], [1]]), np.array([[1.0], [2], [3], [np.nan]]))
    assert [found["mae"], found["rmse"], found["agreement"]] == pytest.approx([1, np.sqrt(5 / 3), 1 - 5 / 17])


def test_a_wrong_level_or_range_is_amplitude_and_a_delay_is_phase():
    observed = np.hstack([3 + DAY, 5 + 2 * DAY])
    scaled, late = (criteria.point_criteria(f, observed) for f in (1.5 * observed + [1, -4], np.roll(observed, 3, 0)))
    assert [scaled["amplitude_error"], scaled["phase_error"]] == pytest.approx([scaled["rmse"], 0], abs=1e-6)
    assert [late["amplitude_error"], late["phase_error"]] == pytest.approx([0, late["rmse"]], abs=1e-6)


def test_without_pairs_there_are_no_scores():
    unknown = np.full_like(DAY, np.nan)
    assert np.isnan([*criteria.point_criteria(DAY, unknown).values(), criteria.interval_score(DAY, DAY, unknown)]).all()


def test_the_interval_score_agrees_with_scoringrules():
    lower, upper, observed = DAY - 1, DAY + 0.5, np.random.default_rng(0).standard_normal(DAY.shape)
    expected = scoringrules.interval_score(observed, lower, upper, 0.1, backend="numpy").mean()
    assert criteria.interval_score(lower, upper, observed) == pytest.approx(expected)


def test_dic_and_lpml_of_a_normal_mean_are_as_theory_has_them():
    random, count = np.random.default_rng(0), 30
    y = random.standard_normal(count)
    log_likelihoods = stats.norm.logpdf(y, random.normal(y.mean(), count**-0.5, (20_000, 1)))
    at_mean = -2 * stats.norm.logpdf(y, y.mean()).sum()
    assert criteria.dic(-2 * log_likelihoods.sum(axis=1), at_mean) == pytest.approx((at_mean + 2, 1), abs=0.05)
    left_out = stats.norm.logpdf(y, (y.sum() - y) / (count - 1), np.sqrt(count / (count - 1)))
    assert criteria.lpml(log_likelihoods) == pytest.approx(left_out.sum(), abs=0.03)


def test_ranks_are_flat_when_calibrated_even_with_calms():
    random = np.random.default_rng(0)
    values = np.maximum(random.standard_normal((50, 100, 40)), 0)
    values[0, 0] = np.nan
    flat, biased = (criteria.rank_histogram(values[1:] + bias, values[0], random) for bias in (0, 0.5))
    assert flat.sum() == 99 * 40
    assert stats.chisquare(flat).pvalue > 0.01
    assert biased[0] > 3 * biased[-1]
