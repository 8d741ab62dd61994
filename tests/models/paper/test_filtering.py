import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.linalg import block_diag
from scipy.special import boxcox

from calibrator.models.paper import PAPER_MODELS, design
from calibrator.models.paper.design import Series
from calibrator.models.paper.filtering import CEILING, Belief, run_filter
from tests.models.paper.cases import WINDY, block, variant
from tests.models.paper.dense import dense_filter, error_covariances, turned

POWER, CALM = 0.6, 0.05


def filtered(series, among, belief=None, ratio=0.0, discounts=(1, 1, 1), **more):
    belief = belief or Belief.prior()
    return run_filter(belief, series, among, power=POWER, spread_ratio=ratio, discounts=discounts, calm=CALM, **more)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_kernel_agrees_with_the_dense_filter(name):
    simulated, model = block(WINDY, 12, 100), variant(name)
    series, distances = simulated.series(100), design.separations(simulated.sites)
    decay, ratio = 0.01 if model.spatial else np.inf, 0.7 * model.spread
    discounts = (model.trend_discount, model.seasonal_discount, model.variance_discount)
    assert np.nanmin(series.speed) > CALM
    assert np.isnan(series.speed).any()
    # The paper discounts the prior too; the kernel takes that first W with the belief.
    first = Belief.prior()._replace(evolution=10 * np.diag(1 / np.repeat(discounts[:2], [6, 2]) - 1))

    ours = filtered(series, design.correlation(distances, decay), first, ratio, discounts)

    covariances = error_covariances(series, distances, decay, (1, ratio))
    steps = dense_filter(series, boxcox(series.speed, POWER), covariances, discounts)
    turn = turned(simulated.origin + 100)
    np.testing.assert_allclose(turn @ ours.belief.mean, steps[-1]["m"], atol=1e-9)
    np.testing.assert_allclose(turn @ ours.belief.covariance @ turn.T, steps[-1]["C"], atol=1e-10)
    np.testing.assert_allclose(ours.belief.precision, [steps[-1]["n"], steps[-1]["d"]])
    errors = boxcox(series.speed[-1], POWER) - series.regressors[-1] @ ours.belief.mean
    deviations = np.sqrt(np.diag(covariances[-1]) * steps[-1]["d"] / steps[-1]["n"])
    np.testing.assert_allclose(ours.residuals[-1], errors / deviations, atol=1e-8)
    jacobian = (POWER - 1) * np.nansum(np.log(series.speed), axis=1)
    np.testing.assert_allclose(ours.log_density.sum(axis=1), [step["log_density"] for step in steps] + jacobian)


def test_the_static_case_agrees_with_statsmodels():
    simulated = block(WINDY, 10, 48)
    series, distances = simulated.series(48), design.separations(simulated.sites)
    seen = np.isfinite(series.speed).ravel()
    covariance = block_diag(*error_covariances(series, distances, 0.01, (1, 0.7)))[np.ix_(seen, seen)]
    # The prior is eight more readings, of zero.
    gls = sm.GLS(
        np.append(boxcox(series.speed, POWER).ravel()[seen], np.zeros(8)),
        np.vstack([series.regressors.reshape(-1, 8)[seen], np.eye(8)]),
        block_diag(covariance, 10 * np.eye(8)),
    ).fit()

    belief = filtered(series, design.correlation(distances, 0.01), ratio=0.7).belief

    np.testing.assert_allclose(belief.mean, gls.params, atol=1e-9)
    np.testing.assert_allclose(belief.covariance, gls.normalized_cov_params, atol=1e-10)
    np.testing.assert_allclose(belief.precision, [2 + seen.sum(), 0.2 + gls.ssr])


@pytest.mark.parametrize("level", [-4.0, -1.0, 1.0, 12.0])
def test_a_calm_beside_an_exact_reading_agrees_with_quadrature(level):
    rho, doubt, exact = 0.6, 0.8, 2.0
    regressors = np.zeros((1, 2, 8))
    regressors[..., 0] = 1
    before = Belief(level * np.eye(8)[0], doubt * np.eye(8), np.zeros((8, 8)), np.array([1e8, 1e8]))
    series = Series(regressors, np.zeros((1, 2)), np.array([[0.0, exact]]))

    ours = filtered(series, np.array([[1, rho], [rho, 1]]), before)

    theta, x = np.linspace(-15, 15, 30_001), boxcox(exact, POWER)
    density = stats.norm.pdf(theta, level, doubt**0.5) * stats.norm.pdf(x, theta) * exact ** (POWER - 1)
    density *= stats.norm.cdf(boxcox(CALM, POWER), theta + rho * (x - theta), np.sqrt(1 - rho**2))
    mass, first, second = (integrate.simpson(density * theta**k, x=theta) for k in range(3))
    assert ours.belief.mean[0] == pytest.approx(first / mass, abs=1e-4)
    assert ours.belief.covariance[0, 0] == pytest.approx(second / mass - (first / mass) ** 2, abs=1e-4)
    assert ours.log_density.sum() == pytest.approx(np.log(mass), abs=1e-3)


def known_level(level, speeds, precision):
    """A belief that is sure of the latent mean, and one station's readings."""
    regressors = np.zeros((len(speeds), 1, 8))
    regressors[..., 0] = 1
    belief = Belief(level * np.eye(8)[0], np.zeros((8, 8)), np.zeros((8, 8)), np.array(precision, float))
    return Series(regressors, np.zeros((len(speeds), 1)), np.array(speeds)[:, None]), np.eye(1), belief


@pytest.mark.parametrize("level", [-6.0, -1.5, 0.0, 5.0])
def test_a_calm_teaches_the_variance_its_expected_square_and_leaves_its_expected_residual(level):
    ours = filtered(*known_level(level, [0.0], [1e6, 4e6]))

    error = stats.truncnorm(-np.inf, (boxcox(CALM, POWER) - level) / 2, scale=2)
    np.testing.assert_allclose(ours.belief.precision - [1e6, 4e6], [1, error.moment(2)], rtol=1e-6)
    assert ours.residuals[0, 0] == pytest.approx(error.mean() / 2, abs=1e-4)


@pytest.mark.parametrize(("level", "mostly_zero"), [(-1.4, False), (-1.4, True), (-4.0, True)])
def test_the_variance_is_found_though_most_readings_are_calms(level, mostly_zero):
    speeds = design.speeds(np.random.default_rng(0).normal(level, 2, 20_000), POWER, CALM)
    ours = filtered(*known_level(level, speeds, [2, 2]), mostly_zero=mostly_zero)
    assert ours.belief.variance == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize("speed", [0.0, np.nan])
def test_a_year_of_calms_or_silence_winds_nothing_up(speed):
    simulated, discounts = block(WINDY, 3, 8760), (0.99, 0.95, 0.99)
    series = simulated.series(8760)
    series.speed[48:] = speed

    belief = filtered(series, np.eye(3), discounts=discounts).belief

    assert all(np.isfinite(part).all() for part in belief)
    assert belief.covariance.diagonal().max() <= CEILING * (1 + 1e-9)
    assert np.linalg.eigvalsh(belief.covariance).min() > 0
