import numpy as np
import pytest
from scipy import stats

from calibrator.models.rain.law import DRY_BELOW, POWER, Law

LEVELS = np.array([0.1, 0.5, 0.9, 0.99])
pytestmark = pytest.mark.parametrize(("location", "scale"), [(3.0, 0.8), (0.2, 0.5), (-1.5, 0.6)])


def sample(location, scale):
    """Evenly spread over the distribution."""
    rain = np.maximum(stats.logistic.ppf((np.arange(200_000) + 0.5) / 200_000, location, scale), 0) ** (1 / POWER)
    return np.where(rain < DRY_BELOW, 0, rain)


def log_likelihood(rain, location, scale):
    law = stats.logistic(location, scale)
    return np.where(rain > 0, law.logpdf(rain**POWER), law.logcdf(DRY_BELOW**POWER))


def test_the_summaries_are_those_of_a_sample(location, scale):
    law, rain = Law(np.array([location]), np.array([scale])), sample(location, scale)
    np.testing.assert_allclose(law.quantiles(LEVELS)[0], np.quantile(rain, LEVELS), rtol=1e-3)
    assert law.wet == pytest.approx((rain > 0).mean(), abs=1e-4)
    assert law.mean == pytest.approx(rain.mean(), rel=5e-3)
    assert law.normal_scores(rain).mean() == pytest.approx(0, abs=1e-3)


def test_the_slopes_and_the_information_are_the_likelihoods(location, scale):
    law, rain = Law(np.array([location]), np.array([scale])), sample(location, scale)[:-2]
    nudged = (location + 1e-6 * scale, scale), (location, scale * np.exp(1e-6))
    slopes = np.array([log_likelihood(rain, *one) - log_likelihood(rain, location, scale) for one in nudged]) / 1e-6
    np.testing.assert_allclose(law.slopes(rain), slopes, atol=1e-3)
    factor = np.linalg.cholesky(slopes @ slopes.T / len(rain))
    np.testing.assert_allclose(law.information()[:, 0], factor[np.tril_indices(2)], atol=5e-3)
