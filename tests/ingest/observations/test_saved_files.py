"""Files as people save them give the clean file's result, or a message."""

import gzip
import re
from datetime import datetime, time

import openpyxl
import pytest

from calibrator.core.errors import InputError
from tests.ingest.observations.samples import LONG, LONG_SPEEDS, clean, read, values, workbook, yearly

HEADER, BODY = LONG.split("\n", 1)
SEMICOLONS = LONG.replace(",", ";")
SAVED = {
    "clean": LONG,
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": LONG.replace("ç", "c\u0327"),
    "windows line ends": LONG.replace("\n", "\r\n"),
    "mac line ends": LONG.replace("\n", "\r"),
    "no final line end": LONG.rstrip(),
    "tabs": LONG.replace(",", "\t"),
    "bars": LONG.replace(",", " | "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', LONG),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', LONG),
    "separator line": "sep=;\n" + SEMICOLONS,
    "trailing separators": LONG.replace("\n", ",\n"),
    "empty rows": LONG.replace("\n", "\n\n,,\n  \n"),
    "titles": "Wind, by station\nDate:;2024-04-01\n\n" + SEMICOLONS,
    "details in one line": "Time: UTC, Units: m/s\n" + LONG,
    "comments": "# Exported: 2024-04-01 10:00:00\n" + LONG + "# the end\n",
    "names as words": "STATION ID, Date Time ,Wind Speed (m s-1)\n" + BODY,
    "row of units": HEADER + "\n,UTC,m/s\n" + BODY,
    "totals": LONG + "Total,,16.75\n",
    "sum": LONG + "Soma,,16.75\n",
    "joined files": LONG + LONG,
    "code fence": f"```csv\n{LONG}```\n",
    "guarded ids": LONG.replace("007", '="007"'),
    "missing code": LONG.replace(":00,\n", ":00,-9999\n"),
    "missing word": LONG.replace(":00,\n", ":00,#N/A\n"),
    "exponent and unit": LONG.replace("12.25", "1.225E+01").replace("1.5", "5.4 km/h"),
    "gzip": gzip.compress(LONG.encode(), mtime=0),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_form_gives_the_clean_result(tmp_path, form):
    assert clean(read(tmp_path, SAVED[form])) == LONG_SPEEDS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, r"no rows below the header \(line 1\)"),
        ("<html><body>Bad gateway", "web page"),
        (b"\xd0\xcf\x11\xe0 workbook", "old or password-protected Excel"),
        (bytes(range(8)) * 50, "binary"),
        ('[{"time": "2024', "line 1, column 11: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("station,latitude,longitude\nA,1,2", "like a station list"),
        ("time,temperature,humidity\n2024-03-01T00,20,80", "no column of wind_speed.*'temperature', 'humidity'"),
        ("station,time,lead_time,wind_speed\nA,2024-03-01T00,1,2", "holds forecasts"),
        ("station,date,wind_speed\nA,2024-03-01,2", "daily or monthly"),
        ("time,wind_speed\n2024-03-01T00,2", r"which station.*--station.*station = .* under \[observations\]"),
        ("station,time,ws,speed\nA,2024-03-01T00,2,3", r"'ws', 'speed' could each be.*columns\.wind_speed"),
        ("station,time,wind_speed (Beaufort)\nA,2024-03-01T00,2", "'Beaufort' is not a known unit.*units.wind_speed ="),
        ("station,time,wind_speed (100 m)\nA,2024-03-01T00,2", "Its winds are wind_speed_100m"),
        ("station,time,wind_speed\nA,2024-03-01T00,2,5", "line 2: 4 cells under a header of 3.*decimal comma"),
        (LONG.replace("1.5", '"1.5'), "line 2: a quotation mark"),
        (yearly("A901") + yearly("A902", day="2024/02/01"), "line 21: a second table"),
        (LONG.replace("Viçosa", "Москва").encode("cp1251"), "does not say its encoding.*encoding ="),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_understood_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=r"wind\.csv.*" + message):
        read(tmp_path, content)


def test_an_encoding_can_be_named_and_an_assumed_one_is_mentioned(tmp_path, caplog):
    russian = LONG.replace("Viçosa", "Москва").encode("cp1251")
    assert clean(read(tmp_path, russian, encoding="cp1251"))["Москва", "2024-03-02T00"] == 12.25
    assert clean(read(tmp_path, LONG, encoding="cp1251")) == LONG_SPEEDS
    read(tmp_path, yearly())
    assert not caplog.text
    read(tmp_path, LONG.encode("cp1252"))
    assert "as Windows-1252 it has 'Viçosa'" in caplog.text


@pytest.mark.parametrize("cell", ["about 2", "#DIV/0!", "inf", "1e99", "1.5.2", "1_5", "2 Bft", "1\0"])
def test_a_cell_that_is_no_number_is_reported_and_left_empty(tmp_path, cell):
    reading = read(tmp_path, LONG.replace("1.5", cell))
    assert values(reading) == LONG_SPEEDS | {("007", "2024-03-02T00"): None}
    assert len(reading.problems) == 1
    assert "line 2, column 'wind_speed'" in reading.problems[0]


def test_a_station_called_sum_is_no_row_of_totals(tmp_path):
    assert clean(read(tmp_path, LONG.replace("NA", "SUM")))["SUM", "2024-03-14T01"] == 3


