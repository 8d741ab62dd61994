"""Map projections. Latitudes and longitudes are in degrees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import wrapped


class Projection(Protocol):
    def forward(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """y and x."""

    def inverse(self, y: Array, x: Array) -> tuple[Array, Array]:
        """Latitude and longitude."""


def to_vectors(latitude: Array, longitude: Array) -> Array:
    """(..., 3): points on the unit sphere."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def to_degrees(vectors: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def east_and_north(latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """(..., 3) each: the unit vectors of the tangent plane."""
    return to_vectors(np.zeros_like(latitude), longitude + 90), to_vectors(latitude + 90, longitude)


@dataclass(frozen=True)
class RotatedPole:
    """y and x are latitude and longitude on a globe whose south pole has been moved to the given place."""

    south_latitude: float
    south_longitude: float

    @cached_property
    def _axes(self) -> Array:
        """Rows: the rotated globe's x, y and z axes."""
        latitudes = np.array([self.south_latitude + 90, 0, -self.south_latitude])
        return to_vectors(latitudes, self.south_longitude + np.array([0.0, 90, 180]))

    def forward(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        return to_degrees(to_vectors(latitude, longitude) @ self._axes.T)

    def inverse(self, y: Array, x: Array) -> tuple[Array, Array]:
        return to_degrees(to_vectors(y, x) @ self._axes)


@dataclass(frozen=True)
class Lambert:
    """The conformal conic, in metres from the cone's apex: ρ = ρ₁ exp(n (ψ₁ - ψ)), with ψ the isometric latitude."""

    parallels: tuple[float, float]
    meridian: float
    major: float  # the earth's semi-axes, m
    minor: float

    @cached_property
    def _eccentricity(self) -> float:
        return float(np.sqrt(1 - (self.minor / self.major) ** 2))

    def _isometric(self, phi: Array) -> Array:
        return np.arcsinh(np.tan(phi)) - self._eccentricity * np.arctanh(self._eccentricity * np.sin(phi))

    @cached_property
    def _cone(self) -> tuple[float, float, float]:
        """n, ρ₁ and ψ₁. The first two are negative in the south."""
        phi = np.radians(self.parallels)
        circle = self.major * np.cos(phi) / np.sqrt(1 - (self._eccentricity * np.sin(phi)) ** 2)
        psi = self._isometric(phi)
        n = np.sin(phi[0]) if np.isclose(*phi) else np.log(circle[0] / circle[1]) / (psi[1] - psi[0])
        return n, circle[0] / n, psi[0]

    def forward(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        n, rho_1, psi_1 = self._cone
        rho = rho_1 * np.exp(n * (psi_1 - self._isometric(np.radians(latitude))))
        theta = n * np.radians(wrapped(longitude - self.meridian))
        return -rho * np.cos(theta), rho * np.sin(theta)

    def inverse(self, y: Array, x: Array) -> tuple[Array, Array]:
        n, rho_1, psi_1 = self._cone
        psi = psi_1 - np.log(np.hypot(x, y) / abs(rho_1)) / n
        phi = np.arctan(np.sinh(psi))
        for _ in range(5 if self._eccentricity else 0):  # each round gains two digits
            phi = np.arctan(np.sinh(psi + self._eccentricity * np.arctanh(self._eccentricity * np.sin(phi))))
        theta = np.arctan2(np.sign(n) * x, -np.sign(n) * y)
        return np.degrees(phi), wrapped(self.meridian + np.degrees(theta) / n)
