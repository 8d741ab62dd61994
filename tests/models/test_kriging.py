import numpy as np
from scipy.special import ndtri

from calibrator.models.correlation import Correlation, error_correlation
from calibrator.models.kriging import kriging_weights
from tests.models.histories import scattered

DECAY = 1 / 120
PLACES, STATIONS, TARGETS = scattered(90), slice(0, 50), slice(50, 90)


def simulated_fields(covariance, count):
    return np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=(len(covariance), count))


def test_agrees_with_the_conditional_normal_from_the_joint_precision():
    nugget = np.linspace(0.05, 1, 50)
    precision = np.linalg.inv(np.exp(-DECAY * PLACES.distances()) + np.diag(np.append(nugget, np.zeros(40))))
    covariance = np.linalg.inv(precision[TARGETS, TARGETS])
    weights, unexplained = kriging_weights(PLACES.take(STATIONS), PLACES.take(TARGETS), DECAY, nugget)
    np.testing.assert_allclose(weights, -covariance @ precision[TARGETS, STATIONS], atol=1e-7)
    np.testing.assert_allclose(unexplained, covariance.diagonal(), atol=1e-7)


def test_intervals_cover_a_simulated_field():
    fields = simulated_fields(np.exp(-DECAY * PLACES.distances()), 300)
    readings = fields[STATIONS] + np.random.default_rng(2).normal(0, 0.5, (50, 300))
    weights, unexplained = kriging_weights(PLACES.take(STATIONS), PLACES.take(TARGETS), DECAY, 0.25)
    covered = np.abs(fields[TARGETS] - weights @ readings) < ndtri(0.95) * np.sqrt(unexplained)[:, None]
    assert 0.89 < covered.mean() < 0.91


def test_intervals_cover_when_the_correlation_is_estimated():
    fields = simulated_fields(0.7 * np.exp(-DECAY * PLACES.distances()) + 0.3 * np.eye(90), 1000)
    fitted = error_correlation(PLACES.take(STATIONS), fields[STATIONS, :, None])
    np.testing.assert_allclose(fitted, Correlation(DECAY, 0.7), rtol=0.2)
    weights, unexplained = fitted.krige(PLACES.take(STATIONS), np.ones(50), PLACES.take(TARGETS))
    covered = np.abs(fields[TARGETS] - weights @ fields[STATIONS]) < ndtri(0.95) * np.sqrt(unexplained)[:, None]
    assert 0.88 < covered.mean() < 0.92


def test_two_stations_at_one_place_share_the_weight():
    weights, unexplained = kriging_weights(PLACES.take(np.array([0, 0])), PLACES.take(slice(0, 1)), DECAY, 0.0)
    np.testing.assert_allclose(weights, [[0.5, 0.5]], atol=1e-5)
    assert unexplained < 1e-6


def test_without_stations_nothing_is_explained():
    weights, unexplained = kriging_weights(PLACES.take(slice(0)), PLACES, DECAY, 0.1)
    assert weights.shape == (90, 0)
    assert (unexplained == 1).all()
