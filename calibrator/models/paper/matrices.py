"""Factorisations of matrices so small that a call to LAPACK would cost more than the work."""

import math

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.compiled import vector_kernel
from calibrator.models.paper.design import SIZE


@vector_kernel
def cholesky(matrix: Array, lower: Array) -> None:
    """Fills the lower triangle of `lower`."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(total) if i == j else total / lower[j, j]


@vector_kernel
def invert_lower(lower: Array) -> Array:
    inverse = np.zeros(lower.shape)
    for i in range(len(lower)):
        inverse[i, i] = 1.0
        for k in range(i):
            factor = lower[i, k]
            for j in range(k + 1):
                inverse[i, j] -= factor * inverse[k, j]
        for j in range(i + 1):
            inverse[i, j] /= lower[i, i]
    return inverse


@vector_kernel
def invert(matrix: Array) -> float:
    """Inverts a positive definite (SIZE, SIZE) matrix in place by Goodnight's sweeps, and returns its determinant.

    Only the lower triangle is worked on, so the result is symmetric whatever the rounding.
    """
    flat, determinant = matrix.reshape(SIZE * SIZE), 1.0
    for k in range(SIZE):
        determinant *= flat[k * SIZE + k]
        pivot = 1 / flat[k * SIZE + k]
        for a in range(SIZE):
            if a != k:
                factor = flat[max(a, k) * SIZE + min(a, k)] * pivot
                for b in range(SIZE):
                    if b != k and b <= a:
                        flat[a * SIZE + b] -= factor * flat[max(b, k) * SIZE + min(b, k)]
        for a in range(SIZE):
            flat[max(a, k) * SIZE + min(a, k)] *= pivot
        flat[k * SIZE + k] = -pivot
    for a in range(SIZE):
        for b in range(SIZE):
            if b <= a:
                flat[a * SIZE + b] = flat[b * SIZE + a] = -flat[a * SIZE + b]
    return determinant
