import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from scipy.stats import norm

from calibrator.core.errors import InputError, SettingsError
from calibrator.store.schema import LEVELS
from calibrator.verify import pairing, verify
from calibrator.verify.rules import SCORED_LEVELS
from calibrator.verify.tally import Tally
from tests.verify.made_up import World

WORLD = World()
IDEAL, OBSERVATIONS = WORLD.forecast(), WORLD.observations
OBSERVED = OBSERVATIONS.wind_speed.sel(time=IDEAL.valid_time)


@pytest.fixture(scope="module")
def scores():
    forecasts = {"ideal": IDEAL, "narrow": WORLD.forecast(spread=0.5), "loose": WORLD.forecast(coherent=False)}
    return verify(forecasts, OBSERVATIONS, by=["lead", "station", "season"])


def overall(table, name="ideal"):
    return table.loc[("all", "all", name)]


def test_scores_of_pairs_match_scoringrules(scores):
    known = OBSERVED.notnull().values
    y, quantiles = OBSERVED.values[known].astype(float), IDEAL.wind_speed_quantile.values[known].astype(float)
    errors = IDEAL.wind_speed_mean.values[known] - y
    centres = IDEAL.nwp_wind_speed.values[known] - 1.5
    expected = {
        "pairs": len(y),
        "crps": scoringrules.crps_quantile(y, quantiles[:, 2:-2], SCORED_LEVELS).mean(),
        "mae": np.abs(quantiles[:, 11] - y).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "bias": errors.mean(),
        "interval_score": scoringrules.interval_score(y, quantiles[:, 2], quantiles[:, -3], 0.1).mean(),
        "interval_width": np.mean(quantiles[:, -3] - quantiles[:, 2]),
        "brier_calm": scoringrules.brier_score(1.0 * (y <= 0.05), norm.cdf(-centres)).mean(),
    }
    assert overall(scores)[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    exact = scoringrules.brier_score(1.0 * (y > 2), norm.sf(2 - centres)).mean()
    assert overall(scores).brier_2 == pytest.approx(exact, rel=0.01)
    assert overall(scores, "nwp").crps == pytest.approx(np.abs(centres + 1.5 - y).mean())
    assert overall(scores).skill == pytest.approx(1 - expected["crps"] / overall(scores, "nwp").crps)


def test_the_headline_scores_are_those_that_a_cycle_records(scores):
    tally = Tally.of(IDEAL.wind_speed_quantile.values, LEVELS, OBSERVED.values).scores()
    assert overall(scores)[list(tally)].to_dict() == pytest.approx(tally, rel=1e-5)


@pytest.mark.parametrize(
    ("by", "group", "part"),
    [
        ("lead", 7, {"lead_time": [6]}),
        ("station", "S2", {"station": [2]}),
        ("season", "DJF", {"init_time": slice(10)}),
        ("season", "MAM", {"init_time": slice(10, None)}),
    ],
)
def test_a_group_scores_as_that_part_alone_does(scores, by, group, part):
    alone = overall(verify(IDEAL.isel(part), OBSERVATIONS))
    names = [name for name in alone.index if not name.startswith(("pit_", "skill_"))]  # these are drawn at random
    np.testing.assert_allclose(scores.loc[(by, group, "ideal")][names], alone[names], rtol=1e-6)


def test_scenarios_are_scored_cycle_by_cycle_where_there_are_observations(scores):
    energies = []
    for cycle in range(IDEAL.sizes["init_time"]):
        y, members = OBSERVED.values[cycle], IDEAL.wind_speed_member.values[cycle]
        known = np.isfinite(y)
        energies.append(scoringrules.es_ensemble(y[known], members[known].T) / np.sqrt(known.sum()))
    assert overall(scores).energy_score == pytest.approx(np.mean(energies), rel=1e-5)


def test_scores_tell_good_forecasts_from_bad(scores):
    ideal, narrow, loose = (overall(scores, name) for name in ("ideal", "narrow", "loose"))
    assert np.abs(ideal.filter(like="pit_") - 0.1).max() < 0.035
    assert min(narrow.pit_1, narrow.pit_10) > 0.18
    assert narrow.crps > ideal.crps == loose.crps
    assert loose.variogram_score > ideal.variogram_score


def test_skill_against_another_forecast():
    table = verify({"ideal": IDEAL, "biased": WORLD.forecast(shift=1)}, OBSERVATIONS, reference="biased")
    assert 0 < overall(table).skill_lower < overall(table).skill < overall(table).skill_upper < 1
    assert overall(table, "biased").skill == 0
    assert np.isnan(overall(verify(IDEAL, OBSERVATIONS, end="2024-02-25")).skill_lower)


def test_forecasts_are_compared_only_where_all_have_values():
    other = WORLD.forecast(failed=[1]).isel(init_time=slice(5, None, 2), station=[3, 1, 0])
    table = verify({"ideal": IDEAL, "other": other}, OBSERVATIONS)
    shared = OBSERVED.isel(init_time=slice(5, None, 2))
    assert set(table.pairs) == {int(shared.isel(station=[0, 3]).count())}
    assert table.missed.tolist() == [0, int(shared.isel(station=1).count()), 0]
    assert overall(table).crps == overall(table, "other").crps


def test_the_layout_of_the_inputs_and_the_size_of_reads_do_not_matter(monkeypatch):
    expected = verify(IDEAL, OBSERVATIONS, by="lead")
    monkeypatch.setattr(pairing, "PAIRS_PER_READ", 300)
    turned = IDEAL.transpose("station", ...).isel(init_time=slice(None, None, -1)).assign_coords(lead_time=range(1, 25))
    pd.testing.assert_frame_equal(verify(turned, OBSERVATIONS.wind_speed.T[::-1, ::-1], by="lead"), expected)
    assert verify(IDEAL.isel(init_time=3), OBSERVATIONS).attrs["first_cycle"] == "2024-02-23T00"


def test_times_need_not_be_decoded(tmp_path):
    undecoded = xr.open_zarr(WORLD.publish(tmp_path), decode_times=False, chunks=None)
    pd.testing.assert_frame_equal(verify(undecoded, OBSERVATIONS), verify(IDEAL, OBSERVATIONS))


def test_memory_does_not_grow_with_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(pairing, "PAIRS_PER_READ", 2000)
    world = World(40, 40, members=50)
    store = xr.open_zarr(world.publish(tmp_path), chunks=None)

    def peak(cycles):
        tracemalloc.start()
        verify(store.isel(init_time=slice(cycles)), world.observations)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(40)  # fills the caches
    assert peak(40) < 1.5 * peak(8)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"by": ["month"]}, SettingsError, "lead, station, season"),
        ({"reference": "emos"}, SettingsError, "choose from ideal, nwp"),
        ({"start": "2025-01-01"}, InputError, "run from 2024-02-20T00 to 2024-03-10T00"),
        ({"observations": OBSERVATIONS.assign_coords(station=list("abcd"))}, InputError, "'S0'.*'a'"),
        ({"observations": OBSERVATIONS.rename(time="date")}, InputError, "wind_speed by time"),
        ({"observations": OBSERVATIONS.isel(time=[0, 0, 1])}, InputError, "repeat"),
        ({"forecasts": IDEAL.drop_vars("wind_speed_member")}, InputError, "lacks wind_speed_member"),
        ({"forecasts": IDEAL.isel(quantile=[2, 11, 20])}, InputError, "quantiles 0.05"),
        ({"forecasts": IDEAL.isel(quantile=slice(None, None, -1))}, InputError, "in that order"),
        ({"forecasts": IDEAL.isel(ensemble_member=0)}, InputError, "keep the dimension ensemble_member"),
        ({"forecasts": IDEAL.isel(station=0, drop=True)}, InputError, "keep those dimensions"),
        ({"forecasts": IDEAL.isel(init_time=[0, 0, 1])}, InputError, "none twice"),
        ({"forecasts": {"a": IDEAL.isel(station=[0]), "b": IDEAL.isel(station=[1])}}, InputError, "no station in"),
    ],
)
def test_what_cannot_be_verified_is_explained(changes, error, message):
    with pytest.raises(error, match=message):
        verify(**{"forecasts": IDEAL, "observations": OBSERVATIONS} | changes)
