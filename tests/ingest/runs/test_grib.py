import numpy as np
import pytest

from calibrator.core.errors import InputError
from calibrator.ingest import limits
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs.grib_messages import Window, walk
from calibrator.ingest.runs.grib_values import values_at
from tests.ingest.runs.made_up import LATITUDES, LONGITUDES, NODES, STATIONS, U, V, places, speeds, wind
from tests.ingest.runs.reading import assert_right, at_stations, read
from tests.ingest.runs.writing import decoded, lat_lon, message, pair, write


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("rows", [1, -1])
@pytest.mark.parametrize("columns", [1, -1])
@pytest.mark.parametrize("turn", [0, 360])
def test_either_edition_order_and_longitude_convention(tmp_path, edition, rows, columns, turn):
    latitudes, longitudes = LATITUDES[::rows], LONGITUDES[::columns] + turn
    nodes = np.meshgrid(latitudes, longitudes, indexing="ij")
    reading = read(write(tmp_path / "run", pair(260, nodes, edition=edition, grid=lat_lon(latitudes, longitudes))))
    assert_right(reading, [260])
    assert at_stations(reading).init_time == np.datetime64("2024-03-01T12")
    assert not reading.problems


@pytest.mark.parametrize("packing", ["grid_complex_spatial_differencing", "grid_ccsds", "grid_jpeg", "grid_ieee"])
def test_other_packings(tmp_path, packing):
    assert_right(read(write(tmp_path / "run", pair(then={"packingType": packing}))))


@pytest.mark.parametrize("bits", [1, 7, 12, 16, 23, 24, 30])
@pytest.mark.parametrize("decimals", [-1, 0, 2])
def test_unpacking_a_few_nodes_agrees_with_eccodes(tmp_path, bits, decimals):
    values = np.random.default_rng(bits).normal(0, 9, U.size)
    content = message("u", values, decimalScaleFactor=decimals, bitsPerValue=bits)
    ((field,),) = walk(Window(str(write(tmp_path / "run", content))))
    np.testing.assert_allclose(values_at(field, content, np.arange(U.size)), decoded(content), rtol=1e-6, atol=1e-6)


def test_decoys_are_never_taken(tmp_path):
    maximum = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 2}
    decoys = [
        message("u", 2 * U, height=100),
        message("v", 2 * V, height=100, typeOfFirstFixedSurface=100),
        message("u", 2 * U, scaleFactorOfFirstFixedSurface=1),  # 1 m
        message("gust", 3 * U),
        message("speed", 3 * U, **maximum),
    ]
    assert_right(read(write(tmp_path / "run", *decoys, pair())))
    with pytest.raises(InputError, match=r"has no 10 m wind.*0/2/2,103,100.*gust.*not an instant"):
        read(write(tmp_path / "run", *decoys))


def test_a_height_with_a_scale_factor_and_a_lead_in_minutes(tmp_path):
    keys = {"scaleFactorOfFirstFixedSurface": 2, "height": 1000, "indicatorOfUnitOfTimeRange": 0}
    contents = [
        message(name, values, lead=minutes, **keys) for minutes in (0, 30) for name, values in (("u", U), ("v", V))
    ]
    reading = read(write(tmp_path / "run", *contents))
    assert_right(reading)
    assert at_stations(reading).lead_time.values.tolist() == [0]


def test_u_and_v_in_one_message_sharing_a_bitmap(tmp_path):
    u, v = (message(name, np.where(NODES[0] < -22, np.nan, values)) for name, values in (("u", U), ("v", V)))
    product, bitmap, data = (int(decoded(v, f"offsetSection{number}")[0]) for number in (4, 6, 7))
    body = u[16:-4] + v[product:bitmap] + bytes([0, 0, 0, 6, 6, 254]) + v[data:]
    assert_right(read(write(tmp_path / "run", u[:8], (16 + len(body)).to_bytes(8), body)))


def test_u_and_v_in_separate_files(tmp_path):
    write(tmp_path / "v.grb", message("v", V))
    with pytest.raises(InputError, match=r"only the u component.*folder or a glob"):
        read(write(tmp_path / "u.grb", message("u", U)))
    assert_right(read(tmp_path))
    assert_right(read(tmp_path / "?.grb"))


def test_speed_alone_and_with_a_direction(tmp_path):
    speed = message("speed", 5 + 0.1 * NODES[0])
    alone = at_stations(read(write(tmp_path / "run", speed)))
    np.testing.assert_allclose(alone.wind_speed[0], 5 + 0.1 * STATIONS.latitude, atol=1e-3)
    assert "eastward_wind" not in alone
    westerly = at_stations(read(write(tmp_path / "run", speed, message("direction", 270 + 0 * U))))
    np.testing.assert_allclose(westerly.eastward_wind, alone.wind_speed, atol=1e-3)


def test_members_keep_their_numbers(tmp_path):
    members = [
        message(name, number * values, productDefinitionTemplateNumber=1, perturbationNumber=number)
        for number in (3, 1)
        for name, values in (("u", U), ("v", V))
    ]
    (run,) = read(write(tmp_path / "x_2024030112_2024030112.grib2", *members)).content
    assert run.stations.ensemble_member.values.tolist() == [1, 3]
    np.testing.assert_allclose(run.stations.wind_speed[0], np.outer(speeds([0]), [1, 3]), atol=0.005)


