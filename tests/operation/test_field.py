import numpy as np
import pytest
import xarray as xr

from calibrator.core.hours import parse_hour
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND
from calibrator.engine.blending import Neighbourhood, blend
from calibrator.engine.field import field_forecast, read_grids, region_around
from calibrator.engine.tasks import run_here
from calibrator.operation import learning
from calibrator.operation.health import status
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import open_site
from calibrator.simulate.site import terrain
from calibrator.simulate.weather import Weather
from calibrator.site.loading import load_settings
from calibrator.verify.rules import INTERVAL_LEVELS
from tests.models.histories import outlook_of
from tests.sites import SmallSite, load_store, run

ORIGIN = "2024-01-08T00"
MODELS = ["adaptive", "dgop"]


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    config = write_simulated_site(tmp_path_factory.mktemp("field") / "site", stations=30, days=7, lead_hours=36)
    settings = load_settings(config, {"CALIBRATOR_CYCLE__BLOCK_SIZE": "10", "CALIBRATOR_FIELD__MODELS": str(MODELS)})
    run(settings, ORIGIN)
    return settings


@pytest.fixture(scope="module")
def updated(settings):
    origin = parse_hour(ORIGIN)
    with open_site(settings) as site:
        return site, learning.update(
            site.zones[0],
            site.products,
            origin,
            learning.assemble(site.zones[0], WIND, site.products, origin),
            run_here,
        )


@pytest.mark.parametrize("model", MODELS)
def test_the_field_is_published_on_the_models_grid(settings, model):
    field, stations = (load_store(f"{settings.storage.publish}/{name}.zarr") for name in (f"{model}_field", model))
    assert field.wind_speed_median.dims == ("init_time", "lead_time", "y", "x")
    assert (
        (field.wind_speed_lower <= field.wind_speed_median) & (field.wind_speed_median <= field.wind_speed_upper)
    ).all()
    np.testing.assert_allclose(2 * field.wind_speed_margin_of_error, field.wind_speed_upper - field.wind_speed_lower)
    np.testing.assert_allclose(np.abs(field.longitude.diff("x")), 0.25, atol=1e-4)
    assert field.latitude.min() < stations.latitude.min() < stations.latitude.max() < field.latitude.max()
    assert float(field.wind_speed_median.mean()) == pytest.approx(float(stations.wind_speed_median.mean()), rel=0.2)


@pytest.mark.parametrize("model", MODELS)
def test_tiles_leave_no_seam(settings, updated, model):
    site, update = updated
    grid = read_grids(settings, site.archive, parse_hour(ORIGIN))
    whole, tiled = (field_forecast(grid, update.tracks[model], run_here, {}, tile) for tile in (1000, 9))
    xr.testing.assert_allclose(tiled, whole, atol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_block_edges_leave_no_seam(updated, model):
    tracks = updated[1].tracks[model]
    around = Neighbourhood.of([track.forecasts[parse_hour(ORIGIN)] for track in tracks])
    line = Sites.at(np.full(2000, ""), np.linspace(-22, -15, 2000), np.linspace(-50, -40.5, 2000))
    steady = np.full((24, len(line)), 4.0)
    targets = outlook_of(line, parse_hour(ORIGIN), steady)

    def largest_step(neighbourhood):
        return np.abs(
            np.diff(blend(tracks[0].model, neighbourhood, targets, INTERVAL_LEVELS, 0).quantiles, axis=1)
        ).max()

    assert largest_step(around) < 0.2 * largest_step(Neighbourhood(around.blocks, fade_km=1e-6))


def test_the_raw_field_is_the_simulated_models_own_ensemble(settings):
    field = load_store(f"{settings.storage.publish}/adaptive_field.zarr").isel(init_time=0)
    places, start = (field.latitude.values.ravel(), field.longitude.values.ravel()), parse_hour(ORIGIN) - 12
    expected = np.hypot(*Weather().run(start, np.arange(13, 37), *places))
    np.testing.assert_allclose(field.nwp_wind_speed.values.reshape(24, -1), expected, atol=0.02)


def test_a_static_file_shapes_the_field(settings, updated, tmp_path):
    latitude, longitude = np.arange(-24, -13, 0.1), np.arange(-52, -38, 0.1)
    north, east = np.meshgrid(latitude, longitude, indexing="ij")
    elevation, roughness = (values.reshape(north.shape) for values in terrain(0, north.ravel(), east.ravel()))
    surface = {"elevation": (("latitude", "longitude"), elevation), "roughness": (("latitude", "longitude"), roughness)}
    xr.Dataset(surface, {"latitude": latitude, "longitude": longitude}).to_netcdf(tmp_path / "static.nc")
    with_static = settings.model_copy(
        update={"field": settings.field.model_copy(update={"static": str(tmp_path / "static.nc")})}
    )
    site, update = updated
    grids = [read_grids(each, site.archive, parse_hour(ORIGIN)) for each in (settings, with_static)]
    plain, shaped = (field_forecast(grid, update.tracks["dgop"], run_here, {}).wind_speed_median for grid in grids)
    gain = (shaped - plain).mean(["init_time", "lead_time"]).values.ravel()
    assert np.corrcoef(gain, np.log(grids[1].cells.roughness.ravel()))[0, 1] < -0.3


def test_a_block_of_wind_farms_borrows_from_the_blocks_around(tmp_path):
    site = SmallSite(tmp_path, stations=8, cycle={"block_size": 1})
    site.observations = site.observations.drop_sel(station="S001")
    site.save()
    site.run("2024-01-08T00")
    farm = site.published().sel(station="S001")
    assert farm.wind_speed_mean.mean() < 0.85 * farm.nwp_wind_speed.mean()


def test_without_gridded_runs_the_stations_are_still_published(tmp_path):
    site = SmallSite(tmp_path, field={"models": ["adaptive"]})
    [summary] = site.run("2024-01-03T00")
    assert list(summary.published) == ["adaptive", "dgop"]
    assert "needs gridded runs" in status(site.config, "2024-01-03T00").faults[-1]


def test_a_region_may_cross_the_date_line():
    assert region_around(Sites.at(["a", "b"], [-17, -16], [178, -179])) == (-17.25, -15.75, 177.75, -178.75)
