"""What goes into the page, read back from its data and text."""

import numpy as np
import pytest
from typer.testing import CliRunner

from calibrator.core.errors import CalibratorError
from calibrator.core.hours import to_times
from calibrator.operation.health import status
from calibrator.operation.new_site import SIMULATED_HEADING
from calibrator.report.raster import Raster, unwrapped
from calibrator.store.folder import Folder
from calibrator.verify import verify
from flows.cli import app
from tests.report.pages import FIRST, LAST, data_of, page_of, published_page, unpacked
from tests.sites import SmallSite
from tests.verify.made_up import World


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture
def site(tmp_path):
    return SmallSite(tmp_path, cycle={"models": ["climatology", "raw"]})


def test_a_cycle_s_page_holds_its_forecasts_and_the_recent_scores(site):
    site.run(FIRST, LAST)
    page = published_page(site)
    fans, store = data_of(page)["fans"], site.published("climatology")
    quantiles = unpacked(fans["models"]["climatology"]["quantiles"], 72, 6, 5)
    stored = store.wind_speed_quantile.sel(quantile=[0.05, 0.25, 0.5, 0.75, 0.95]).values
    np.testing.assert_allclose(quantiles[48:], stored[-1], atol=0.0051)
    np.testing.assert_allclose(quantiles[:48], stored[:4, :12].reshape(48, 6, 5), atol=0.0051)
    observed = unpacked(fans["observed"], 72, 6)
    hours = to_times(fans["first"] + np.arange(48))
    np.testing.assert_allclose(observed[:48], site.observations.wind_speed.sel(time=hours), atol=0.0051)
    assert np.isnan(observed[48:]).all()
    assert f"<td>{status(site.config).stores['climatology'].recent_scores['crps']:.3f}" in page
    assert (site.folder / "published/reports/latest.html").read_text() == page
    assert "Simulated data" not in page
    assert "Simulated data" in published_page(site, simulated=True)


def test_nothing_from_after_the_origin_reaches_the_page(site):
    site.run(FIRST, "2024-01-06T00")
    at_the_time = published_page(site, "2024-01-06T00")
    site.run(LAST)
    latest = published_page(site)
    assert published_page(site, "2024-01-06T00") == at_the_time != latest
    assert (site.folder / "published/reports/latest.html").read_text() == latest


def test_the_command_adds_the_observations_that_have_come_since(site):
    site.run(FIRST, LAST)
    site.config.write_text(f"{SIMULATED_HEADING}\n{site.config.read_text()}")
    output = site.folder / "pages" / "old.html"
    assert str(output) in report("--config", site.config, "--cycle", "2024-01-06T00", "--output", output)
    data = data_of(output.read_text())
    assert np.isfinite(unpacked(data["fans"]["observed"], 72, 6)[48:]).mean() > 0.8
    assert data["record"] == data_of(published_page(site, "2024-01-06T00"))["record"]
    assert data["simulated"]


def test_stations_that_joined_or_left_and_a_model_that_is_new(site):
    everyone = site.stations
    site.stations = everyone.isel(station=slice(5))
    site.save()
    site.run(FIRST, "2024-01-06T00")
    site.stations = everyone.isel(station=slice(1, None))
    site.save()
    site.configure(cycle={"models": ["climatology", "raw", "emos"]})
    site.run(LAST)
    page = published_page(site)
    assert data_of(page)["stations"]["ids"] == everyone.station.values[1:].tolist()
    assert list(data_of(page)["fans"]["models"]) == ["climatology", "raw", "emos"]
    assert "emos has too few earlier cycles" in page


def test_rejected_observations_are_shown_but_not_scored(site):
    site.observations.wind_speed.loc["2024-01-06T10", "S002"] = 70
    site.save()
    site.run(FIRST, LAST)
    data = data_of(published_page(site))
    assert np.nansum(unpacked(data["fans"]["rejected"], 72, 6)) == 70
    assert sum(data["arrivals"]["rejected"]) == 1
    assert max(data["record"]["crps"]["climatology"]) < 2


def test_skill_by_lead_is_that_of_verify(tmp_path):
    world = World(8, wind=4)  # without long calms, which quality control would reject
    world.publish(tmp_path)
    expected = verify(world.forecast().isel(init_time=slice(-1)), world.observations, by="lead").loc["lead"].crps
    for name, crps in data_of(page_of(world, tmp_path))["record"]["crps"].items():
        np.testing.assert_allclose(crps, expected.xs(name, level="forecast"), atol=1e-4)


def test_ranks_of_station_means_expose_scenarios_that_are_not_coherent(tmp_path):
    world = World(8, 30)
    world.publish(tmp_path)
    world.publish(tmp_path, "loose", coherent=False)
    histograms = data_of(page_of(world, tmp_path))["record"]["histograms"]

    def in_the_ends(model, kind):
        return (histograms[model][kind][0] + histograms[model][kind][-1]) / sum(histograms[model][kind])

    for model, kind in [("ideal", "pit"), ("ideal", "rank"), ("ideal", "mean_rank"), ("loose", "rank")]:
        assert in_the_ends(model, kind) == pytest.approx(0.2, abs=0.07)
    assert in_the_ends("loose", "mean_rank") > 0.45


def test_a_long_store_costs_no_more_requests_than_a_short_one(tmp_path, monkeypatch):
    requests, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, key: requests.append(key) or read(folder, key))
    counts = []
    for cycles in (28, 120):
        world = World(cycles, 2, every=12, leads=6, members=2)
        world.publish(tmp_path / str(cycles))
        requests.clear()
        history = data_of(page_of(world, tmp_path / str(cycles)))["parameters"]["lambda"]["ideal"]
        counts.append(len(requests))
        assert (history["hours"][0], history["hours"][-1]) == (world.origins[0], world.origins[-1])
    assert counts[0] == counts[1] < 150
    assert [history[name][0] for name in ("low", "median", "high")] == [0.4, 0.5, 0.6]


def test_a_turned_grid_is_drawn_with_north_up():
    rows, columns = np.indices((60, 80)) / 10
    latitude, longitude = 0.8 * rows + 0.6 * columns, 178 + 0.8 * columns - 0.6 * rows
    raster = Raster.of(latitude, unwrapped((longitude + 180) % 360 - 180), most_pixels=2000)
    west, east, south, north = raster.bounds
    picture = raster.picture(latitude)
    assert picture.size <= 2000
    assert east - west < 11
    assert np.isnan(picture[[0, 0, -1, -1], [0, -1, 0, -1]]).all()
    centres = north - (np.arange(len(picture)) + 0.5) * (north - south) / len(picture)
    assert np.nanmax(np.abs(picture - centres[:, None])) < 0.08


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --config"),
        ("stores", "give --observations"),
        ("nowhere --observations observations.nc", "nothing is published in nowhere"),
        ("stores/ideal.zarr --observations observations.nc --cycle 2020-01-01", "run from 2024-02-20T00 to 2024-02-21"),
        ("stores --observations observations.nc --output observations.nc", "is an input"),
    ],
)
def test_mistakes_are_explained(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    world = World(2)
    world.publish("stores")
    world.save_observations(tmp_path)
    with pytest.raises(CalibratorError, match=message):
        report(*arguments.split())
