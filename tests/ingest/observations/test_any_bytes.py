"""Whatever the bytes: a result or our own error. And whatever the table: its own cells."""

import csv
import io
import json
import zipfile
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrator.core.errors import InputError
from calibrator.core.variables import target
from calibrator.ingest import files
from calibrator.ingest.forecast_tables import read_forecast_table
from calibrator.ingest.observations import ObservationSettings, read_observations
from calibrator.ingest.profiles import estimate_roughness
from calibrator.ingest.stations import StationSettings, read_stations
from calibrator.ingest.tables.grid import Grid
from calibrator.ingest.tables.settings import ForecastTableSettings
from tests.ingest.observations.samples import LONG, clean, read, save, workbook, yearly, zipped
from tests.marks import NO_WARNINGS

pytestmark = NO_WARNINGS

STATIONS = b"station,name,latitude,longitude,elevation (ft)\n007,One,19 30 S,-43.5,700\nB,Two,-20.5,-44,\n"
SHEET = workbook(Wind=[["time", "A", "B"], [datetime(2024, 3, 1, 5), 1.5, 2], [datetime(2024, 3, 1, 6), 3, None]])
SEEDS = {
    "long": LONG.encode(),
    "wide": b'date;hour;minute;A;"B (kt)"\n13/03/2024;100;0;1,5;2\n14/03/2024;200;0;3;4\n',
    "parts": b"year,month,day,hour,station,ws,gust,wd,tz\n2018,2,17,23,A,1,2,N,America/Sao_Paulo\n",
    "yearly": yearly(),
    "json": json.dumps([{"station": "A", "time": f"2024-03-01T0{hour}", "ws": 1.5} for hour in (1, 2)]).encode(),
    "zip": zipped({"a.csv": yearly(), "b.csv": LONG}),
    "xlsx": SHEET,
    "logger": b"Turbine,time,ws,rain,energy (kWh)\n" + b"".join(b"T,2024-03-01 00:%d0,1,2,3\n" % m for m in range(6)),
    "forecasts": b"issue_date,cycle,lead,site,member,lat,lon,ws100,rain\n"
    b"2024-03-01,12,1,A,0,1,2,3,4\n2024-03-01,12,2,B,1,1,2,3,\n",
    "stations": STATIONS,
    "fluxes": b"id,time,ws,temp,pressure,shf,tau\nA,2024-03-01T00,5,20,1000,1,0.3\nA,2024-03-01T01,6,20,990,0,0.4\n",
    "roughness": b"station,month,hour,roughness\n007,1,0,0.1\nB,12,23,0.2\n",
}
PIECES = [*'\n\r\t\0 ,;"-:/.(){}[]#°²٣\ufeff', "e99", "9" * 25, "nan", "time", "1,234", "+19:00", "24", " " * 600]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)


def edited(content, edits):
    for where, lost, piece in edits:
        start = int(where * len(content))
        content = content[:start] + piece + content[start + lost :]
    return content


def read_as(kind, path, folder):
    with suppress(InputError):
        if kind == "stations":
            assert (abs(read_stations(StationSettings(source=path)).latitude) <= 90).all()
        elif kind == "roughness":
            read_stations(StationSettings(source=save(folder, STATIONS, "stations.csv"), roughness=path))
        elif kind == "fluxes":
            estimate_roughness([path])
        elif kind == "forecasts":
            assert read_forecast_table(files.stat(path), ForecastTableSettings()).sizes["station"]
        else:
            settings = ObservationSettings(source=path, timezone="Asia/Tehran")
            variables = [
                target(name) for name in ("wind_speed", "precipitation", "power")[: 3 if kind == "logger" else 1]
            ]
            for observations in read_observations(path, settings, None, variables).content:
                assert observations.indexes["time"].is_unique
                assert observations.indexes["station"].is_unique
                assert not np.isinf(observations.to_array()).any()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


@pytest.mark.parametrize("kind", SEEDS)
@given(edits=EDITS)
def test_damaged_files(folder, kind, edits):
    read_as(kind, save(folder, edited(SEEDS[kind], edits)), folder)


@given(edits=EDITS, part=st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]))
def test_a_workbook_damaged_inside(folder, edits, part):
    with zipfile.ZipFile(io.BytesIO(SHEET)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    read_as("xlsx", save(folder, zipped(members | {part: edited(members[part], edits)})), folder)


@given(start=st.sampled_from([b"", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"[{", b"time,A\n"]), rest=st.binary())
def test_arbitrary_bytes(folder, start, rest):
    for kind in ("long", "stations"):
        read_as(kind, save(folder, start + rest), folder)


@given(st.lists(st.lists(st.text("ab é1", max_size=20), min_size=1, max_size=4), min_size=1, max_size=8))
def test_the_grid_agrees_with_splitting_each_line(rows):
    grid = Grid("".join(";".join(row) + "\n" for row in rows).encode(), ord(";"), "table")
    cells = grid.cells(np.arange(len(rows)), range(5))
    assert cells.spread(cells.texts).tolist() == [[cell.strip() for cell in [*row, *[""] * 5][:5]] for row in rows]
    assert grid.filled.tolist() == [bool("".join(row).strip()) for row in rows]


@given(
    records=st.dictionaries(
        st.tuples(st.text('A07 ,;"é', min_size=1, max_size=5).map(str.strip).filter(bool), st.integers(0, 10**5)),
        st.integers(0, 400).map(lambda tenths: tenths / 10),
        min_size=1,
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    spelling=st.sampled_from(["%Y-%m-%dT%H", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p", "%Y%m%d%H"]),
)
def test_what_the_csv_module_writes_comes_back(folder, records, separator, mark, encoding, spelling):
    text, expected = io.StringIO(), {}
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["wind_speed", "station", "time"])
    for (station, hours), speed in records.items():
        moment = datetime(2015, 1, 1) + timedelta(hours=hours)
        writer.writerow([str(speed).replace(".", mark), station, moment.strftime(spelling)])
        expected[station, f"{moment:%Y-%m-%dT%H}"] = speed
    assert clean(read(folder, text.getvalue().encode(encoding))) == expected
