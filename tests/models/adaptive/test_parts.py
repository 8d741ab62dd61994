"""The regression, the scoring steps and the shape, each against something slow and obvious."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from calibrator.models.adaptive import pending
from calibrator.models.adaptive.belief import Issued
from calibrator.models.adaptive.regression import Regression, Term
from calibrator.models.adaptive.shape import EDGES, Shape
from calibrator.models.scoring import location_step, log_scale_step
from tests.models.histories import LEVELS

REGRESSION = Regression("test", {"a": Term(1.0, 0.5, 0.3), "b": Term(0.7, 0.2), "c": Term(2.0, 1.0, -1.0)})


def test_the_regression_is_the_dense_joint_posterior():
    random = np.random.default_rng(0)
    x, y, weight = random.normal(size=(20, 4, 3)), random.normal(size=(20, 4)), random.uniform(size=(20, 4))
    y[::3, 1] = y[:, 3] = np.nan
    state = REGRESSION.start(4)
    for rows in (slice(10), slice(10, 20)):
        state = REGRESSION.learn(state, REGRESSION.solve(state), x[rows], y[rows], weight[rows], np.full(4, 0.5))
    posterior = REGRESSION.solve(state)

    block, _, expected, _ = np.transpose(list(REGRESSION.terms.values()))
    shared = np.diag(block**2 * state["test_widening"][0])
    prior = np.kron(np.ones((4, 4)), shared) + np.kron(np.eye(4), np.diag(posterior.departure_variance))
    design = linalg.block_diag(*x.swapaxes(0, 1))
    weights = (weight * np.isfinite(y) * np.repeat([0.5, 1], 10)[:, None]).T.ravel()
    covariance = np.linalg.inv(np.linalg.inv(prior) + design.T * weights @ design)
    mean = covariance @ (np.linalg.solve(prior, np.tile(expected, 4)) + design.T * weights @ np.nan_to_num(y.T.ravel()))
    np.testing.assert_allclose(posterior.stations.ravel(), mean, atol=1e-10)
    np.testing.assert_allclose(posterior.variance(x).T.ravel(), np.diag(design @ covariance @ design.T), atol=1e-10)


def test_the_regression_learns_in_which_terms_stations_differ():
    random = np.random.default_rng(1)
    truth, state = random.normal(size=(200, 3)) * [0.05, 0.8, 0.3], REGRESSION.start(200)
    for _ in range(20):
        x = random.normal(size=(24, 200, 3))
        y = (x * truth).sum(-1) + random.normal(size=(24, 200))
        state = REGRESSION.learn(state, REGRESSION.solve(state), x, y, np.ones(y.shape), np.ones(200))
    np.testing.assert_allclose(np.sqrt(REGRESSION.solve(state).departure_variance), [0.05, 0.8, 0.3], atol=0.08)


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
        shape = shape.learn(np.maximum(errors, thresholds), errors < thresholds, 0.9)
    np.testing.assert_allclose(np.interp(LEVELS, shape.cumulative, EDGES), law.ppf(LEVELS), atol=0.06)


@pytest.mark.parametrize(("gap", "horizon"), [(12, 24), (6, 24), (1, 24), (12, 72), (30, 24)])
def test_pending_rows_meet_their_own_hour(gap, horizon):
    state, learned_leads = pending.start(1), set()
    for origin in range(0, 200, gap):
        lead = np.arange(1.0, horizon + 1)[:, None]
        regressors = (np.zeros((horizon, 1, count)) for count in np.diff(pending.ENDS, prepend=0))
        leads, verified, state = pending.advance(state, Issued(*regressors, origin + lead, *[lead] * 4), gap)
        np.testing.assert_array_equal(verified.guidance[:, 0], origin + leads)
        learned_leads |= set(verified.location[:, 0])
    assert max(learned_leads) == horizon
    assert len(learned_leads) == min(horizon, gap + pending.ROWS)
