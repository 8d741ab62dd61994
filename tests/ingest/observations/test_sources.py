"""Folders, zips and NetCDF, and the parcels that they make."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.ingest import limits
from calibrator.ingest.observations import ObservationSettings, datasets, find_observations, read_observations
from tests.ingest.observations.samples import LONG, clean, network, read, save, values, workbook, yearly, zipped

TIMES = pd.date_range("2024-03-01", periods=3, freq="h")
TIDY = xr.Dataset(
    {"wind_speed": (("time", "station"), [[1.0, 2], [3, np.nan], [5, 6]])}, {"time": TIMES, "station": ["007", "B"]}
)


def parcels(source, *stations, **settings):
    return find_observations(ObservationSettings(source=str(source), **settings), network(*stations), 0, 1)


def stations_of(reading):
    return sorted({station for station, _ in values(reading)})


def test_each_file_is_a_parcel_with_all_that_it_holds(tmp_path):
    for name, content in {"b.csv": yearly("A902"), "a.csv": yearly(), "bad.csv": b"?", "README.md": b"Notes"}.items():
        save(tmp_path, content, name)
    first, second, bad = parcels(tmp_path, "A901")
    assert [stations_of(parcel.read()) for parcel in (first, second)] == [["A901"], ["A902"]]
    assert first.read().complete
    with pytest.raises(InputError, match=r"bad\.csv"):
        bad.read()
    save(tmp_path, yearly(speeds=["1"]), "a.csv")
    changed, same, _ = parcels(tmp_path, "A901")
    assert (changed.key, same.version) == (first.key, second.version)
    assert changed.version != first.version


def test_a_source_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        parcels(tmp_path / "absent.zip", "A901")
    with pytest.raises(InputError, match="holds no files"):
        read_observations(str(tmp_path))


def test_ids_meet_the_station_list(tmp_path):
    def reading(content, name="wind.csv"):
        return parcels(save(tmp_path, content, name), "A510", "007")[0].read()

    assert stations_of(reading("time,a510,other\n2024-03-01T00,1,2")) == ["A510", "other"]
    assert stations_of(reading("time,wind_speed\n2024-03-01T00,1", "a510.csv")) == ["A510"]
    assert "has '007' but not '7'" in reading(LONG.replace("007", "7")).problems[0]
    assert "none of its stations" in reading(yearly()).problems[0]
    with pytest.raises(InputError, match="none named after a listed station"):
        reading("time,anemometer\n2024-03-01T00,1")


def test_a_corrupt_member_is_reported_and_the_rest_are_read(tmp_path):
    members = {"2024/a.CSV": yearly("A901"), "2024/b.CSV": yearly("A902"), "2024/c.CSV": b"", "__MACOSX/._a": b"\0"}
    damaged = zipped(members, zipfile.ZIP_STORED).replace(b"A902", b"A903")
    reading = read(tmp_path, damaged, "inmet.zip")
    assert stations_of(reading) == ["A901"]
    assert [problem.removeprefix(str(tmp_path)).split(";")[0] for problem in reading.problems] == [
        "/inmet.zip/2024/b.CSV: corrupt in its zip",
        "/inmet.zip/2024/c.CSV: the file is empty",
    ]


def test_a_zip_may_hold_any_kind_of_file(tmp_path):
    TIDY.to_netcdf(tmp_path / "a.nc")
    sheet = workbook(Wind=[["time", "C"], ["2024-03-01T00", 1]])
    members = {"a.nc": (tmp_path / "a.nc").read_bytes(), "b.xlsx": sheet, "../c.csv": yearly()}
    assert stations_of(read(tmp_path, zipped(members), "all.zip")) == ["007", "A901", "B", "C"]


def test_files_that_disagree_are_reported_and_the_later_counts(tmp_path):
    members = {"b.csv": yearly(speeds=["1", "", "4"]), "a.csv": yearly(speeds=["1", "2", "3"])}
    reading = read(tmp_path, zipped(members), "inmet.zip")
    assert list(values(reading).values()) == [1, 2, 4]
    (problem,) = reading.problems
    assert all(part in problem for part in ("b.csv and", "a.csv disagree on 1 ", "2024-01-31T02", "4 against 3"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped({"a.csv": yearly()})[:-30], "cut off or corrupt"),
        (lambda: zipped({}), "holds no files"),
        (lambda: zipped({"a.csv": bytes(40 * 2**20)}), "41,943,040 unpacked bytes is over the limit"),
        (lambda: gzip.compress(bytes(40 * 2**20)), "unpacked bytes is over the limit"),
        (lambda: zipped({"a.csv": yearly()}, zipfile.ZIP_BZIP2), "unusual method"),
        (lambda: zipped({"a.zip": zipped({"a.csv": yearly()})}), "zip"),
    ],
)
def test_zips_that_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content(), "inmet.bin")


@pytest.mark.parametrize(
    "limit",
    ["ZIP_BYTES", "ZIP_MEMBERS", "TABLE_BYTES", "TABLE_CELLS", "TABLE_COLUMNS", "SHEET_CELLS", "STATION_HOURS"],
)
def test_each_limit_is_enforced(tmp_path, monkeypatch, limit):
    content = zipped({"a.xlsx": workbook(Wind=[["time", "A", "B"], ["2024-03-01T00", 1, 2]])})
    assert stations_of(read(tmp_path, content)) == ["A", "B"]
    monkeypatch.setattr(limits, f"MAX_{limit}", 0 if limit == "ZIP_MEMBERS" else 1)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, content)


LAYOUTS = {
    "tidy": TIDY,
    "transposed and backwards": TIDY.transpose().isel(time=slice(None, None, -1)),
    "bytes for ids": TIDY.assign_coords(station=np.array([b"007", b"B"])),
    "cf time series": TIDY.drop_vars("station").assign(mast=("station", ["007", "B"], {"cf_role": "timeseries_id"})),
    "standard name and knots": (TIDY.wind_speed * 3600 / 1852)
    .assign_attrs(standard_name="wind_speed", units="knots")
    .to_dataset(name="sped"),
    "units in words": TIDY.assign(wind_speed=TIDY.wind_speed.assign_attrs(units="meters/second")),
    "one height": TIDY.expand_dims(height=[10]),
    "missing code": TIDY.fillna(-9999),
    "list of reports": TIDY.stack(report=["time", "station"]).reset_index("report"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("at_once", [1, 100])
def test_netcdf_layouts(tmp_path, monkeypatch, layout, at_once):
    monkeypatch.setattr(datasets, "VALUES_AT_ONCE", at_once)
    LAYOUTS[layout].to_netcdf(tmp_path / "wind.nc")
    xr.testing.assert_allclose(read_observations(str(tmp_path / "wind.nc")).content[0], TIDY)


def test_a_repeated_station_is_noticed_though_stations_are_read_a_few_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "VALUES_AT_ONCE", 1)
    TIDY.isel(station=[0, 1, 1]).assign_coords(station=["A", "B", "A"]).to_netcdf(tmp_path / "wind.nc")
    with pytest.raises(InputError, match="duplicates disagree"):
        read_observations(str(tmp_path / "wind.nc"))


def test_zarr_and_a_series_of_one_station(tmp_path):
    TIDY.isel(station=0, drop=True).to_zarr(tmp_path / "wind.zarr", zarr_format=2)
    assert list(clean(read_observations(str(tmp_path / "wind.zarr"), station="A")).values()) == [1, 3, 5]


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (TIDY.rename(wind_speed="rain"), r"it holds 'rain'.*columns\.wind_speed"),
        (TIDY.expand_dims(height=[10, 100]), "by time and station alone"),
        (TIDY.drop_vars("station"), "by time and station alone"),
        (TIDY.assign_coords(time=[0, 1, 2]), "units like"),
        (TIDY.assign_coords(station=["A", "A"]), "duplicates disagree"),
        (TIDY.assign_coords(lead_time=0), "holds forecasts"),
    ],
)
def test_netcdf_that_is_refused(tmp_path, dataset, message):
    dataset.to_netcdf(tmp_path / "wind.nc")
    with pytest.raises(InputError, match=message):
        read_observations(str(tmp_path / "wind.nc"))
