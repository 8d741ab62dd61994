"""A network that is cut into zones behaves as one."""

import numpy as np
import pytest
import xarray as xr

import calibrator
from calibrator.core.hours import parse_hour
from calibrator.engine import blocks
from calibrator.engine.observed import read_observed
from calibrator.operation.learning import rebuild_state
from calibrator.operation.site import open_site
from calibrator.store.schema import Quality
from tests.sites import SmallSite, contents, load_store, provenance

FIRST, LAST = "2024-01-06T00", "2024-01-06T12"
CYCLE = {"models": ["adaptive"], "block_size": 2}


@pytest.fixture(autouse=True)
def small_zones(monkeypatch):
    monkeypatch.setattr(blocks, "ZONE_STATIONS", 4)


def test_zones_publish_what_a_backtest_does(tmp_path):
    site = SmallSite(tmp_path, stations=11, cycle=CYCLE)
    site.observations = site.observations.drop_sel(station="S003")
    site.save()
    summary = site.run(FIRST, LAST)[-1]
    assert (summary.observations["stations_reporting"], summary.observations["stations"]) == (10, 11)
    result = calibrator.backtest(site.config, tmp_path / "out", start=FIRST, end=LAST, cycle_hours=[0, 12])
    xr.testing.assert_equal(site.published(), load_store(result.stores["adaptive"]))

    states = {path: digest for path, digest in contents(tmp_path / "archive").items() if path.parent.name == "state"}
    assert len(states) == 3
    for path in states:
        path.write_text("rubbish")
    with open_site(site.settings) as opened:
        rebuild_state(opened)
        hour = parse_hour(FIRST)
        archived = read_observed(opened.archive, site.observations.station.values, hour, hour).wind_speed
    assert states.items() <= contents(tmp_path / "archive").items()
    np.testing.assert_array_equal(archived[0], site.observations.wind_speed.sel(time=FIRST))


def test_a_site_that_outgrows_its_zone_keeps_what_it_learned(tmp_path):
    grown, alone = (SmallSite(tmp_path / name, stations=14, cycle=CYCLE) for name in ("grown", "alone"))
    everyone = grown.stations
    for site in (grown, alone):
        site.stations = everyone.isel(station=slice(4))
        site.save()
        site.run(FIRST)
    assert not (grown.folder / "archive" / "zones.json").exists()
    grown.stations = everyone
    grown.save()
    for site in (grown, alone):
        site.configure(cycle={"spin_up_days": 1})
        site.run(LAST)
    assert (grown.folder / "archive" / "zones" / "1" / "blocks.json").exists()
    newest = grown.published().isel(init_time=-1)
    assert newest.wind_speed_median.notnull().sum() == 24 * 14
    xr.testing.assert_equal(newest.wind_speed_median[:, :4], alone.published().wind_speed_median[-1])


def test_a_zone_that_fails_or_has_no_run_leaves_the_others(tmp_path):
    site = SmallSite(tmp_path, stations=12, cycle=CYCLE)
    with open_site(site.settings) as opened:
        fine, damaged, uncovered = (zone.sites.ids for zone in opened.zones)
    site.forecasts = site.forecasts.drop_sel(station=uncovered)
    site.save()
    site.run(FIRST)
    next((tmp_path / "archive" / "zones" / "1" / "state").iterdir()).write_text("rubbish")
    site.run(LAST)
    published = site.published()
    flags = published.quality_flag.isel(init_time=-1)
    assert not flags.sel(station=fine).any()
    assert (flags.sel(station=damaged) == Quality.MODEL_FAILED).all()
    assert (flags.sel(station=uncovered) == Quality.NO_FORECAST).all()
    assert [failure["block"] for failure in provenance(published)["failures"]] == [2, 3]
