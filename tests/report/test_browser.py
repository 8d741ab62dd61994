"""The page in headless Chromium. Any console message, error or request fails a test."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from calibrator.report import write_report
from tests.verify.made_up import World

pytestmark = pytest.mark.slow
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
ODD_NAMES = ["</script><b>bold</b>", '=HYPERLINK("x","y")', "São João & {{ 7 * 7 }}", "long" * 40]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def show(browser):
    context, unwanted = browser.new_context(offline=True, timezone_id="America/Sao_Paulo"), []

    def open_page(path, width=1280):
        page, address = context.new_page(), Path(path).as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: unwanted.append(message.text))
        page.on("pageerror", lambda error: unwanted.append(error.message))
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or unwanted.append(asked.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not unwanted


def written(world, folder, **options):
    return write_report(folder / "page.html", folder=folder, observations=world.save_observations(folder), **options)


@pytest.fixture(scope="module")
def world():
    return World(16, ["007", "=1+1", "<i>", *(f"S{number}" for number in range(3, 68))], every=12)


@pytest.fixture(scope="module")
def whole(world, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    world.publish(folder)
    world.publish(folder, "narrow", spread=0.5)
    world.publish_field(folder)
    names = ODD_NAMES + ["plain"] * 64
    stations = {"station": world.ids, "name": names, "latitude": world.sites.latitude, "longitude": 0}
    pd.DataFrame(stations).to_csv(folder / "stations.csv", index=False)
    return written(world, folder, stations=folder / "stations.csv", simulated=True)


@pytest.mark.parametrize("width", [320, 768, 1280])
def test_every_chart_is_drawn_within_the_screen(show, whole, width):
    page = show(whole, width)
    page.select_option("#station", "S3")
    assert Path(whole).stat().st_size < 5e6
    assert page.locator(".chart").count() == page.locator(".chart:has(svg path)").count() == 17
    assert page.evaluate("document.documentElement.scrollWidth") == width
    expect(page.get_by_text("Simulated data.")).to_be_in_viewport()


@pytest.mark.parametrize(
    ("variable", "step", "charts"), [("temperature", 3, 14), ("precipitation", 6, 15), ("power", 1, 24)]
)
def test_the_page_of_any_variable_is_drawn_and_exported(show, tmp_path, variable, step, charts):
    world = World(4, 14, variable=variable, step=step, wind=-1)
    world.publish(tmp_path)
    if not world.variable.has_capacity:
        world.publish_field(tmp_path)
    page = show(written(world, tmp_path), 320)
    assert page.locator(".chart").count() == page.locator(".chart:has(svg path)").count() == charts
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("#map .land").bounding_box()["width"] > 100
    page.select_option("#station", "S13")
    assert page.locator("#curves p").all_text_contents() == ["S12", "S13"] * world.variable.has_capacity
    with page.expect_download() as download:
        page.click("#export")
    medians = world.cycle("ideal", world.origins[-1])[f"{variable}_median"][0, :, 13]
    np.testing.assert_allclose(pd.read_csv(download.value.path())["median"][-len(medians) :], medians, atol=0.006)


def test_choosing_a_station_or_a_model_changes_the_chart(show, whole):
    page = show(whole)
    charts = [page.inner_html("#fan")]
    for control, choice in (("#station", "S9"), ("#model", "narrow")):
        page.select_option(control, choice)
        charts.append(page.inner_html("#fan"))
    assert len(set(charts)) == 3
    page.reload()
    expect(page.locator("#station-title")).to_have_text("S9 · plain")


def test_a_click_on_the_map_chooses_the_station_there(show, whole, world):
    page, northernmost = show(whole), world.ids[world.sites.latitude.argmax()]
    page.select_option("#station", northernmost)
    ring, frame = (page.locator(f"#map {part}").bounding_box() for part in (".chosen", ".sea"))
    assert ring["y"] < frame["y"] + frame["height"] / 4
    page.select_option("#station", "007")
    page.mouse.click(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
    expect(page.locator("#station")).to_have_value(northernmost)


def test_the_field_follows_the_lead_and_has_north_up(show, whole):
    page = show(whole)
    page.locator("#lead").fill("9")
    expect(page.locator("#lead-time")).to_have_text("+10 h · 27 Feb 22:00 UTC")
    picture = page.locator("#field-1 image")
    for height, speed in ((4, "8.0 m/s"), (picture.bounding_box()["height"] - 4, "1.0 m/s")):
        picture.scroll_into_view_if_needed()
        picture.hover(position={"x": 4, "y": height})
        expect(page.locator("#tip")).to_contain_text(speed)


def test_names_stay_text_in_the_page_and_in_the_csv(show, whole, world):
    page = show(whole)
    for station, name in zip(world.ids, ODD_NAMES, strict=False):
        page.select_option("#station", station)
        assert page.text_content("#station-title") == f"{station} · {name}"
    assert page.locator("b, i").count() == 0

    page.select_option("#station", "=1+1")
    with page.expect_download() as download:
        page.click("#export")
    rows = list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
    assert {(row["station"], row["name"]) for row in rows} == {("'=1+1", f"'{ODD_NAMES[1]}")}
    assert rows[48]["time"] == "2024-02-27T13:00:00Z"
    medians = world.cycle("ideal", world.origins[-1]).wind_speed_median[0, :, 1]
    np.testing.assert_allclose([float(row["median"]) for row in rows[48:]], medians, atol=0.0051)


def test_the_first_cycle_of_one_station_that_has_never_reported(show, tmp_path):
    world = World(1, 1, leads=1)
    world.publish(tmp_path)
    world.observations = world.observations.assign_coords(station=["another"])
    page = show(written(world, tmp_path))
    expect(page.locator("#skill")).to_contain_text("No earlier cycle has observations yet")
    assert page.locator("#field").count() == 0
    assert page.locator(".chart").count() == page.locator(".chart:has(svg path)").count()


def test_a_failed_block_and_a_model_that_lacks_the_cycle(show, tmp_path):
    world = World(4)
    world.publish(tmp_path, "behind", world.origins[:-1])
    failure = {"failures": [{"block": 1, "cause": "<b>singular</b>"}]}
    world.provenance = lambda origin: World.provenance(world, origin) | failure
    world.publish(tmp_path, failed=[0, 1])
    page = show(written(world, tmp_path))
    expect(page.locator(".state")).to_contain_text("Faults")
    expect(page.locator("#health")).to_contain_text("behind lacks this cycle")
    expect(page.locator("#health")).to_contain_text("ideal failed: block 1: <b>singular</b>")
    expect(page.locator("#station")).to_have_value("S2")
    page.select_option("#station", "S0")
    assert page.locator("#fan .median").last.get_attribute("d") == ""


def test_ten_thousand_stations_still_open(show, tmp_path):
    world = World(2, 10_000, every=12, members=2)
    world.publish(tmp_path)
    location = written(world, tmp_path)
    assert Path(location).stat().st_size < 15e6
    page = show(location)
    before = page.inner_html("#fan")
    page.select_option("#station", "S9999")
    assert page.inner_html("#fan") != before
