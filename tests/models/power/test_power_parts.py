import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, ndtri

from calibrator.models.interface import Runs
from calibrator.models.power import distribution, kernel, winds
from calibrator.models.power.curve import generic_curve
from calibrator.models.power.network import Network
from calibrator.models.power.outages import held_back
from tests.models.power.farms import CAPACITY, farms


def test_the_curve_is_near_the_minimum_that_scipy_finds(monkeypatch):
    monkeypatch.setattr(kernel, "LARGEST_PULL", 1.0)
    random = np.random.default_rng(0)
    traits, speed = random.normal(size=(200, 3)).astype(np.float32), random.uniform(4, 11, 200).astype(np.float32)
    output = expit(traits[:, 0] + (speed - 7) / 2 + 0.3 * random.normal(size=200))
    distance = np.sqrt(3) * cdist(traits, traits[:15]) / kernel.LENGTH
    similar = (1 + distance) * np.exp(-distance)

    def shares(coefficients):
        return expit(logit(0.01 + 0.98 * generic_curve(speed)) + similar @ coefficients)

    def objective(coefficients):
        share = shares(coefficients)
        entropy = -(output * np.log(share) + (1 - output) * np.log(1 - share)).sum()
        return kernel.PULL * entropy + kernel.PENALTY / 2 * coefficients @ similar[:15] @ coefficients

    found = kernel.fit(traits, speed, output, traits[:15], 1)
    ours = kernel.expected(speed, kernel.similarity(traits, traits[:15]), found)
    np.testing.assert_allclose(ours, shares(minimize(objective, np.zeros(15)).x), atol=0.003)


def test_the_networks_gradient_agrees_with_differences():
    network, random = Network(4, 5, 2), np.random.default_rng(0)
    weights = random.normal(size=network.start()["network"].shape[1])
    inputs, wanted = random.normal(size=(9, 4)), random.normal(size=(9, 2))
    expected = approx_fprime(weights, lambda one: ((network({"network": [one, one]}, inputs) - wanted) ** 2).sum())
    ours = network.gradient(weights, (inputs, lambda outputs: 2 * (outputs - wanted)))
    np.testing.assert_allclose(ours, expected, atol=1e-3)


def test_the_probability_of_zero_is_the_share_of_quantiles_at_zero():
    latent = np.sort(np.random.default_rng(0).normal(size=(40, 11)), axis=1) + np.linspace(-7, 1, 40)[:, None]
    shares = distribution.shares_at(latent, ndtri((np.arange(2000) + 0.5) / 2000))
    np.testing.assert_allclose(distribution.zero_probability(latent), (shares == 0).mean(axis=1), atol=1e-3)


def test_the_newest_run_is_the_first_that_covers_each_hour():
    guess = np.array([[4, np.nan], [6, 7], [10, 9]], np.float32)[..., None]
    newest, older = winds.newest_and_older(Runs(np.arange(3.0), np.isfinite(guess), guess, 0 * guess))[..., 0, 0]
    assert (newest.tolist(), older.tolist()) == ([4, 7], [8, 9])


@pytest.mark.parametrize(
    ("spell", "harm"),
    [
        (slice(3000, 3120), lambda output: 0 * output),
        (slice(3000, 3720), lambda output: np.minimum(output, 0.4)),
        (slice(3000, 3720), lambda output: output / 2),
        (slice(0, 2000), lambda output: output / 2),
    ],
    ids=["outage", "curtailment", "half the turbines", "before an extension"],
)
def test_held_back_output_is_found_and_little_else(spell, harm):
    history = farms(days=250, error=0.2)
    speed, sound = history.forecast[:, 0], history.observed[:, 0] / CAPACITY
    output, inside = sound.copy(), np.zeros(len(sound), bool)
    output[spell], inside[spell] = harm(output[spell]), True
    held = held_back(speed, output)
    assert held[sound - output > 0.1].mean() > 0.8
    assert held[~inside].mean() < 0.03


def test_a_lasting_limit_becomes_the_norm():
    history = farms(days=300)
    output = history.observed[:, 0] / CAPACITY
    output[2400:] = np.minimum(output[2400:], 0.5)
    assert not held_back(history.forecast[:, 0], output)[2400:].any()
