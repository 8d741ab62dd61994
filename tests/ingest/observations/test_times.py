import pandas as pd
import pytest

from calibrator.core.errors import InputError
from tests.ingest.observations.samples import clean, read, values


def hours(folder, header, *cells, **settings):
    content = f"{header};wind_speed\n" + "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))
    speeds = clean(read(folder, content, station="A", **settings))
    return [hour for _, hour in sorted(speeds, key=speeds.get)]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(
            ("time", cell)
            for cell in [
                "2024-03-14T13",
                "2024-03-14 13:00:00.000",
                "2024-03-14t13:00z",
                "2024-03-14T10:00-03:00",
                "2024-03-14T18:30+0530",
                "2024/3/14 13:00 UTC",
                "14/03/2024 13:00",
                "3/14/2024 1:00 PM",
                "3/14/24 13:00",
                "14.03.2024 13:00",
                "14-03-2024 13h",
                "14 Mar 2024 13:00",
                "14-mar-24 13:00",
                "14 de março de 2024 13:00",
                "March 14, 2024 1 pm",
                "2024031413",
                "Thu, 14 Mar 2024 13:00:00 GMT",
                "202403141300",
                "20240314T130000Z",
                "1710421200",
                "1710421200000",
                "45365.541667",
                "2024-03-14 12:59:59.997",
            ]
        ),
        *(("date;hour", f"2024-03-14;{cell}") for cell in ("13", "1300", "13:00", "13.0", "1,300", "0.541666667")),
        ("year;month;day;hour;minute", "2024;3;14;13;0"),
        ("date;time", "2024-03-14;2024-03-14 13:00"),
        ("time (UTC-3)", "2024-03-14 10:00"),
        ("time;timezone", "2024-03-14 10:00;America/Sao_Paulo"),
        ("Time zone: Asia/Kolkata\ntime", "2024-03-14 18:30"),
    ],
)
def test_spellings_of_one_instant(tmp_path, header, cell):
    assert hours(tmp_path, header, cell) == ["2024-03-14T13"]


def test_midnight_has_many_spellings(tmp_path):
    assert hours(tmp_path, "time", "2024-03-01 24:00", "2024-03-03 12:00 AM") == ["2024-03-02T00", "2024-03-03T00"]
    assert hours(tmp_path, "time", "2024-03-01 23:00", "2024-03-02") == ["2024-03-01T23", "2024-03-02T00"]


def test_a_row_that_says_less_than_the_others_is_not_guessed_at(tmp_path):
    reading = read(tmp_path, "time,A\n2024-03-01 00:00,1\n2024-03-02,2\n")
    assert values(reading) == {("A", "2024-03-01T00"): 1}
    assert "'2024-03-02' has no time of day" in reading.problems[0]
    with pytest.raises(InputError, match=r"line 3.*has no offset from UTC"):
        hours(tmp_path, "time", "2024-03-01T05:00-03:00", "2024-03-01T06:00")


def test_bare_hours_are_judged_by_their_whole_column(tmp_path):
    assert hours(tmp_path, "date;hour", "2024-03-01;0", "2024-03-01;10") == ["2024-03-01T00", "2024-03-01T10"]
    reading = read(tmp_path, "date;hour;A\n2024-03-01;0;1\n2024-03-01;10;2\n2024-03-01;100;3")
    assert clean(reading) == {("A", "2024-03-01T00"): 1, ("A", "2024-03-01T01"): 3}


def test_day_or_month_first_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024 05:00' is ambiguous.*date_order = \"DMY\""):
        hours(tmp_path, "time", "01/02/2024 05:00")
    assert hours(tmp_path, "time", "01/02/2024 05:00", date_order="DMY") == ["2024-02-01T05"]
    assert hours(tmp_path, "time", "01/02/2024 05:00", date_order="MDY") == ["2024-01-02T05"]
    assert hours(tmp_path, "time (mm/dd/yyyy hh:mm)", "01/02/2024 05:00") == ["2024-01-02T05"]
    assert hours(tmp_path, "time", "01/02/2024 05:00", "13/02/2024 05:00")[0] == "2024-02-01T05"
    assert hours(tmp_path, "time", "02/02/2024 05:00") == ["2024-02-02T05"]
    with pytest.raises(InputError, match="fit no one order"):
        hours(tmp_path, "time", "13/02/2024 05:00", "02/14/2024 05:00")
    with pytest.raises(InputError, match="year first"):
        hours(tmp_path, "time", "24-03-14 05:00", "24-03-15 05:00")


def test_a_date_order_that_the_file_contradicts_is_refused(tmp_path):
    cells = [f"{day:02d}/02/2024 05:00" for day in range(1, 15)]
    with pytest.raises(InputError, match=r"'13/02/2024 05:00' is not in MDY order"):
        hours(tmp_path, "time", *cells, date_order="MDY")


@pytest.mark.parametrize("step", [1, -1])
def test_local_times_come_through_both_changes_of_the_clocks(tmp_path, step):
    utc = pd.date_range("2018-02-17", periods=40, freq="h").union(pd.date_range("2018-11-03", periods=40, freq="h"))
    local = utc.tz_localize("UTC").tz_convert("America/Sao_Paulo").strftime("%Y-%m-%d %H:%M")
    assert local.has_duplicates
    found = hours(tmp_path, "time", *local[::step], timezone="America/Sao_Paulo")
    assert found == list(utc.strftime("%Y-%m-%dT%H")[::step])


def test_an_hour_that_could_be_either_is_reported(tmp_path):
    content = "time,A\n2018-02-17 22:00,1\n2018-02-17 23:00,2\n2018-02-18 00:00,3\n"
    reading = read(tmp_path, content, timezone="America/Sao_Paulo")
    assert values(reading) == {("A", "2018-02-18T00"): 1, ("A", "2018-02-18T03"): 3}
    assert "line 3" in reading.problems[0]


def test_a_zone_in_the_file_counts_for_more_than_the_setting(tmp_path):
    assert hours(tmp_path, "time", "2024-03-14 10:00", timezone="-03:00") == ["2024-03-14T13"]
    assert hours(tmp_path, "time", "2024-03-14 10:00Z", timezone="-03:00") == ["2024-03-14T10"]
    assert hours(tmp_path, "Data;Hora UTC", "2024-03-14;1000", timezone="-03:00") == ["2024-03-14T10"]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((name, "2024-03-14 10:00") for name in ("local_time", "time (BRT)")),
        *((f"{title}\ntime", "2024-03-14 10:00") for title in ("In local time", "In UTC-3", "Horário de Brasília")),
        ("date;hour", "2024-03-14 00:00:00-03:00;10"),
    ],
)
def test_a_hint_of_local_time_needs_the_setting(tmp_path, header, cell):
    with pytest.raises(InputError, match=r"timezone = .* under \[observations\]"):
        hours(tmp_path, header, cell)
    assert hours(tmp_path, header, cell, timezone="UTC-3") == ["2024-03-14T13"]


def test_a_title_that_says_utc_needs_no_setting(tmp_path):
    assert hours(tmp_path, "In UTC+00:00\ntime", "2024-03-14 10:00") == ["2024-03-14T10"]
