"""Each kind of grid, against the positions that ecCodes gives its nodes."""

import numpy as np
import pytest

from calibrator.core.errors import InputError
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs.grids import CurvilinearGrid
from tests.ingest.runs.made_up import places, wind
from tests.ingest.runs.map_grids import CORNER, GRIDS, LAMBERT, SHAPE, along_grid, positions
from tests.ingest.runs.reading import assert_right, at_stations, read
from tests.ingest.runs.writing import lat_lon, message, pair, write


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_winds_along_the_grid_are_turned_to_true_north(tmp_path, grid):
    u, v = along_grid(grid)
    flags = {"resolutionAndComponentFlags": 0b111000}
    assert np.abs(u.ravel() - wind(*positions(grid))[0]).max() > 0.2
    path = write(tmp_path / "run", *(message(n, x, grid=grid, **flags) for n, x in (("u", u), ("v", v))))
    reading = read(path, region=Region(-21, -19, -45, -43))
    assert_right(reading)
    cropped = reading.content[0].grid
    assert 16 < cropped.latitude.size < 150
    assert cropped.latitude.min() < -21 < -19 < cropped.latitude.max()
    np.testing.assert_allclose(
        cropped.northward_wind[0, ..., 0], wind(cropped.latitude, cropped.longitude)[1], atol=0.005
    )


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_earth_relative_winds_stay_and_far_places_are_outside(tmp_path, grid):
    path = write(tmp_path / "run", pair(0, positions(grid), grid=grid, resolutionAndComponentFlags=0b110000))
    assert_right(read(path))
    far = places(antipode=(20, 136), pole=(90, 0), near=(-20, -75))
    assert read(path, far).problems[0].endswith("outside its grid: antipode, pole, near")


def test_a_lambert_grid_with_its_rows_from_the_north(tmp_path):
    latitude, longitude = (values.reshape(SHAPE)[::-1] for values in positions(LAMBERT))
    first = dict(zip(CORNER, (latitude[0, 0], longitude[0, 0]), strict=True))
    assert_right(
        read(write(tmp_path / "run", pair(0, (latitude, longitude), grid=LAMBERT | first | {"jScansPositively": 0})))
    )


@pytest.mark.parametrize(("sample", "size"), [("regular_gg_sfc_grib2", 8192), ("reduced_gg_pl_32_grib2", 6114)])
def test_gaussian_grids_close_up_around_the_globe(tmp_path, sample, size):
    latitude, longitude = positions({}, size, sample=sample)
    u, v = np.sin(np.radians(longitude)), latitude / 10
    path = write(tmp_path / "run", message("u", u, grid={}, sample=sample), message("v", v, grid={}, sample=sample))
    stations = places(seam=(51.5, -0.4), dateline=(-17, 179.9), brazil=(-20, -44))
    reading = read(path, stations, Region(-20, -10, 170, -170))
    for run in (at_stations(reading).assign(stations), reading.content[0].grid.isel(ensemble_member=0)):
        np.testing.assert_allclose(run.eastward_wind[0], np.sin(np.radians(run.longitude)), atol=2e-3)
        np.testing.assert_allclose(run.northward_wind[0], run.latitude / 10, atol=2e-3)
    assert (np.diff(run.longitude[0] % 360) > 0).all()


def test_a_regional_grid_across_greenwich(tmp_path):
    latitudes, longitudes = np.arange(48.0, 54), np.arange(-4.0, 5)
    u = np.tile(longitudes, (6, 1))
    path = write(tmp_path / "run", *(message(name, u, grid=lat_lon(latitudes, longitudes % 360)) for name in "uv"))
    run = at_stations(read(path, places(west=(50, -0.5), east=(50, 3.5), beyond=(50, 180))))
    np.testing.assert_allclose(run.eastward_wind[0], [-0.5, 3.5, np.nan], atol=1e-3)


def test_a_curvilinear_grid_finds_the_fractional_row_and_column():
    def place(row, column):
        return 60 + 0.1 * row + 0.03 * column, 179 + 0.2 * column - 0.05 * row  # sheared, across the date line

    grid = CurvilinearGrid(*place(*np.indices((20, 30))))
    row, column = np.random.default_rng(0).uniform(-2, (21, 31), (500, 2)).T
    nodes, weights = grid.locate(*place(row, column))
    inside = (row >= 0) & (row <= 19) & (column >= 0) & (column <= 29)
    assert (weights.any(axis=1) == inside).all()
    np.testing.assert_allclose((nodes // 30 * weights).sum(1)[inside], row[inside], atol=2e-3)
    np.testing.assert_allclose((nodes % 30 * weights).sum(1)[inside], column[inside], atol=2e-3)


def test_an_order_that_is_not_read_is_refused(tmp_path):
    with pytest.raises(InputError, match="stored by columns"):
        read(write(tmp_path / "run", pair(jPointsAreConsecutive=1)))
