import numpy as np
import pytest
from scipy.special import boxcox

from calibrator.models.paper import PAPER_MODELS
from calibrator.models.paper.gains import empty_gains, fill_gains
from calibrator.models.paper.matrices import cholesky, invert, invert_lower
from calibrator.models.paper.smoothing import filter_forward, sample_backward
from tests.models.paper.cases import WINDY, block, window
from tests.models.paper.dense import dense_filter, dense_smoother, error_covariances, turned

pytestmark = pytest.mark.slow  # compiling the sampler takes a while
HOURS, DRAWS = 30, 6000


def both(name, decay=0.01, beta=(0.3, 0.2)):
    """The kernels' and the dense filter's results for one complete window, and the turns between their coefficients."""
    simulated = block(WINDY, 19, HOURS)
    simulated.observed[np.isnan(simulated.observed)] = 12.0
    fitted = window(name, simulated, HOURS)
    model, latent, gains = fitted.variant, boxcox(fitted.series.speed, 0.5), empty_gains(fitted.layout)
    fill_gains(fitted.layout, decay, *beta, gains)
    forward = filter_forward(fitted.layout, gains, np.ascontiguousarray(latent.T))
    covariances = error_covariances(
        fitted.series, fitted.distances, decay if model.spatial else np.inf, beta if model.spread else (1, 0)
    )
    first = 1.0 if model.spread else 10.0
    steps = dense_filter(fitted.series, latent, covariances, fitted.layout.discounts, first, not model.spread)
    turns = np.array([turned(simulated.origin + 1 + hour) for hour in range(HOURS)])
    return fitted.layout, gains, forward, steps, turns


def drawn(layout, gains, forward, turns):
    random, paths, deviations = np.random.default_rng(0), np.empty((DRAWS, HOURS, 8)), np.empty((DRAWS, HOURS))
    for path, deviation in zip(paths, deviations, strict=True):
        sample_backward(layout, gains, forward, random, path, deviation)
    return np.einsum("tab,dtb->dta", turns, paths), deviations


def test_small_factorisations_agree_with_numpy():
    rows = np.random.default_rng(0).standard_normal((8, 12))
    matrix, lower = rows @ rows.T, np.zeros((8, 8))
    cholesky(matrix, lower)
    inverse = matrix.copy()
    assert invert(inverse) == pytest.approx(np.linalg.det(matrix))
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix))
    np.testing.assert_allclose(lower, np.linalg.cholesky(matrix))
    np.testing.assert_allclose(invert_lower(lower), np.linalg.inv(lower), atol=1e-12)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_forward_pass_agrees_with_the_dense_filter(name):
    _, gains, forward, steps, turns = both(name)
    tolerance = 2e-3 if name in ("dmos", "dgop", "stemos") else 1e-8  # discounting brings the bound on wind-up
    np.testing.assert_allclose(np.einsum("tab,tb->ta", turns, forward.mean), [s["m"] for s in steps], atol=tolerance)
    covariance = turns @ gains.covariance @ turns.transpose(0, 2, 1)
    np.testing.assert_allclose(covariance, [s["C"] for s in steps], atol=10 * tolerance)

    _, _, other, other_steps, _ = both(name, 0.03, (0.5, 0.1))
    expected = sum(a["log_density"] - b["log_density"] for a, b in zip(steps, other_steps, strict=True))
    assert forward.log_likelihood - other.log_likelihood == pytest.approx(expected, abs=10 * tolerance)


@pytest.mark.parametrize("name", ["gop", "dmos", "stemos"])
def test_backward_draws_have_the_dense_smoothers_moments(name):
    layout, gains, forward, steps, turns = both(name)
    paths, _ = drawn(layout, gains, forward, turns)

    means, covariances, lagged = dense_smoother(steps)
    variance = steps[-1]["d"] / (steps[-1]["n"] - 2) if layout.conjugate else 1
    widths = np.sqrt(variance * np.einsum("taa->ta", covariances))
    standard = (paths - means) / widths
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / np.sqrt(DRAWS)
    for lag, expected in enumerate((covariances, lagged)):
        now, later = slice(HOURS - lag), slice(lag, None)
        found = np.einsum("dta,dtb->tab", standard[:, now], standard[:, later]) / DRAWS
        np.testing.assert_allclose(found, variance * expected / (widths[now, :, None] * widths[later, None]), atol=0.07)
    # Steps are far smaller than the uncertainty itself, so they need a check of their own.
    moved = variance * np.einsum("taa->ta", covariances[1:] + covariances[:-1] - 2 * lagged)[:, :6]
    np.testing.assert_allclose(np.diff(paths, axis=1).var(axis=0)[:, :6], moved, rtol=0.08, atol=1e-9)


def test_drawn_precisions_have_the_smoothed_mean():
    layout, gains, forward, steps, turns = both("dgop")
    expected = [steps[-1]["n"] / steps[-1]["d"]]
    for step in steps[-2::-1]:
        expected.insert(0, 0.01 * step["n"] / step["d"] + 0.99 * expected[0])
    precisions = drawn(layout, gains, forward, turns)[1] ** -2.0
    np.testing.assert_allclose(precisions.mean(axis=0), expected, rtol=4e-3)
    assert precisions[:, -1].var() == pytest.approx(2 * steps[-1]["n"] / steps[-1]["d"] ** 2, rel=0.06)
