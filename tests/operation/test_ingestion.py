from functools import partial

import numpy as np
import pytest

from calibrator.core.errors import InputError, UnavailableError
from calibrator.core.hours import parse_hour
from calibrator.engine import sources
from calibrator.engine.observed import read_observed
from calibrator.ingest.parcels import Parcel
from calibrator.ingest.runs import find_runs
from calibrator.operation.site import open_site
from calibrator.operation.upkeep import bring_up_to_date
from calibrator.store.archive import RUNS
from tests.sites import SmallSite

NOW = parse_hour("2024-01-04T12")


def ingest(site, hour=NOW):
    with open_site(site.settings) as opened:
        return bring_up_to_date(opened, hour, hour), opened.archive


def observed(archive, hour):
    return read_observed(archive, np.array(["S001"]), hour, hour).wind_speed.item()


def test_ingesting_the_same_thing_twice_changes_nothing(tmp_path):
    site = SmallSite(tmp_path)
    first, archive = ingest(site)
    assert (first.runs, first.observation_days, archive.hours(RUNS)[-1]) == (3, 4, NOW - 24)
    assert np.isnan(observed(archive, NOW + 1))
    stored = site.stored()
    assert (ingest(site)[0].runs, site.stored()) == (0, stored)
    site.save()  # new files, old content
    again, _ = ingest(site)
    assert (again.runs, again.observation_days) == (0, 0)


def test_a_correction_replaces_a_value_and_a_gap_does_not(tmp_path):
    site = SmallSite(tmp_path)
    site.observations.wind_speed.loc[["2024-01-04T10", "2024-01-04T11"], "S001"] = 1.0
    site.save()
    ingest(site)
    site.observations.wind_speed.loc[["2024-01-04T10", "2024-01-04T11"], "S001"] = [2.0, np.nan]
    site.save()
    done, archive = ingest(site)
    assert (done.corrections, observed(archive, NOW - 2), observed(archive, NOW - 1)) == (1, 2.0, 1.0)


def test_a_partial_run_is_completed_later(tmp_path):
    site = SmallSite(tmp_path)
    whole = site.forecasts
    site.forecasts = whole.isel(lead_time=slice(30))
    site.save()
    ingest(site)
    site.forecasts = whole
    site.save()
    run = ingest(site)[1].read_all(RUNS, [NOW - 24])[NOW - 24]
    np.testing.assert_array_equal(run.wind_speed[..., 0], whole.wind_speed.sel(init_time="2024-01-03T12"))


def test_interpolated_hours_never_replace_the_models_own(tmp_path):
    site = SmallSite(tmp_path)
    ingest(site)
    site.forecasts = site.forecasts.isel(lead_time=slice(None, None, 3))
    site.save()
    assert ingest(site)[0].runs == 0


def test_files_that_disagree_are_reported(tmp_path):
    site = SmallSite(tmp_path, observations={"source": "readings"})
    (tmp_path / "readings").mkdir()
    for name, speed in (("a", 1.5), ("b", 2.5)):
        (tmp_path / "readings" / f"{name}.csv").write_text(f"station,time,wind_speed\nS001,2024-01-04T10:00,{speed}\n")
    done, archive = ingest(site)
    assert "disagree on 1 values" in done.problems[0]
    assert observed(archive, NOW - 2) == 2.5

    with (tmp_path / "readings" / "a.csv").open("a") as growing:
        growing.write("S001,2024-01-04T11:00,3.5\n")
    _, archive = ingest(site)
    assert (observed(archive, NOW - 2), observed(archive, NOW - 1)) == (2.5, 3.5)


@pytest.mark.parametrize("name", ["forecasts.nc", "observations.nc", "stations.csv"])
@pytest.mark.parametrize("content", [None, b"\x00rubbish"])
def test_a_source_of_no_use_is_named_and_nothing_is_stored(tmp_path, name, content):
    site = SmallSite(tmp_path)
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        site.run("2024-01-04T12")
    assert not (tmp_path / "archive").exists()
    assert not (tmp_path / "published").exists()


@pytest.mark.parametrize("name", ["forecasts.nc", "observations.nc"])
def test_a_file_that_turns_corrupt_is_reported_and_the_cycle_goes_on(tmp_path, name):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run("2024-01-04T12")
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:3000])
    [summary] = site.run("2024-01-05T00")
    assert "raw" in summary.published
    assert name in summary.problems[0]


def test_a_source_that_vanishes_is_a_warning_but_a_mistyped_one_is_an_error(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run("2024-01-04T12")
    (tmp_path / "observations.nc").unlink()
    assert "observations.nc: no such file" in site.run("2024-01-05T00")[0].problems[0]
    stored = site.stored()
    site.configure(observations={"source": "typo.nc"})
    with pytest.raises(InputError, match=r"typo\.nc"):
        site.run("2024-01-05T12")
    assert site.stored() == stored


def test_an_outage_stops_a_backlog_but_not_the_one_live_cycle(tmp_path, monkeypatch):
    def down(*_, **__):
        raise UnavailableError("503")

    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run("2024-01-04T12")
    monkeypatch.setattr(sources, "find_observations", down)
    assert site.run("2024-01-05T00", patient=True)[0].problems == ["503"]
    for first, patient in (("2024-01-05T12", False), ("2024-01-06T00", True)):
        with pytest.raises(UnavailableError):
            site.run(first, "2024-01-06T00", patient=patient)
    assert len(site.run("2024-01-06T00")) == 2


def from_a_server(monkeypatch, fetched, killed_after=None):
    """The site's runs, as a server gives them: with no version."""

    def find(*arguments, **options):
        def read(parcel):
            if len(fetched) == killed_after:
                raise KeyboardInterrupt
            fetched.append(parcel.key[-13:])
            return parcel.read()

        return [Parcel(one.key, None, partial(read, one)) for one in find_runs(*arguments, **options)]

    monkeypatch.setattr(sources, "find_runs", find)


def test_a_killed_ingestion_goes_on_where_it_stopped(tmp_path, monkeypatch):
    site, fetched = SmallSite(tmp_path), []
    from_a_server(monkeypatch, fetched, killed_after=2)
    with pytest.raises(KeyboardInterrupt):
        ingest(site)
    from_a_server(monkeypatch, fetched)
    _, archive = ingest(site)
    assert fetched == ["2024-01-01T12", "2024-01-02T12", "2024-01-03T12"]
    assert len(archive.hours(RUNS)) == 3
    assert np.isfinite(observed(archive, NOW - 48))


def test_a_moved_station_fetches_only_the_newest_run_again(tmp_path, monkeypatch):
    site, fetched = SmallSite(tmp_path), []
    from_a_server(monkeypatch, fetched)
    ingest(site)
    site.stations.latitude.values[0] += 1e-4
    site.save()
    ingest(site)
    assert fetched[3:] == ["2024-01-03T12"]
    site.configure(forecasts={"max_lead_hours": 48})
    ingest(site)
    assert len(fetched) == 4 + 3
