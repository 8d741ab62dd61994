"""Listing and reading sources, and the helper process."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError, MissingError, UnavailableError
from calibrator.ingest import files, isolation, limits
from harness.servers import free_ports
from tests.ingest.runs.writing import gridded, write


def names(source):
    return [entry.name.rpartition("/")[2] for entry in files.list_source(str(source))]


def test_files_folders_and_globs(tmp_path):
    for name in ("a [1].csv", "a 1.csv", "deep/b.csv", ".hidden", "~$open.xlsx"):
        write(tmp_path / name, b"x")
    gridded().to_zarr(tmp_path / "deep/store", zarr_format=2)
    assert names(tmp_path) == ["a 1.csv", "a [1].csv", "b.csv", "store"]
    assert names(tmp_path / "a [1].csv") == ["a [1].csv"]
    assert names(tmp_path / "a [12].csv") == ["a 1.csv"]
    assert names(tmp_path / "**/*.csv") == ["a 1.csv", "a [1].csv", "b.csv"]
    with pytest.raises(MissingError, match=r"\*\.nc: no such"):
        names(tmp_path / "*.nc")


def test_a_link_has_the_size_and_version_of_its_file(tmp_path):
    target = write(tmp_path / "elsewhere/a.csv", b"x")
    (tmp_path / "source").mkdir()
    (tmp_path / "source/a.csv").symlink_to(target)
    (tmp_path / "source/broken.csv").symlink_to(tmp_path / "gone")
    before = files.list_source(str(tmp_path / "source"))[0]
    write(target, b"longer")
    after = files.list_source(str(tmp_path / "source"))[0]
    assert (after.size, after.version != before.version) == (6, True)


def test_a_stores_version_follows_its_chunks(tmp_path):
    gridded().to_zarr(tmp_path, zarr_format=2)
    before = files.stat(str(tmp_path))
    (2 * gridded()[["u10"]]).drop_vars(gridded().coords).to_zarr(
        tmp_path, region={"step": slice(0, 3)}, consolidated=False
    )
    assert files.stat(str(tmp_path)).version != before.version


@pytest.mark.parametrize("where", ["disk", "http", "http without ranges", pytest.param("s3", marks=pytest.mark.slow)])
def test_ranges_and_the_size_limit(request, server, where):
    path = write(server.folder / "a b", b"0123456789")
    location = str(path) if where == "disk" else f"{server.url}/a b"
    if where == "s3":
        request.getfixturevalue("s3").pipe_file(location := "s3://bucket/a b", path.read_bytes())
    server.fault = lambda path, tries: "whole" if "without" in where else None
    spans = [(0, None), (2, 5), (7, None), (8, 99), (20, 30), (3, 3)]
    assert [files.read_bytes(location, *span) for span in spans] == [b"0123456789", b"234", b"789", b"89", b"", b""]
    assert files.stat(location).size == 10
    with pytest.raises(InputError, match="10 bytes is over the limit of 9"):
        files.read_bytes(location, limit=9)
    with pytest.raises(MissingError):
        files.read_bytes(location + "c", 0, 4)


@pytest.mark.slow
def test_an_s3_server_that_is_down_is_unavailable(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_ports(1)[0]}")
    with pytest.raises(UnavailableError):
        files.list_source("s3://bucket/runs")


def test_a_display_name_has_no_secrets():
    assert files.display_name("ftp://me:p@ss@host/a@b.nc?key=1") == "ftp://host/a@b.nc"
    assert files.display_name("/data/what?.nc") == "/data/what?.nc"


def test_datasets_are_read_from_many_threads_and_can_be_rewritten_meanwhile(tmp_path):
    def value(number):
        return files.open_dataset(str(tmp_path / f"{number % 3}.nc")).x.values.item()

    for shift in (0, 10):
        for number in range(3):
            xr.Dataset({"x": ("n", [number + shift])}).to_netcdf(tmp_path / f"{number}.nc")
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(value, range(30))) == [shift, shift + 1, shift + 2] * 10


def test_an_array_past_the_limit_or_with_a_corrupt_chunk(tmp_path, monkeypatch):
    gridded().to_zarr(tmp_path, zarr_format=2)
    (tmp_path / "u10/0.0.0").write_bytes(b"rubbish")
    dataset = files.open_dataset(str(tmp_path))
    with pytest.raises(InputError, match="corrupt"):
        dataset.u10.load()
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert np.isfinite(dataset.v10[0]).all()
    with pytest.raises(InputError, match="over the limit"):
        dataset.v10.load()


UNRULY = """
import os, time
LIBRARY = "math"
def crash(): os._exit(134)
def hang(): time.sleep(60)
def refuse(): raise ValueError("bad header")
def double(number):
    print("chatter")
    return 2 * number
"""


def test_a_library_that_crashes_or_hangs_costs_one_call(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("unruly", write(tmp_path / "unruly.py", UNRULY.encode()))
    spec.loader.exec_module(unruly := importlib.util.module_from_spec(spec))
    for function, said in ((unruly.crash, "crashed"), (unruly.hang, "hung"), (unruly.refuse, "bad header")):
        monkeypatch.setattr(isolation, "PATIENCE_SECONDS", 0.3 if said == "hung" else 30)
        with pytest.raises(isolation.LibraryError, match=said):
            isolation.isolated(function)
        monkeypatch.undo()
        assert isolation.isolated(unruly.double, 21) == 42
