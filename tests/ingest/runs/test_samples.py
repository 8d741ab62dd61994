"""Real files, against the readings that come with them."""

import json

import eccodes
import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import parse_hour
from calibrator.core.variables import lookup
from calibrator.ingest.runs import ForecastSettings, find_runs, grads, inventory
from calibrator.ingest.runs.fields import Key, Wanted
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


def test_cptecs_binary_rain_is_in_millimetres_though_it_says_metres(sample):
    path, expected = sample("2015081300.bin")
    rain = at_stations(read(path, node(expected), variables=["precipitation"])).precipitation.values
    np.testing.assert_allclose(rain.reshape(-1, 24).sum(axis=1), expected["values_at_node"][1:], atol=1e-4)


def test_all_that_the_eta_has_is_found_in_its_descriptor_and_inventory(sample):
    wanted = Wanted(("winds", "temperature", "humidity", "pressure", "precipitation", "radiation", "wind_gust"), {})
    fields = grads.read_descriptor(str(sample("Eta_ams_08km_2026081400.ctl")[0])).fields(wanted)
    names = "APCPsfc DSWRFsfc PRESsfc RH2m TMP2m UGRD100m UGRD10m VGRD100m VGRD10m"
    assert sorted(one.name for one in fields.values()) == names.split()
    items = inventory.read_inventory(str(sample("Eta_ams_08km_2026081400_")[0]))
    assert [items.index(item) + 1 for item in inventory.wanted_items(items, wanted)] == [6, 7, *range(11, 17), 25]


def test_the_fields_of_a_real_gfs_file_agree_with_eccodes(sample):
    path, expected = sample("gfs.")
    predictors = ["temperature", "humidity", "pressure", "radiation", "cloud_cover"]
    run = at_stations(read(path, node(expected), variables=["precipitation"], predictors=predictors))
    true = {}
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            label = ":".join(eccodes.codes_get_string(handle, key) for key in ("shortName", "typeOfLevel"))
            if label.partition(":")[0] in ("2t", "2r", "sp", "tp", "sdswrf", "avg_sdswrf", "tcc", "avg_tcc"):
                true[label] = eccodes.codes_grib_find_nearest(handle, expected["node"]["lat"], expected["node"]["lon"])[
                    0
                ].value
            eccodes.codes_release(handle)
    last = run.isel(station=0, lead_time=-1)
    assert last.temperature == pytest.approx(true["2t:heightAboveGround"] - 273.15, abs=1e-3)
    assert last.humidity == pytest.approx(true["2r:heightAboveGround"], abs=1e-3)
    assert last.pressure == pytest.approx(true["sp:surface"] / 100, abs=1e-2)
    assert run.precipitation.sum() == pytest.approx(true["tp:surface"], abs=1e-3)
    assert run.lead_time.values.tolist() == list(range(115, 121))
    assert run.radiation.count() == run.cloud_cover.count() == 6


def test_ecmwfs_gusts_hold_for_the_six_hours_of_which_they_are_the_highest(sample):
    path, _ = sample("wgust")
    first = path.read_bytes()
    place = places(node=(decoded(first, "latitudes")[7], decoded(first, "longitudes")[7]))
    gusts = read(path, place, variables=["wind_gust"]).content[0].stations.wind_gust.sel(ensemble_member=1)
    np.testing.assert_allclose(gusts.sel(lead_time=range(55, 61)), decoded(first)[7], rtol=1e-5)


def test_wrfs_rain_is_the_sum_of_its_schemes_running_totals(sample):
    path, expected = sample("wrf_d01")
    run = at_stations(read(path, node(expected), variables=["precipitation", "temperature"])).isel(station=0)
    with xr.open_dataset(path, decode_times=False) as wrf:
        total, kelvin = (one.values[:, *expected["node"]["row_col"]] for one in (wrf.RAINC + wrf.RAINNC, wrf.T2))
    assert total[-1] > 0
    np.testing.assert_allclose(run.precipitation.cumsum().sel(lead_time=[12, 15, 18, 21]), total, atol=2e-3)
    np.testing.assert_allclose(run.temperature.sel(lead_time=[12, 15, 18, 21]), kelvin - 273.15, atol=1e-2)


def test_frankfurts_daily_rain_fills_the_hours_before_each_lead(data):
    path = data / "frankfurt/forecasts-ensemble.nc"
    plain = xr.load_dataset(path, decode_timedelta=False).precipitation
    parcels = find_runs(ForecastSettings(source=str(path)), None, None, None, variables=[lookup("precipitation")])
    runs = [parcel.read().content[0].stations for parcel in parcels[-30:]]
    sums = np.reshape([run.precipitation for run in runs], (30, 5, 24, 1, 51)).sum(axis=2)
    np.testing.assert_allclose(sums, plain[-30:], rtol=1e-5)
    assert runs[0].lead_time[0] == 7
    assert runs[0].lead_time[~runs[0].interpolated].values.tolist() == [30, 54, 78, 102, 126]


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
