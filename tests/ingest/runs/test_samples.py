"""Real files, against the readings that come with them."""

import json

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import parse_hour
from calibrator.ingest.runs import ForecastSettings, find_runs, grads, inventory
from calibrator.ingest.runs.fields import Key
from calibrator.ingest.runs.grib import survey_grib
from calibrator.ingest.runs.grib_codes import Code, Codes
from calibrator.ingest.runs.grib_messages import Window
from calibrator.ingest.runs.sampling import Request, interpolate
from tests.ingest.runs.made_up import places
from tests.ingest.runs.reading import at_stations, read
from tests.ingest.runs.writing import decoded


@pytest.fixture
def sample(data):
    expected = json.loads((data / "formats/expected.json").read_text())

    def find(name):
        (key,) = (key for key in expected if key.startswith("grids/") and f"/{name}" in key)
        return data / "formats" / key, expected[key]

    return find


def node(expected):
    return places(node=(expected["node"]["lat"], expected["node"]["lon"]))


def component(expected, name):
    return {one["step_h"]: one["value"] for one in expected["values_at_node"] if one["name"] == name}


@pytest.mark.parametrize("name", ["arpege", "nam.", "gfs.", "rotated_wind", "wind_20x20", "10u_sfc"])
def test_grib(sample, name):
    path, expected = sample(name)
    u, v = component(expected, "10u"), component(sample("10v_sfc")[1] if name == "10u_sfc" else expected, "10v")
    run = at_stations(read(path.parent if name == "10u_sfc" else path, node(expected))).sel(
        lead_time=list(u), station="node"
    )
    assert f"{run.init_time.dt.strftime('%Y%m%dT%H%MZ').item()}" == expected["reference_times"][0]
    np.testing.assert_allclose(run.wind_speed, np.hypot(list(u.values()), list(v.values())), atol=1e-3)
    if not expected["uvRelativeToGrid"]:
        np.testing.assert_allclose(
            [run.eastward_wind, run.northward_wind], [list(u.values()), list(v.values())], atol=1e-3
        )


def test_a_rotated_wind_agrees_with_the_same_forecast_on_a_plain_grid(sample):
    """The two share no nodes and are 20° coarse, so only the bulk of the directions can agree."""
    rotated = sample("rotated_wind")[0]
    positions = zip(*(decoded(rotated.read_bytes(), key) for key in ("latitudes", "longitudes")), strict=True)
    stations = places(**{str(number): place for number, place in enumerate(positions)})
    turned, plain = (at_stations(read(sample(name)[0], stations)) for name in ("rotated_wind", "wind_20x20"))
    agreement = np.nansum(
        (turned.eastward_wind + 1j * turned.northward_wind) * (plain.eastward_wind - 1j * plain.northward_wind)
    )
    assert agreement.real > 0.5 * np.nansum(turned.wind_speed * plain.wind_speed)


@pytest.mark.parametrize("name", ["reduced_gg", "regular_gg"])
def test_gaussian_grids_with_u_only(sample, name):
    path, expected = sample(name)
    request = Request(ForecastSettings(source=str(path)), node(expected))
    ((slab,),) = (
        part.read() for part in survey_grib(Window(str(path)), request, Codes(request.wanted), lead=None).parts
    )
    assert interpolate(slab.values, slab.sampler.stations).item() == pytest.approx(
        component(expected, "10u")[0], abs=1e-3
    )
    with pytest.raises(InputError, match="only the u component"):
        read(path)


def test_wrf(sample):
    path, expected = sample("wrf_d01")
    run = at_stations(read(path, node(expected))).sel(station="node", lead_time=[12, 15, 18, 21])
    assert run.init_time == np.datetime64(expected["reference_time"].replace("_", "T"))
    row, column = expected["node"]["row_col"]
    with xr.open_dataset(path, decode_times=False) as wrf:
        turn = (wrf.COSALPHA + 1j * wrf.SINALPHA).values[..., row, column]
    true = (np.array(expected["u10"]) + 1j * np.array(expected["v10"])) * turn
    np.testing.assert_allclose(run.eastward_wind + 1j * run.northward_wind, true, atol=1e-3)


def test_the_eta_descriptor_and_inventory(sample):
    path, expected = sample("Eta_ams_08km_2026081400.ctl")
    found = grads.read_descriptor(str(path))
    assert (len(found.longitudes), len(found.latitudes), found.times) == (
        expected["nx"],
        expected["ny"],
        expected["times"],
    )
    assert (found.longitudes[0], found.latitudes[0]) == (expected["lon0"], expected["lat0"])
    assert found.first_hour == parse_hour(expected["reference_time"])
    wanted = Request(ForecastSettings(source=str(path)), None).wanted
    assert found.codes(wanted) == {Key.wind("u"): Code((0, 2, 2), (103, 10)), Key.wind("v"): Code((0, 2, 3), (103, 10))}
    path, expected = sample("Eta_ams_08km_2026081400_")
    items = inventory.read_inventory(str(path))
    assert len(items) == expected["messages"]
    spans = [[item.offset, item.stop - 1] for item in inventory.wanted_items(items, wanted)]
    assert spans == [expected["u10_bytes_inclusive"], expected["v10_bytes_inclusive"]]


def test_the_layout_of_cptecs_binary_by_taking_its_rain_for_a_speed(sample):
    path, expected = sample("2015081300.bin")
    run = at_stations(read(path, node(expected), speed_parameter="prec"))
    np.testing.assert_allclose(run.wind_speed[::24, 0], expected["values_at_node"], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("wgust", "gust"),
        ("modelo_all", "PREC"),
        ("2015081300.bin", "PREC"),
        ("Eta_ams_08km_2026081400.ctl", "UGRD10m and VGRD10m"),
        ("Eta_ams_08km_2026081400_", "inventory"),
        ("10v_sfc", "only the v component"),
    ],
)
def test_the_others_say_what_they_hold(sample, name, said):
    with pytest.raises(InputError, match=said):
        read(sample(name)[0])


@pytest.mark.parametrize("folder", ["hebei", "minas-gerais", "nordic"])
def test_station_forecasts(data, folder):
    path = data / folder / "forecasts.nc"
    plain = xr.load_dataset(path, decode_timedelta=False).wind_speed
    parcels = find_runs(ForecastSettings(source=str(path)), None, None, None)
    assert len(parcels) == plain.sizes["init_time"]
    run = parcels[-1].read().content[0].stations.wind_speed.sel(lead_time=plain.lead_time)
    np.testing.assert_allclose(run.squeeze(), plain[-1], rtol=1e-6)
