import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.ingest.runs import read_static
from tests.ingest.runs.made_up import LATITUDES, LONGITUDES, NODES, START, STATIONS, places, speeds, wind
from tests.ingest.runs.map_grids import GRIDS, ROTATED_AXES, SHAPE, along_grid, positions
from tests.ingest.runs.reading import assert_right, at_stations, find, read
from tests.ingest.runs.writing import by_station, gridded, saved

LEADS = 0, 1, 2
TIMES = to_times(START + np.arange(3))


def with_valid_times(run):
    return run.rename(time="forecast_reference_time").assign_coords(step=TIMES).rename(step="time")


def on_heights(run):
    levels = xr.concat([2 * run, run], xr.DataArray([100.0, 10.0], dims="height", name="height"))
    return levels.rename(u10="eastward_wind", v10="northward_wind")


LAYOUTS = {
    "cfgrib": lambda run: run,
    "north first, 0 to 360": lambda run: run.sortby("latitude", False).assign_coords(longitude=LONGITUDES + 360),
    "transposed": lambda run: run.transpose("longitude", "step", "latitude").rename(latitude="lat", longitude="lon"),
    "valid times": with_valid_times,
    "valid times and leads": lambda run: run.drop_vars("time").assign_coords(valid_time=("step", TIMES)),
    "a dimension of starts": lambda run: run.expand_dims("time"),
    "several heights": on_heights,
    "beside 100 m": lambda run: run.assign(u100=2 * run.u10.assign_attrs(standard_name="eastward_wind")),
    "knots": lambda run: run.assign({name: (run[name] * 3600 / 1852).assign_attrs(units="kt") for name in run}),
    "two-dimensional positions": lambda run: (
        run.rename(latitude="y", longitude="x")
        .drop_vars(["y", "x"])
        .assign_coords(lat=(("y", "x"), NODES[0]), lon=(("y", "x"), NODES[1]))
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_gridded_layouts(tmp_path, layout):
    assert_right(read(saved(layout(gridded()), tmp_path)), LEADS)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("form", ["NETCDF3_64BIT", "zarr 2", "zarr 3", "unconsolidated 2"])
def test_containers(tmp_path, form):
    for name, run in (("grid", gridded()), ("stations", by_station())):
        if form.startswith("NETCDF"):
            run.to_netcdf(tmp_path / name, format=form)
        else:
            run.astype(np.float32).to_zarr(tmp_path / name, zarr_format=int(form[-1]), consolidated="zarr" in form)
        np.testing.assert_allclose(at_stations(read(tmp_path / name)).wind_speed, speeds(LEADS), atol=1e-4)


def test_wrf_counts_leads_from_the_simulation_and_turns_its_winds(tmp_path):
    plane = "Time", "south_north", "west_east"
    fields = zip(
        ("U10", "V10", "XLAT", "XLONG"), (*along_grid(GRIDS["lambert"]), *positions(GRIDS["lambert"])), strict=True
    )
    run = xr.Dataset({name: (plane, values.reshape(1, *SHAPE)) for name, values in fields})
    run["Times"] = "Time", [b"2024-03-01_12:00:00"]
    run.attrs = {"START_DATE": "2024-03-01_12:00:00", "SIMULATION_START_DATE": "2024-03-01_00:00:00"}
    found = at_stations(read(saved(run, tmp_path)))
    assert found.lead_time.values.tolist() == [12]
    np.testing.assert_allclose(found.eastward_wind[0], wind(STATIONS.latitude, STATIONS.longitude)[0], atol=0.005)


@pytest.mark.parametrize("kind", ["rotated", "lambert"])
def test_a_grid_mapping_without_positions(tmp_path, kind):
    if kind == "rotated":
        mapping = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 50,
            "grid_north_pole_longitude": 20,
        }
        y, x = ROTATED_AXES
    else:  # the first node is 8° east of the origin, on a parallel that the map draws as an arc
        mapping = {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": [-10, -10],
            "earth_radius": 6371229,
        }
        mapping |= {"longitude_of_central_meridian": -60, "latitude_of_projection_origin": -27}
        cone = np.sin(np.radians(10))
        radius = 6371229 / np.tan(np.radians(10)) * (np.tan(np.radians(50)) / np.tan(np.radians(58.5))) ** cone
        y = radius * (np.cos(np.radians(8 * cone)) - 1) + 40000 * np.arange(40)
        x = radius * np.sin(np.radians(8 * cone)) + 40000 * np.arange(44)
    winds = zip(
        ("x_wind", "y_wind"), along_grid(GRIDS["rotated" if kind == "rotated" else "tangent lambert"]), strict=True
    )
    run = xr.Dataset(
        {name: (("y", "x"), values, {"grid_mapping": "crs"}) for name, values in winds} | {"crs": ((), 0, mapping)},
        {"y": y, "x": x, "init_time": TIMES[0], "lead_time": 0},
    )
    assert_right(read(saved(run, tmp_path)))


def test_stations_are_matched_by_id_and_the_absent_named(tmp_path):
    path = saved(by_station().assign_coords(station=[b"007", b"7", b"x"]), tmp_path)
    reading = read(path, places(**{"7": (0, 0), "farm": (0, 0), "007": (0, 0)}))
    np.testing.assert_allclose(at_stations(reading).wind_speed[:, [2, 0]], speeds(LEADS)[:, :2], rtol=1e-6)
    assert at_stations(reading).wind_speed[:, 1].isnull().all()
    assert reading.problems[0].endswith("that it lacks: farm")


def test_a_file_of_many_runs_gives_a_parcel_for_each_in_the_window(tmp_path):
    runs = by_station(START + 24 * np.arange(5), leads=[0, 3]).expand_dims(ensemble_member=[4, 5])
    parcels = find(saved(runs, tmp_path), START + 24, START + 48)
    assert [parcel.key[-13:] for parcel in parcels] == ["2024-03-02T12", "2024-03-03T12"]
    run = parcels[1].read().content[0].stations
    np.testing.assert_allclose(run.wind_speed.sel(lead_time=3, ensemble_member=5), speeds([3])[0] + 2, rtol=1e-6)
    assert run.interpolated.values.tolist() == [False, True, True, False]


def test_settings_name_the_variables(tmp_path):
    path = saved(gridded().rename(u10="zonal", v10="meridional"), tmp_path)
    with pytest.raises(InputError, match="It holds zonal, meridional"):
        read(path)
    assert_right(read(path, u_parameter="zonal", v_parameter="meridional"), LEADS)


def test_a_template_gives_the_start_that_a_file_lacks(tmp_path):
    gridded().drop_vars("time").assign_coords(step=TIMES).rename(step="time").to_netcdf(tmp_path / "20240301.nc")
    with pytest.raises(InputError, match="does not say when its run starts"):
        read(tmp_path)
    assert_right(read(tmp_path / "{start:%Y%m%d}.nc", run_hours=[12]), LEADS)


@pytest.mark.parametrize(("units", "factor"), [("meters/second", 1), ("m sec^-1", 1), ("km hr-1", 3.6), ("cm/s", 100)])
def test_spellings_of_units(tmp_path, units, factor):
    run = by_station()
    run["wind_speed"] = (factor * run.wind_speed).assign_attrs(units=units)
    np.testing.assert_allclose(at_stations(read(saved(run, tmp_path))).wind_speed, speeds(LEADS), rtol=1e-6)


FAULTS = {
    "has no 10 m wind": lambda run: run.assign_coords(height=100),
    "It holds wind_speed_100m": lambda run: run.rename(wind_speed="wind_speed_100m"),
    "'degC'; expected a speed": lambda run: run.assign(wind_speed=run.wind_speed.assign_attrs(units="degC")),
    "'meters'; expected a speed": lambda run: run.assign(wind_speed=run.wind_speed.assign_attrs(units="meters")),
    "dimension 'model'": lambda run: run.expand_dims(model=2),
    "stations twice": lambda run: run.assign_coords(station=["A", "A", "B"]),
    "same lead twice": lambda run: run.assign_coords(lead_time=[0, 1, 1]),
    "start on the hour": lambda run: run.assign_coords(init_time=run.init_time + np.timedelta64(30, "m")),
    "holds no times": lambda run: run.assign_coords(init_time=[2024030112]),
    "expected a station coordinate": lambda run: run.drop_vars("station"),
}


@pytest.mark.parametrize(("said", "fault"), FAULTS.items(), ids=FAULTS)
def test_what_cannot_be_understood_is_explained(tmp_path, said, fault):
    with pytest.raises(InputError, match=f"run.nc.*{said}"):
        read(saved(fault(by_station()), tmp_path))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("unlimited", [[], ["step"]])
def test_a_cut_off_file_is_refused_and_not_read_as_calms(tmp_path, form, unlimited):
    run = gridded()
    path = saved(xr.Dataset(coords=run.coords).assign(run), tmp_path, format=form, unlimited_dims=unlimited)
    assert_right(read(path), LEADS)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut off"):
        read(path)


def test_static_fields_are_interpolated_to_the_places(tmp_path):
    height = xr.DataArray(1 + NODES[0] / 100, {"lat": LATITUDES, "lon": LONGITUDES}, attrs={"units": "km"})
    path = str(saved(xr.Dataset({"orog": height}), tmp_path))
    elevation, roughness = read_static(path, [[-20.5, 0]], [[-44.2, 0]])
    np.testing.assert_allclose(elevation, [[795, np.nan]], rtol=1e-6)
    assert np.isnan(roughness).all()
    saved(xr.Dataset({"roughness": height.assign_attrs(units="m").expand_dims("time")}), tmp_path)
    np.testing.assert_allclose(read_static(path, [-20.5], [-44.2])[1], [0.795], rtol=1e-6)
    with pytest.raises(InputError, match="elevation or roughness; it has u10"):
        read_static(str(saved(gridded(), tmp_path)), [0], [0])


def test_a_static_cell_that_was_never_written_is_masked(tmp_path):
    height = xr.DataArray(np.where(NODES[0] < -22, 9.96921e36, 800), {"lat": LATITUDES, "lon": LONGITUDES})
    elevation, _ = read_static(str(saved(xr.Dataset({"orog": height}), tmp_path)), [-23.5, -22.2], [-44, -44])
    np.testing.assert_allclose(elevation, [np.nan, 800])