@pytest.mark.parametrize("edition", [1, 2])
def test_masked_cells_and_places_outside_are_named(tmp_path, edition):
    masked = (NODES[0] == -20) & (NODES[1] == -44)
    contents = [message(name, np.where(masked, np.nan, 3 + 0 * U), edition=edition) for name in "uv"]
    stations = places(sea=(-20.1, -44.1), shore=(-20.8, -44.5), beyond=(-15.9, -44))
    reading = read(write(tmp_path / "run", *contents), stations)
    np.testing.assert_allclose(at_stations(reading).eastward_wind[0], [np.nan, 3, np.nan], atol=1e-3)
    assert [problem.partition("stations ")[2] for problem in reading.problems] == [
        "outside its grid: beyond",
        "in its masked cells: sea",
    ]


def test_coarse_steps_are_interpolated_and_flagged_but_long_gaps_are_not(tmp_path):
    run = at_stations(read(write(tmp_path / "run", *(pair(lead) for lead in (3, 0, 12, 13))), max_lead_hours=12))
    assert run.lead_time.values.tolist() == list(range(13))
    assert run.lead_time[run.interpolated].values.tolist() == [1, 2]
    np.testing.assert_allclose(run.wind_speed[1], [2 / 3, 1 / 3] @ speeds([0, 3]), atol=0.005)
    assert run.wind_speed[4:12].isnull().all()


@pytest.mark.parametrize("table", [2, 128, 254])
def test_the_40_km_eta_needs_its_numbers_named(tmp_path, table):
    fields = {8: 2 * U, 9: U, 10: V, 11: 2 * V}
    path = write(tmp_path / "eta.grb", *(message(n, one, edition=1, table2Version=table) for n, one in fields.items()))
    with pytest.raises(InputError, match=r"code 9,105,10.*u_parameter"):
        read(path)
    assert_right(read(path, u_parameter=9, v_parameter="10,105,10"))
    assert_right(read(path, preset="eta-40km"))


def test_a_descriptor_names_the_parameters_and_outweighs_the_preset(tmp_path):
    fields = {9: 2 * U, 10: 2 * V, 11: U, 12: V}
    path = write(tmp_path / "eta.grb", *(message(number, values, edition=1) for number, values in fields.items()))
    variables = "zonal 0 9,105,10 a\nmerid 0 10,105,10 b\nu10m 0 11,105,10 c\nv10m 0 12,105,10 d"
    axes = "xdef 10 linear -48 1\nydef 9 linear -24 1\ntdef 1 linear 12z1mar2024 1hr"
    path.with_suffix(".ctl").write_text(f"dset ^eta.grb\ndtype grib\n{axes}\nvars 4\n{variables}\nendvars\n")
    for source in (path, path.with_suffix(".ctl"), tmp_path):
        assert_right(read(source, preset="eta-40km"))
    named = at_stations(read(path, u_parameter="zonal", v_parameter="merid"))
    np.testing.assert_allclose(named.wind_speed, 2 * speeds([0]), atol=0.01)


def test_a_named_number_still_avoids_other_levels(tmp_path):
    aloft = [message(name, 2 * U, edition=1, height=100) for name in "uv"]
    assert_right(read(write(tmp_path / "run", *aloft, pair(edition=1)), u_parameter=33, v_parameter=34))


def test_bulletin_headers_and_padding_between_messages(tmp_path):
    contents = b"\x01\r\r\n123\r\r\nHUXA99 SBBR\r\r\n", message("u", U), bytes(77), message("v", V), bytes(9)
    reading = read(write(tmp_path / "run", *contents))
    assert_right(reading)
    assert not reading.problems


def test_a_grib1_message_of_over_8_mib(tmp_path):
    latitudes, longitudes = np.linspace(-24, -16, 2001), np.linspace(-48, -39, 2251)
    big = message(
        "u", np.linspace(0, 1, 2001 * 2251), edition=1, height=100, grid=lat_lon(latitudes, longitudes), bitsPerValue=32
    )
    assert len(big) > 2**24
    assert_right(read(write(tmp_path / "run", big, pair(edition=1))))


def test_a_cut_off_file_is_used_as_far_as_it_is_whole(tmp_path):
    reading = read(write(tmp_path / "run", pair(0), pair(1)[:-30]))
    assert_right(reading)
    assert "cut off" in reading.problems[0]
    assert at_stations(reading).wind_speed.sel(lead_time=1).isnull().all()


def test_impossible_and_contradicting_fields_are_reported(tmp_path):
    reading = read(
        write(tmp_path / "run", pair(0), message("u", 2 * U), message("u", 999 + U, lead=1), message("v", V, lead=1))
    )
    assert_right(reading)
    assert "given twice and differ, at leads 0" in reading.problems[0]
    assert "impossible values (outside 0 to 75 m/s) at leads 1;" in reading.problems[1]


def test_the_grid_is_cropped_to_the_region(tmp_path):
    latitudes = LATITUDES[::-1]
    nodes = np.meshgrid(latitudes, LONGITUDES, indexing="ij")
    path = write(tmp_path / "run", pair(0, nodes, grid=lat_lon(latitudes, LONGITUDES + 360)))
    ((_, grid),) = read(path, region=Region(-21.5, -19, -45, -42.5)).content
    assert grid.latitude[:, 0].values.tolist() == [-22, -21, -20, -19]
    assert grid.longitude[0].values.tolist() == [-45, -44, -43, -42]
    assert (grid.wind_speed.dims, grid.wind_speed.dtype) == (("lead_time", "y", "x", "ensemble_member"), np.float32)
    np.testing.assert_allclose(grid.wind_speed[0, ..., 0], np.hypot(*wind(grid.latitude, grid.longitude)), atol=1e-3)
    assert read(path, region=Region(10, 20, 0, 5)).content[0].grid is None


def test_a_grid_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_GRID_POINTS", 89)
    with pytest.raises(InputError, match="90 grid points is over the limit of 89"):
        read(write(tmp_path / "run", pair()))
