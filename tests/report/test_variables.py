"""The pages of other variables, of several at once, and of networks too large to show."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path as Outline

from calibrator import verify_stores
from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.engine import blocks
from calibrator.report import material, write_report
from calibrator.report.coast import outlines
from calibrator.report.findings import FLAGS
from calibrator.simulate.site import simulate_site
from calibrator.simulate.variables import with_gusts_and_temperature
from calibrator.store.folder import Folder
from calibrator.store.schema import Quality
from tests.report.pages import FIRST, LAST, data_of, page_of, published_page, unpacked
from tests.sites import SmallSite
from tests.verify.made_up import World


@pytest.mark.parametrize("variables", [["temperature", "wind_speed"], ["wind_gust", "temperature"]])
def test_each_variable_of_a_site_has_a_page_and_they_link_to_each_other(tmp_path, variables):
    tables = {"forecasts.also.late": {"source": "late.nc", "max_lead_hours": 30}}
    site = SmallSite(tmp_path, cycle={"models": ["raw"], "variables": variables, "step_hours": 3}, **tables)
    weather = with_gusts_and_temperature(simulate_site(stations=6, days=9, lead_hours=60))
    site.forecasts, site.observations = weather.forecasts, weather.observations
    site.save()
    site.forecasts.isel(init_time=slice(3)).to_netcdf(tmp_path / "late.nc")
    site.run("2024-01-06T00", LAST)
    page, reports = published_page(site), tmp_path / "published/reports"
    assert data_of(page)["variable"]["name"] == next(name for name in variables if name != "temperature")
    assert re.findall(r'<a href="([^#"]+)"', page) == [f"{LAST}.html", f"{LAST}_temperature.html"]
    assert "The weather model late has no run" in page
    assert f"<th>{FLAGS[Quality.WEATHER_MODEL_MISSING]}<td>6 stations" in page

    other = (reports / f"{LAST}_temperature.html").read_text()
    assert [(reports / name).read_text() for name in ("latest.html", "latest_temperature.html")] == [page, other]
    medians = unpacked(data_of(other)["fans"]["models"]["raw"]["quantiles"], 24, 6, 5)[16:, :, 2]
    np.testing.assert_allclose(medians, site.published("raw_temperature").temperature_median[-1], atol=0.0051)
    asked = write_report(tmp_path / "page.html", config=site.config, variable="temperature")
    assert data_of(Path(asked).read_text())["record"] == data_of(other)["record"]
    archived = verify_stores(config=site.config, variable="temperature", end="2024-01-06T00")
    filed = verify_stores(
        config=site.config, variable="temperature", end="2024-01-06T00", observations=tmp_path / "observations.nc"
    )
    assert archived.equals(filed)
    with pytest.raises(InputError, match="has no power, only"):
        write_report(tmp_path / "page.html", config=site.config, variable="power")


def test_every_quality_flag_is_explained():
    assert list(FLAGS) == list(Quality)


@pytest.mark.parametrize("variable", ["temperature", "precipitation"])
def test_a_fan_by_steps_has_what_the_forecasts_stand_for(tmp_path, variable):
    world = World(3, variable=variable, step=6, wind=-2)
    world.publish(tmp_path)
    world.publish_field(tmp_path)
    data = data_of(page_of(world, tmp_path))
    hours = data["fans"]["first"] + 6 * np.arange(12)
    assert (hours[-1], data["field"]["leads"]) == (world.origins[-1] + 24, [6, 12, 18, 24])
    truth = world.truth.sel(time=to_times(hours))
    np.testing.assert_allclose(unpacked(data["fans"]["observed"], 12, 4), truth, atol=0.001)
    assert (truth.min() < 0) == (data["fans"]["map"]["ends"][0] < 0) == (variable == "temperature")


def test_the_portfolio_adds_up_scenarios_and_a_curve_follows_its_farm(tmp_path):
    world = World(8, 5, variable="power", members=10)
    world.publish(tmp_path, failed=[4])
    farms = data_of(page_of(world, tmp_path))["farms"]
    total, cycle = farms["totals"]["ideal"], world.cycle("ideal", world.origins[-1]).isel(init_time=0)
    sums = np.sort(cycle.power_member[:, :4].sum("station"))
    # Ten scenarios stand for the levels 5%, 15% ... 95%.
    expected = [sums[:, 0], sums[:, 2], sums[:, 4:6].mean(axis=1), sums[:, 7], sums[:, 9]]
    np.testing.assert_allclose(np.array(total["quantiles"])[:, 48:], expected, atol=1e-3)
    assert (total["farms"], total["capacity"]) == (4, pytest.approx(13.2))
    assert total["energy"][2] == pytest.approx(float(cycle.power_member[:, :4].sum(["station", "lead_time"]).max()))
    observed = world.truth[-96:-24, :4].shift(time=-1).sum("station", skipna=False)
    np.testing.assert_allclose(np.array(total["observed"], float)[:-1], observed[:-1], atol=1e-3)

    curves = farms["curves"]
    medians = unpacked(curves["models"]["ideal"], 5, curves["bins"], 3)[..., 1]
    true = np.minimum((np.arange(curves["bins"]) + 0.5) / 4 / 3.3, 1)
    assert np.nanmax(np.abs(medians - true)) < 0.05
    assert np.isfinite(medians[:4]).sum(axis=1).min() >= 7
    assert np.isnan(medians[4]).all()
    wind, output = (unpacked(curves[name], curves["hours"], 5) for name in ("wind", "observed"))
    np.testing.assert_allclose(wind, 4 * world.centre[1:169].clip(0), atol=0.001)
    np.testing.assert_allclose(
        output[np.isfinite(output)], world.truth.values[1:169][np.isfinite(output)] / 3.3, atol=0.003
    )
    assert np.isfinite(output).mean() > 0.9


def test_a_large_network_is_sampled_from_few_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(material, "FAN_VALUES", 50 * 40)
    world = World(2, 4 * 2048, every=12, leads=2, members=2)
    world.publish(tmp_path)
    world.observations = world.observations.isel(station=slice(None, None, 21))
    requests, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, key: requests.append(key) or read(folder, key))
    page = page_of(world, tmp_path)
    assert len([key for key in requests if "wind_speed_quantile/" in key]) == 2  # one of each cycle's four
    assert "40 of the 8,192 stations" in page
    stored = xr.open_zarr(tmp_path / "ideal.zarr", chunks=None).sel(station=data_of(page)["stations"]["ids"])
    medians = unpacked(data_of(page)["fans"]["models"]["ideal"]["quantiles"], 50, 40, 5)[48:, :, 2]
    np.testing.assert_allclose(medians, stored.wind_speed_median[-1], atol=0.001)


def test_a_cycle_s_page_reads_the_observations_of_one_zone(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "ZONE_STATIONS", 3)
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run(FIRST)
    requests, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, key: requests.append(key) or read(folder, key))
    page = published_page(site, FIRST)
    assert "3 of the 6 stations" in page
    assert not [key for key in requests if re.match(r"zones/\d+/observations", key)]
    assert max(data_of(page)["arrivals"]["accepted"]) == 3


@pytest.mark.parametrize(
    ("bounds", "land", "water", "has_border"),
    [
        ((-10, 0, 36, 44), (-3.7, 40.4), (-9.9, 42), True),  # Madrid, the Atlantic, and Portugal's border
        ((-75, -35, -30, 5), (-48, -15.8), (-36, -25), True),
        ((177, 186, -19, -13), (178, -17.8), (184, -16), False),  # Fiji
        ((179, 189, -19, -12), (187.55, -13.6), (184, -16), False),  # Samoa, beyond the date line
    ],
)
def test_the_shores_enclose_the_land(bounds, land, water, has_border):
    found = outlines(bounds)
    inside = [sum(Outline(shore).contains_point(place) for shore in found.shores) % 2 for place in (land, water)]
    assert (inside, bool(found.borders)) == ([1, 0], has_border)
    assert sum(map(len, found.shores)) < 20_000
