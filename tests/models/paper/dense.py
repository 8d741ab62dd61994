"""The paper's equations with whole matrices and its own G, slow and obvious."""

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

ANGLE = 2 * np.pi / 24
G = block_diag(np.eye(6), [[np.cos(ANGLE), np.sin(ANGLE)], [-np.sin(ANGLE), np.cos(ANGLE)]])


def turned(hour):
    """Takes the kernels' coefficients to the paper's at this hour since 1970."""
    return np.linalg.matrix_power(G, hour % 24)


def dense_filter(series, latent, covariances, discounts, first=10.0, conjugate=True):
    """For each hour: m, C, R and W in units of σ², n, d, and the log density of x. NaN in `latent` is missing."""
    m, C, n, d, steps = np.zeros(8), first * np.eye(8), 2.0, 0.2, []
    for rows, x, covariance in zip(series.regressors, latent, covariances, strict=True):
        seen = np.isfinite(x)
        F = np.column_stack([rows[seen, :6], np.ones(seen.sum()), np.zeros(seen.sum())]).T
        a, P = G @ m, G @ C @ G.T
        W = block_diag(P[:6, :6] * (1 / discounts[0] - 1), P[6:, 6:] * (1 / discounts[1] - 1))
        R = P + W
        Q, e = F.T @ R @ F + covariance[np.ix_(seen, seen)], x[seen] - F.T @ a
        A = np.linalg.solve(Q, F.T @ R).T
        n, d = discounts[2] * n, discounts[2] * d
        forecast = stats.multivariate_t(shape=Q * d / n, df=n) if conjugate else stats.multivariate_normal(cov=Q)
        m, C, n, d = a + A @ e, R - A @ Q @ A.T, n + seen.sum(), d + e @ np.linalg.solve(Q, e)
        C = (C + C.T) / 2
        steps.append({"m": m, "C": C, "R": R, "n": n, "d": d, "log_density": forecast.logpdf(e)})
    return steps


def dense_smoother(steps):
    """Rauch, Tung and Striebel: means, covariances, and covariances of each hour with the next."""
    means, covariances, lagged = [steps[-1]["m"]], [steps[-1]["C"]], []
    for now, later in zip(steps[-2::-1], steps[:0:-1], strict=True):
        B = now["C"] @ G.T @ np.linalg.inv(later["R"])
        lagged.insert(0, B @ covariances[0])
        means.insert(0, now["m"] + B @ (means[0] - G @ now["m"]))
        covariances.insert(0, now["C"] + B @ (covariances[0] - later["R"]) @ B.T)
    return np.array(means), np.array(covariances), np.array(lagged)


def error_covariances(series, distances, decay, beta):
    H = np.exp(-decay * distances) if np.isfinite(decay) else np.eye(len(distances))
    return [np.diag(D) @ H @ np.diag(D) for D in np.sqrt(beta[0] + beta[1] * series.spread)]
