"""A sparse Gaussian process on the logit of a share: expected = expit(logit(generic) + Σⱼ cⱼ k(x, zⱼ))."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logit

from calibrator.core.arrays import Array, Single
from calibrator.models.power.curve import generic_curve

CENTRES = 320
LENGTH = 1.3  # in the traits' units
PENALTY = 0.09  # on cᵀKc, against a loss summed over hours
PULL = 1.4  # makes up for what the limit below takes from the gradient
LARGEST_PULL = 0.15  # an error counts as no larger, so a forecast that failed outright bends no curve
STEEPEST = 0.25  # of the logistic function
ITERATIONS = 12


def similarity(traits: Single, centres: Single) -> Single:
    """(..., row, centre): Matérn's kernel of order 3/2, (1 + d) exp(−d) with d = √3 |x − z| / LENGTH."""
    squares = traits @ (-2 * centres.swapaxes(-1, -2))
    squares += (traits**2).sum(-1)[..., None]
    squares += (centres**2).sum(-1)[..., None, :]
    distance = np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
    distance *= 3**0.5 / LENGTH
    return (1 + distance) * np.exp(-distance)


def expected(speed: Single, similar: Single | Array, coefficients: Array) -> Array:
    return expit(_generic(speed) + (similar @ coefficients[..., None])[..., 0])


def fit(traits: Single, speed: Single, output: Single, centres: Single, hours_a_row: float) -> Array:
    """The coefficients. One bound on the curvature serves every step, so the matrix is factored once."""
    similar = similarity(traits, centres).astype(float)
    penalty = PENALTY / hours_a_row * (similarity(centres, centres) + 1e-3 * np.eye(len(centres)))
    curvature = cho_factor(STEEPEST * (similar.T @ similar) + penalty, check_finite=False)
    coefficients, generic = np.zeros(len(centres)), _generic(speed)
    for _ in range(ITERATIONS):
        pull = PULL * np.clip(output - expit(generic + similar @ coefficients), -LARGEST_PULL, LARGEST_PULL)
        coefficients += cho_solve(curvature, pull @ similar - penalty @ coefficients, check_finite=False)
    return coefficients


def _generic(speed: Single) -> Array:
    return logit(0.01 + 0.98 * generic_curve(speed.astype(float)))
