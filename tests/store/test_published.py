import io
import json
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr

from calibrator.core.errors import StoreError
from calibrator.core.hours import parse_hour
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND
from calibrator.store import bundle, published
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LEVELS, Heading, Quality, station_cycle
from tests.sites import load_store

START = parse_hour("2024-01-01T00")


def cycle(number, ids=("007", "b"), leads=3):
    random = np.random.default_rng(number)
    shape = (leads, len(ids))
    values = {
        "median": random.random(shape),
        "quantile": random.random((*shape, len(LEVELS))),
        "member": random.random((*shape, 4)),
        "quality_flag": np.zeros(shape),
    }
    sites = Sites.at(ids, [len(name) for name in ids], -45, 800)
    return station_cycle(
        Heading("m", WIND, START + 12 * number, range(1, leads + 1), {"number": number, "text": "Viçosa"}),
        sites,
        values,
    )


def publish(location, *cycles):
    for each in cycles:
        PublishedStore(open_folder(location), "m").append([each])
    return load_store(f"{location}/m.zarr")


def test_xarray_reads_what_was_appended(location):
    store = publish(location, cycle(0), cycle(1), cycle(2))
    assert store.init_time.values.astype("datetime64[h]").astype(str).tolist() == [
        "2024-01-01T00",
        "2024-01-01T12",
        "2024-01-02T00",
    ]
    assert (store.valid_time == store.init_time + store.lead_time).all()
    assert store.lead_time.values[0] == np.timedelta64(1, "h")
    assert store.quality_flag.dtype == np.uint16
    assert json.loads(str(store.provenance.values[2])) == {"number": 2, "text": "Viçosa"}
    np.testing.assert_array_equal(
        store.wind_speed_quantile.sel(quantile=0.15, station="007")[1], cycle(1).wind_speed_quantile[0, :, 0, 4]
    )


def test_times_cross_chunk_edges(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "CYCLES_PER_CHUNK", {"init_time": 3, "valid_time": 2})
    store = PublishedStore(open_folder(tmp_path), "m")
    for batch in ([0], [1, 2, 3, 4], [5], [6, 7]):
        store.append([cycle(number) for number in batch])
    read = load_store(tmp_path / "m.zarr")
    assert (np.diff(read.init_time) == np.timedelta64(12, "h")).all()
    assert (read.valid_time == read.init_time + read.lead_time).all()
    np.testing.assert_array_equal(store.read("wind_speed_median", slice(2, 7)), read.wind_speed_median[2:7])


@pytest.mark.parametrize("joining", [1, 600])
def test_stations_come_and_go_and_published_values_stay(tmp_path, joining):
    before = publish(tmp_path, cycle(0))
    newcomers = [f"a much longer id {number}" for number in range(joining)]
    after = publish(tmp_path, cycle(1, [*newcomers, "b"]), cycle(2, ["b", "007"]))

    assert after.station.values.tolist() == ["007", "b", *newcomers]
    xr.testing.assert_identical(after.isel(init_time=[0], station=[0, 1]), before)
    absent = after.wind_speed_median.isnull()
    assert absent.sum() == 3 * (2 * joining + 1)
    assert (after.quality_flag == absent * Quality.NO_FORECAST.value).all()
    np.testing.assert_array_equal(after.wind_speed_median[2].sel(station="007"), cycle(2).wind_speed_median[0, :, 1])
    np.testing.assert_array_equal(after.latitude, [len(name) for name in after.station.values])
    np.testing.assert_array_equal(
        PublishedStore(open_folder(tmp_path), "m").read("wind_speed_median"), after.wind_speed_median
    )


@pytest.mark.parametrize(("bad", "message"), [(cycle(0), "in order"), (cycle(2, leads=4), "horizon_hours")])
def test_a_cycle_that_does_not_fit_is_refused(tmp_path, bad, message):
    before = publish(tmp_path, cycle(1))
    with pytest.raises(StoreError, match=message):
        publish(tmp_path, bad)
    xr.testing.assert_identical(load_store(tmp_path / "m.zarr"), before)


def test_a_newer_format_is_refused(tmp_path):
    publish(tmp_path, cycle(0))
    metadata = tmp_path / "m.zarr" / ".zmetadata"
    metadata.write_text(metadata.read_text().replace('"format_version":2', '"format_version":99'))
    with pytest.raises(StoreError, match=r"m\.zarr has format version 99.*upgrade"):
        PublishedStore(open_folder(tmp_path), "m")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_someone_elses_store_is_left_alone(tmp_path, zarr_format):
    xr.Dataset({"x": ("y", [1.0])}).to_zarr(tmp_path / "m.zarr", zarr_format=zarr_format, consolidated=zarr_format == 2)
    with pytest.raises(StoreError, match="choose another location"):
        PublishedStore(open_folder(tmp_path), "m")


def test_reading_the_newest_cycle_takes_no_more_requests_as_the_store_grows(tmp_path):
    class Counting(zarr.storage.WrapperStore):
        requests = 0

        async def get(self, *args, **kwargs):
            Counting.requests += 1
            return await super().get(*args, **kwargs)

    def requests():
        Counting.requests = 0
        xr.open_zarr(Counting(zarr.storage.LocalStore(tmp_path / "m.zarr")), chunks=None).isel(init_time=-1).load()
        return Counting.requests

    store = PublishedStore(open_folder(tmp_path, durable=False), "m")
    store.append([cycle(0), cycle(1)])
    at_first = requests()
    store.append([cycle(number) for number in range(2, 120)])
    assert requests() == at_first > 0


def test_a_bundle_is_zarr_and_keeps_every_kind_of_array(tmp_path):
    arrays = {
        "table": xr.Variable(("a", "b"), np.arange(6.0).reshape(2, 3).T),
        "scalar": xr.Variable((), np.int64(3)),
        "empty": xr.Variable(("c", "b"), np.zeros((0, 2), dtype=np.float32)),
        "mask": xr.Variable("b", [True, False]),
        "ids": xr.Variable("b", ["007", "São"]),
    }
    path = tmp_path / "bundle.zarr.zip"
    path.write_bytes(bundle.pack(arrays, {"note": "kept"}))
    unpacked, attributes = bundle.unpack(path.read_bytes(), "bundle")
    xr.testing.assert_identical(xr.Dataset(unpacked), xr.Dataset(arrays))
    assert attributes["note"] == "kept"
    with zarr.storage.ZipStore(path) as store:
        xr.testing.assert_equal(xr.open_zarr(store, consolidated=False).load(), xr.Dataset(arrays))


def test_a_damaged_or_newer_bundle_is_named():
    data = bundle.pack({"x": xr.Variable("y", np.arange(99.0))}, {})
    with pytest.raises(StoreError, match="the name is damaged"):
        bundle.unpack(data[:-40], "the name")
    newer = io.BytesIO()
    with zipfile.ZipFile(newer, "w") as file:
        file.writestr(".zattrs", '{"format_version": 99}')
    with pytest.raises(StoreError, match="upgrade calibrator"):
        bundle.unpack(newer.getvalue(), "the name")
