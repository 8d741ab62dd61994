import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from calibrator.core.errors import InputError
from flows.cli import app
from tests.ingest.runs.made_up import speeds, wind
from tests.ingest.runs.writing import by_station, pair, write

STATIONS = "station,latitude,longitude\n007,-20.3,-43.6\n=cmd(),-17.25,-46.1\nfar,40,10\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Gives the printed table, and keeps the notes in `read.notes`."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "stations.csv", STATIONS.encode())

    def run(*arguments):
        run.notes = []
        monkeypatch.setattr("flows.commands.read.log.warning", lambda _, note: run.notes.append(note))
        result = CliRunner().invoke(app, ["read", *map(str, arguments)], catch_exceptions=False)
        return pd.read_csv(io.StringIO(result.stdout), dtype={"station": str})

    return run


def test_a_gridded_run_at_listed_stations(read, tmp_path):
    write(tmp_path / "run.csv", pair(0), pair(3), pair(300))
    table = read("run.csv", "--stations", "stations.csv")
    assert list(table) == ["station", "init_time", "lead_time", "wind_speed"]
    assert table.iloc[:, :3].values.tolist() == [
        [station, "2024-03-01T12", lead] for station in ("007", "'=cmd()") for lead in (0, 1, 2, 3, 300)
    ]
    np.testing.assert_allclose(table.wind_speed[[0, 3]], speeds([0, 3])[:, 0], atol=1e-3)
    assert "interpolated" in read.notes[0]
    assert read.notes[1].endswith("outside its grid: far")
    with pytest.raises(InputError, match=r"on a grid.*--stations"):
        read("run.csv")


def test_details_give_the_direction_that_the_wind_comes_from(read, tmp_path):
    table = read(
        write(tmp_path / "run", pair(0), pair(3)), "--stations", "stations.csv", "--station", "007", "--details"
    )
    u, v = wind(-20.3, -43.6)
    assert table.wind_direction[0] == pytest.approx(270 + np.degrees(np.arctan(-v / u)), abs=0.02)
    assert table.interpolated.tolist() == [False, True, True, False]


def test_members_are_averaged_unless_details_are_asked_for(read):
    run = by_station(leads=[1]).expand_dims(ensemble_member=[1, 3])
    (run * run.ensemble_member).to_netcdf("run.nc")
    assert read("run.nc", "--station", "B").wind_speed.tolist() == pytest.approx([2 * speeds([1])[0, 1]])
    assert read("run.nc", "--station", "B", "--details").ensemble_member.tolist() == [1, 3]
    with pytest.raises(InputError, match="no station 'C'"):
        read("run.nc", "--station", "C")


def test_observations_with_positions_are_not_taken_for_a_station_list(read, tmp_path):
    write(tmp_path / "mast.csv", b"id,lat,lon,time,speed\n007,1,2,01/02/2024 00:00,36\n007,1,2,01/02/2024 01:00,\n")
    with pytest.raises(InputError, match="date_order"):
        read("mast.csv")
    write(tmp_path / "site.toml", b'[observations]\ndate_order = "DMY"\nunits = "km/h"\ntimezone = "-03:00"\n')
    table = read("mast.csv", "--config", "site.toml")
    assert list(table) == ["station", "time", "wind_speed"]
    assert table.astype(object).fillna("").values.tolist() == [
        ["007", "2024-02-01T03", 10],
        ["007", "2024-02-01T04", ""],
    ]


def test_a_station_list(read):
    assert read("stations.csv").iloc[:2, :3].values.tolist() == [["007", -20.3, -43.6], ["'=cmd()", -17.25, -46.1]]


def test_another_variable_of_observations_or_of_a_run(read, tmp_path):
    write(tmp_path / "meter.csv", b"time,power (%)\n2024-03-01T00,50\n")
    write(tmp_path / "farm.csv", b"station,lat,lon,capacity\nHill,1,2,12\n")
    assert read("meter.csv", "--variable", "power", "--stations", "farm.csv").values.tolist() == [
        ["Hill", "2024-03-01T00", 6]
    ]
    write(tmp_path / "run.csv", b"site,init_time,lead,ws100,ws10,temp\nHill,2024-03-01T00,1,8.5,6.5,20.5\n")
    assert read("run.csv", "--variable", "temperature").values.tolist() == [["Hill", "2024-03-01T00", 1, 20.5]]
    winds = read("run.csv", "--variable", "power", "--details")
    assert winds[["wind_speed", "wind_speed_100m"]].values.tolist() == [[6.5, 8.5]]
    winds.to_csv("again.csv", index=False)
    pd.testing.assert_frame_equal(read("again.csv", "--variable", "power", "--details"), winds)


def test_an_accented_name_under_an_ascii_locale(tmp_path):
    source = write(tmp_path / "wind.csv", "station,time,wind_speed\nViçosa,2024-03-01T00,1.5\n".encode())
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-c", "from flows.cli import main; main()", "read", source]
    assert "Viçosa" in subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout.decode()
