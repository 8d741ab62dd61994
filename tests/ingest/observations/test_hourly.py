import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.variables import target
from calibrator.ingest.observations import observations_in
from calibrator.ingest.tables import grid, table
from tests.ingest.observations.samples import clean, network, read, series

HOW = {"wind_speed": "last", "wind_speed_80m": "mean", "wind_gust": "max", "precipitation": "sum"}


def logged(first="00:10", count=18, every="10min"):
    times = pd.date_range(f"2024-06-01 {first}", periods=count, freq=every, name="time")
    return pd.DataFrame(np.random.default_rng(0).uniform(0, 20, (count, 4)).round(2), times, list(HOW))


def hours_of(folder, frame, title="", **settings):
    (found,) = read(folder, title + frame.to_csv(), station="A", variables=HOW, **settings).content
    return found.isel(station=0, drop=True).to_dataframe()[list(HOW)]


def assert_close(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("every", ["1min", "10min", "15min", "30min"])
def test_an_hour_ends_at_its_stamp(tmp_path, every):
    frame = logged("00:00", 181, every)[1:]
    expected = frame.resample("h", closed="right", label="right").agg(HOW)
    assert_close(hours_of(tmp_path, frame), expected)
    assert_close(hours_of(tmp_path, pd.concat([frame, frame[:3]]).sample(frac=1, random_state=0)), expected)
    in_memory = frame.to_xarray().expand_dims(station=["A"])
    (found,) = observations_in(in_memory, network("A"), list(map(target, HOW)), "readings").content
    assert_close(found.isel(station=0, drop=True).to_dataframe()[list(HOW)], expected)


@pytest.mark.parametrize("every", ["10min", "1h"])
def test_a_logger_may_stamp_the_start_of_its_intervals(tmp_path, every):
    frame = logged("00:00", every=every)
    expected = frame.resample("h", closed="left", label="right").agg(HOW)
    assert_close(hours_of(tmp_path, frame, stamps="start"), expected)
    assert_close(hours_of(tmp_path, frame, "Time stamps indicate the beginning of the time step.\n"), expected)
    assert_close(hours_of(tmp_path, frame.rename_axis("interval_start")), expected)
    assert_close(hours_of(tmp_path, frame.rename_axis("interval_start"), stamps="end"), hours_of(tmp_path, frame))


@pytest.mark.parametrize("as_rows", [True, False])
@pytest.mark.parametrize(
    ("lost", "known"),
    [
        ([12], ["wind_speed", "wind_speed_80m", "wind_gust"]),
        ([15, 16, 17], ["wind_speed", "wind_speed_80m", "wind_gust"]),
        ([12, 13, 14, 15], ["wind_speed"]),
        ([14, 15, 16, 17], []),
    ],
)
def test_hours_that_are_mostly_missing(tmp_path, lost, known, as_rows):
    frame = logged(count=30)
    frame.iloc[lost] = np.nan
    hour = hours_of(tmp_path, frame.dropna() if as_rows else frame).iloc[2]
    assert hour.dropna().to_dict() == pytest.approx({name: _of(frame[name][12:18].dropna(), name) for name in known})


def _of(readings, name):
    return readings.iloc[-1] if HOW[name] == "last" else readings.agg(HOW[name])


def test_an_hour_that_is_not_over_has_no_last_reading(tmp_path):
    assert hours_of(tmp_path, logged(count=11)).iloc[1].notna().tolist() == [False, True, True, False]


def test_a_code_for_missing_does_not_enter_a_mean(tmp_path):
    frame = logged(count=6)
    frame.iloc[2] = 9999
    assert hours_of(tmp_path, frame).wind_speed_80m.item() == pytest.approx(
        frame.wind_speed_80m[frame.wind_gust < 99].mean()
    )


def test_a_logger_may_change_its_interval(tmp_path):
    frame = pd.concat([logged("00:00", 10, "1h"), logged("09:10", 120)])
    found = hours_of(tmp_path, frame)
    expected = frame.resample("h", closed="right", label="right").agg(HOW)
    assert_close(found, expected)


def test_hourly_readings_between_the_hours_count_for_the_next(tmp_path):
    reading = read(tmp_path, "time,A\n2024-06-01 06:00,1\n2024-06-01 07:00,2\n", timezone="Asia/Kathmandu")
    assert clean(reading) == {("A", "2024-06-01T01"): 1, ("A", "2024-06-01T02"): 2}


def test_repeated_readings_must_agree_and_the_advice_fits_the_cause(tmp_path):
    autumn = logged(count=24).set_axis(pd.date_range("2024-10-27", periods=24, freq="10min", tz="UTC", name="time"))
    local = autumn.tz_convert("Europe/Paris").tz_localize(None)
    with pytest.raises(InputError, match="If the clocks went back then, set timezone"):
        hours_of(tmp_path, local)
    assert_close(hours_of(tmp_path, local, timezone="Europe/Paris"), hours_of(tmp_path, autumn))
    with pytest.raises(InputError, match=r"If a column tells such rows apart, set columns\.station"):
        hours_of(tmp_path, pd.concat([logged().assign(unit_no=1), (2 * logged()).assign(unit_no=2)]))


def test_a_sum_over_several_hours_says_how_many(tmp_path):
    daily, rain = "time,A\n" + "".join(f"2024-06-0{day} 06:00,{day}\n" for day in (1, 2, 3, 5)), ["precipitation"]
    reading = read(tmp_path, daily, variables=rain)
    assert "accumulation_hours = 24" in reading.problems[0]
    assert series(reading, "precipitation_hours") == [24] * 4
    reading = read(tmp_path, daily, variables=rain, accumulation_hours=1)
    assert (reading.problems, list(reading.content[0])) == ((), rain)
    stated = xr.Dataset({"precipitation": ("time", [1.0], {"accumulation_hours": 6})}, {"time": logged().index[5:6]})
    assert series(observations_in(stated, network("A"), [target(*rain)], "rain"), "precipitation_hours") == [6]


@pytest.mark.parametrize(
    "form",
    [{}, {"sep": ";", "decimal": ",", "date_format": "%-d/%-m/%Y %-H:%M"}, {"quoting": 1, "float_format": "%.17g"}],
)
def test_the_kernels_for_large_tables_agree_with_reading_one_by_one(tmp_path, monkeypatch, form):
    frame = logged(count=2400).assign(power=lambda frame: 100 * frame.wind_gust - 3.125).astype(object)
    frame.iloc[[5, 11, 17, 23, 29], [0, 4]] = np.array([["", "-999", "1e1", "n/a", "broken"]] * 2).T
    text = frame.to_csv(**form).replace(".", form.get("decimal", "."))
    slow = read(tmp_path, text, station="A", variables=[*HOW, "power"])
    monkeypatch.setattr(table, "LARGE_CELLS", 0)
    monkeypatch.setattr(grid, "LARGE_BYTES", 0)
    fast = read(tmp_path, text, station="A", variables=[*HOW, "power"])
    xr.testing.assert_allclose(fast.content[0], slow.content[0], rtol=1e-7)
    assert fast.problems == slow.problems
    assert "line 31" in fast.problems[0]
