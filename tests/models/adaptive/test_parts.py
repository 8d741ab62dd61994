"""The regression, the scoring steps and the shape, each against something slow and obvious."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.learning import Lesson, start
from calibrator.models.adaptive.regression import Regression, Term
from calibrator.models.adaptive.shape import EDGES, Shape
from calibrator.models.scoring import location_step, log_scale_step, upper_tail_step
from calibrator.models.waiting import Due
from tests.models.histories import LEVELS

PRIORS = {"a": Term(1.0, 0.5, 0.3), "b": Term(0.7, 0.2), "c": Term(2.0, 1.0, -1.0)}
REGRESSION, TERMS = Regression("test", PRIORS), tuple(PRIORS)


def test_the_regression_is_the_dense_joint_posterior():
    random = np.random.default_rng(0)
    x, y, weight = random.normal(size=(20, 4, 3)), random.normal(size=(20, 4)), random.uniform(size=(20, 4))
    y[::3, 1] = y[:, 3] = np.nan
    evidence = Evidence.of({}, "test", 4)
    for rows in (slice(10), slice(10, 20)):
        evidence = REGRESSION.solve(evidence, TERMS).evidence.add(
            TERMS, x[rows], y[rows], weight[rows], np.full(4, 0.5)
        )
    posterior = REGRESSION.solve(evidence, TERMS)

    block, _, expected, *_ = np.transpose(list(PRIORS.values()))
    shared = np.diag(block**2 * evidence.widening[0])
    prior = np.kron(np.ones((4, 4)), shared) + np.kron(np.eye(4), np.diag(posterior.departure_variance))
    design = linalg.block_diag(*x.swapaxes(0, 1))
    weights = (weight * np.isfinite(y) * np.repeat([0.5, 1], 10)[:, None]).T.ravel()
    covariance = np.linalg.inv(np.linalg.inv(prior) + design.T * weights @ design)
    mean = covariance @ (np.linalg.solve(prior, np.tile(expected, 4)) + design.T * weights @ np.nan_to_num(y.T.ravel()))
    np.testing.assert_allclose(posterior.stations.ravel(), mean, atol=1e-10)
    np.testing.assert_allclose(posterior.variance(x).T.ravel(), np.diag(design @ covariance @ design.T), atol=1e-10)


def test_a_term_that_is_left_out_is_fitted_without_and_kept_for_its_return():
    random = np.random.default_rng(0)
    x, y, ones = random.normal(size=(9, 2, 3)), random.normal(size=(9, 2)), np.ones((9, 2))
    whole, without = (
        Evidence.of({}, "test", 2).led_by(own).add(TERMS, x, y, ones, ones[0]) for own in (TERMS, ("c", "a"))
    )
    np.testing.assert_allclose(*(REGRESSION.solve(own, ("c", "a")).stations for own in (whole, without)))
    np.testing.assert_array_equal(whole.led_by(("c", "new", "a")).led_by(TERMS).design(3), whole.design(3))


def test_the_regression_learns_in_which_terms_stations_differ():
    random = np.random.default_rng(1)
    truth, evidence = random.normal(size=(200, 3)) * [0.05, 0.8, 0.3], Evidence.of({}, "test", 200)
    for _ in range(20):
        x = random.normal(size=(24, 200, 3))
        y = (x * truth).sum(-1) + random.normal(size=(24, 200))
        evidence = REGRESSION.solve(evidence, TERMS).evidence.add(TERMS, x, y, np.ones(y.shape), np.ones(200))
    np.testing.assert_allclose(
        np.sqrt(REGRESSION.solve(evidence, TERMS).departure_variance), [0.05, 0.8, 0.3], atol=0.08
    )


@pytest.mark.parametrize(("z", "a"), [(0.7, -5.0), (-0.4, -0.4), (2.5, 0.6)])
def test_scoring_steps_follow_the_crps(z, a):
    def score(location, log_scale):
        law = stats.norm(location, np.exp(log_scale))
        return integrate.quad(lambda x: law.cdf(x) ** 2, a, z)[0] + integrate.quad(lambda x: law.sf(x) ** 2, z, 20)[0]

    def excess(location, log_scale):
        """The expected score above that of the true distribution, a standard normal."""
        return integrate.quad(
            lambda x: (stats.norm.cdf(x, location, np.exp(log_scale)) - stats.norm.cdf(x)) ** 2, a, 9
        )[0]

    for function, nudge in ((location_step, np.array([1e-3, 0])), (log_scale_step, np.array([0, 1e-3]))):
        slope, curvature = (score(*nudge) - score(*-nudge)) / 2e-3, (excess(*nudge) + excess(*-nudge)) / 1e-6
        assert function(np.array(z), np.array(a))[0] == pytest.approx(-slope / curvature, rel=1e-3)


def test_the_shape_is_recovered_through_censoring():
    random, law, shape = np.random.default_rng(2), stats.skewnorm(4, -1, 1.5), Shape(np.zeros(len(EDGES) - 1))
    for _ in range(60):
        errors, thresholds = law.rvs(1000, random), random.normal(-1, 1, 1000)
        shape = shape.learn(np.maximum(errors, thresholds), errors < thresholds, np.ones(1000), 0.9)
    np.testing.assert_allclose(np.interp(LEVELS, shape.cumulative, EDGES), law.ppf(LEVELS), atol=0.06)


def test_shared_errors_are_an_effect_on_all_stations_alike():
    random = np.random.default_rng(0)
    x, y, ones = random.normal(size=(8, 4, 3)), random.normal(size=(8, 4)), np.ones((8, 4))
    evidence = Evidence.of({}, "test", 4).led_by(TERMS).add(TERMS, x, y, ones, ones[0])
    posterior = replace(REGRESSION, likeness=0.5).solve(evidence, TERMS)

    block, station, expected, *_ = np.transpose(list(PRIORS.values()))
    prior = np.kron(np.ones((4, 4)), np.diag(block**2)) + np.kron(np.eye(4), np.diag(station**2))
    design, pooled, mean = linalg.block_diag(*x.swapaxes(0, 1)), np.vstack(x.swapaxes(0, 1)), np.tile(expected, 4)
    noise = np.eye(32) + 3 * 0.5 * pooled @ np.linalg.pinv(pooled)
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + noise)
    np.testing.assert_allclose(posterior.stations.ravel(), mean + gain @ (y.T.ravel() - design @ mean), atol=1e-5)


def test_the_tail_step_is_the_logarithm_of_a_small_stretch():
    scores = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    for calm_below in (-9.0, 1.5):
        step, _ = upper_tail_step(np.exp(0.02) * scores, np.full_like(scores, calm_below))
        assert step.mean() == pytest.approx(0.02, rel=0.05)


def test_the_mean_and_the_calms_belong_to_the_quantiles_when_the_tail_is_stretched():
    margins = np.array([[[-1.0, 0.5, 4.0]], [[1.0] * 3], [[2.0] * 3]])
    found = Shape(np.zeros(len(EDGES) - 1)).predict(margins, 0.05, (np.arange(20_000) + 0.5) / 20_000, np.zeros(0))
    np.testing.assert_allclose(found.quantiles.mean(-1), found.mean, atol=2e-3)
    np.testing.assert_allclose((found.quantiles == 0).mean(-1), found.zero_probability, atol=2e-3)


def test_a_reading_is_worth_more_after_a_gap_and_is_shared_by_its_forecasts():
    observed = np.array([[1.0, np.nan], [1.0, 1.0]])
    due = Due(np.zeros((3, 2, 0)), observed[[1, 0, 1]], np.array([102, 101, 102]), np.array([14, 1, 2]))
    lesson = Lesson.of({**start(2), "station_heard": np.array([100.0, 78.0])}, 100, observed, due, 0.05)
    np.testing.assert_allclose(lesson.worth, [[0.175, 0.5], [0.35, 0], [0.175, 0.5]], atol=1e-6)