def test_a_broken_optional_column_does_not_cost_the_speeds(tmp_path):
    reading = read(
        tmp_path, "station,time,wind_speed,gust,direction\nA,2024-03-01T00,2,yes,SW\nA,2024-03-01T01,3,no,10"
    )
    assert list(values(reading).values()) == [2, 3]
    assert list(values(reading, "wind_direction").values()) == [225, 10]
    assert "column 'gust'" in reading.problems[0]


@pytest.mark.parametrize("quote", ["", '"'])
def test_no_value_comes_from_a_row_that_is_cut_off(tmp_path, quote):
    whole = yearly(speeds=[f"{quote}{speed}{quote}" for speed in ("1", "2", "3", "11,5")])
    for lost in range(2, 30):
        reading = read(tmp_path, whole[:-lost])
        assert list(values(reading).values()) == [1, 2, 3]
        assert "line 13" in reading.problems[0]
        assert "cut off" in reading.problems[0]


def test_duplicates_that_disagree_need_a_setting(tmp_path):
    assert clean(read(tmp_path, LONG + "NA,2024-03-14 01:00,3.0\nNA,2024-03-14T01,\n")) == LONG_SPEEDS
    twice = LONG + "NA,2024-03-14 01:00,4\n"
    with pytest.raises(InputError, match=r"'NA' at 2024-03-14T01 .* 3 \(line 6\) and 4 \(line 7\).*duplicates ="):
        read(tmp_path, twice)
    assert clean(read(tmp_path, twice, duplicates="first"))["NA", "2024-03-14T01"] == 3
    assert clean(read(tmp_path, twice, duplicates="last"))["NA", "2024-03-14T01"] == 4


@pytest.mark.parametrize(
    ("content", "settings", "speed"),
    [
        ("time,wind_speed (km/h)\n{},36", {}, 10),
        ("time,ws_10m_kt\n{},36", {}, 18.52),
        ("time,wind_speed\nUTC,mph\n{},100", {}, 44.704),
        ("Wind in km/h\ntime,A\n{},36", {}, 10),
        ("time,A [km/h]\n{},36", {}, 10),
        ("time,wind_speed,unit\n{},36,knots", {}, 18.52),
        ("time,wind_speed\n{},36", {"units": "km/h"}, 10),
        ("when,anemometer\n{},36", {"columns": {"time": "When", "wind_speed": "anemometer"}}, 36),
    ],
)
def test_units_and_columns_come_from_the_file_or_the_settings(tmp_path, content, settings, speed):
    reading = read(tmp_path, content.format("2024-03-01T00"), station="A", **settings)
    assert clean(reading) == {("A", "2024-03-01T00"): speed}


def test_settings_that_contradict_the_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="'m/s', 'units = knots' disagree"):
        read(tmp_path, yearly(), units="knots")
    with pytest.raises(InputError, match="no column is called 'speed_80m'"):
        read(tmp_path, LONG, columns={"wind_speed": "speed_80m"})


def test_a_gust_without_a_unit_has_that_of_the_speed(tmp_path):
    reading = read(tmp_path, "time,speed (km/h),gust\n2024-03-01T00,18,36", station="A")
    assert values(reading, "wind_gust") == {("A", "2024-03-01T00"): 10}


@pytest.mark.parametrize("corner", ["time", ""])
def test_a_wide_table_has_a_column_for_each_station(tmp_path, corner):
    reading = read(tmp_path, f"{corner},007,NA,Mast (north),Notes\n2024-03-01 00:00,1,,3,windy\n")
    assert values(reading) == {("007", "2024-03-01T00"): 1, ("NA", "2024-03-01T00"): None} | {
        ("Mast (north)", "2024-03-01T00"): 3
    }
    assert "'Notes' hold text" in reading.problems[0]


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    rows = [["Report"], [], [None, "station", "date", "hour", "wind speed"]]
    rows += [[None, "007", datetime(2024, 3, 2), time(13), 1.125], [None, 12, datetime(2024, 3, 2), time(0), "2,5"]]
    reading = read(tmp_path, workbook(Notes=[["Made up", "by hand"]], Wind=rows), "wind.xlsx")
    assert clean(reading) == {("007", "2024-03-02T13"): 1.125, ("12", "2024-03-02T00"): 2.5}


def test_a_workbook_shows_its_ids_as_the_user_sees_them(tmp_path):
    book = openpyxl.Workbook()
    for row in (["station", "time", "wind_speed"], [7, datetime(2024, 3, 2), 1]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "wind.xlsx")
    assert clean(read(tmp_path, (tmp_path / "wind.xlsx").read_bytes())) == {("007", "2024-03-02T00"): 1}


def test_doubts_about_a_workbook_are_not_settled_silently(tmp_path):
    head = ["time", "A"]
    two = workbook(One=[head, [datetime(2024, 3, 2), 1]], Two=[head, [datetime(2024, 3, 2), 2]])
    with pytest.raises(InputError, match=r"'One', 'Two' each hold.*sheet ="):
        read(tmp_path, two)
    assert clean(read(tmp_path, two, sheet="two")) == {("A", "2024-03-02T00"): 2}
    with pytest.raises(InputError, match="no sheet is called 'Three'"):
        read(tmp_path, two, sheet="Three")
    with pytest.raises(InputError, match="B2: a formula has no result"):
        read(tmp_path, workbook(One=[head, [datetime(2024, 3, 2), "=1+1"]]))
    with pytest.raises(InputError, match=r"row 3.*swapped day and month"):
        read(tmp_path, workbook(One=[head, [datetime(2024, 12, 3), 1], ["13/03/2024 00:00", 2]]))
