"""Scenarios, and forecasts where nothing is observed."""

from dataclasses import replace

import numpy as np

from calibrator.core.sites import Sites
from calibrator.models.adaptive import Adaptive
from tests.models.histories import LEVELS, crps, field, history, learn, outlook_of, scattered

MODEL = Adaptive()


def correlation(one, other):
    """Of two places' draws (lead, member)."""
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_draws_carry_learned_correlation_across_a_block_edge():
    made = history(6, 65, offset=4, noise=0.3)
    common = np.random.default_rng(1).normal(0, 0.6, 65 * 24)
    made.observed += common[:, None] * [1, 0, 0, 1, -1, 0]
    west, east = (
        MODEL.forecast(learn(MODEL, block.steps()), block.outlook(0), LEVELS, 50).draws
        for block in (made.take(slice(3)), made.take(slice(3, 6)))
    )
    found = [correlation(west[:, 0], east[:, station]) for station in range(3)]
    np.testing.assert_allclose(found, [0.8, -0.8, 0], atol=0.1)
    np.testing.assert_allclose(west.std((0, 2)), 1, atol=0.1)


def test_draws_last_as_long_as_each_stations_errors():
    made = history(2, 65, offset=4, noise=0.4)
    made.observed[:, 0] += np.random.default_rng(1).normal(0, 0.8, 65).repeat(24)
    draws = MODEL.forecast(learn(MODEL, made.steps()), made.outlook(0), LEVELS, 50).draws
    found = [correlation(draws[:12, station], draws[12:, station]) for station in range(2)]
    np.testing.assert_allclose(found, [0.8, 0], atol=0.12)


def at_unobserved(made, stations):
    """Quantiles and observations at the other places, over the last ten days."""
    block, others = made.take(slice(stations)), made.take(slice(stations, None))
    steps = list(zip(block.steps(), others.steps(), strict=True))
    state, quantiles = learn(MODEL, [own for own, _ in steps[:-10]]), []
    for (outlook, observed, _), (targets, _, _) in steps[-10:]:
        quantiles.append(MODEL.forecast(state, outlook, LEVELS, 0, targets).quantiles)
        state = MODEL.update(state, outlook, observed)
    return np.concatenate(quantiles), others.observed[-240:]


def smoothly_exposed(count):
    sites = scattered(count)
    return history(days=35, sites=sites, slope=0.8 + 0.2 * field(sites, 1, 3, km=100)[0])


def test_kriged_departures_beat_the_block_and_cover():
    made = smoothly_exposed(160)
    quantiles, observed = at_unobserved(made, 60)
    shuffled = replace(made, sites=made.sites.take(np.random.default_rng(0).permutation(160)))
    unrelated, _ = at_unobserved(shuffled, 60)
    assert crps(quantiles, observed) < 0.7 * crps(unrelated, observed)
    for own in (quantiles, unrelated):
        assert 0.87 < ((own[..., 0] <= observed) & (observed <= own[..., -1])).mean() < 0.93


def test_uncertainty_grows_and_scenarios_part_away_from_the_stations():
    made = smoothly_exposed(40)
    made.observed += 0.6 * field(made.sites, len(made.observed), 4, lasts_hours=2)
    state, outlook = learn(MODEL, made.steps()), made.outlook(0)
    edge = made.sites.longitude.argmax()
    places = Sites.at(list("abc"), made.sites.latitude[edge], made.sites.longitude[edge] + np.array([0, 0.7, 9]))
    outlook = outlook_of(made.sites, outlook.origin, np.full((24, 40), 5.0))
    prediction = MODEL.forecast(state, outlook, LEVELS, 50, outlook_of(places, outlook.origin, np.full((24, 3), 5.0)))
    assert (np.diff((prediction.quantiles[..., -1] - prediction.quantiles[..., 0]).mean(0)) > 0).all()
    station = MODEL.forecast(state, outlook, LEVELS, 50).draws[:, edge]
    near, _, far = (correlation(station, prediction.draws[:, place]) for place in range(3))
    assert near > 0.5 > 0.2 > far


def test_elevation_and_roughness_carry_over_to_targets():
    random = np.random.default_rng(0)
    height, rough = random.uniform(0, 1.5, 60), random.normal(0, 1, 60)
    bare = scattered(60)
    made = history(days=25, sites=bare, slope=0.6 + 0.3 * height - 0.1 * rough)
    known = replace(made, sites=Sites.at(bare.ids, bare.latitude, bare.longitude, 1000 * height, 0.1 * np.exp(rough)))
    assert crps(*at_unobserved(known, 30)) < 0.7 * crps(*at_unobserved(made, 30))
