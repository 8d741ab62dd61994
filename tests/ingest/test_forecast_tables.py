import io
import json

import numpy as np
import pandas as pd
import pytest

from calibrator.core.errors import InputError
from calibrator.core.variables import target
from calibrator.ingest import files
from calibrator.ingest.forecast_tables import read_forecast_table, states_runs
from calibrator.ingest.runs import ForecastSettings, find_runs
from tests.ingest.observations.samples import network, save, workbook

STATIONS = network("A", "007").assign(latitude=("station", [50.0, 51]), longitude=("station", [8.0, 9]))
STARTS = pd.to_datetime(["2024-06-01 12:00", "2024-06-02 00:00"])
LONG = pd.MultiIndex.from_product([STARTS, [1, 2, 3], ["A", "007"]], names=["init_time", "lead_time", "station"])
LONG = pd.DataFrame({"wind_speed": 2.5 + np.arange(12) / 4}, LONG).reset_index()
VALID = LONG.init_time + pd.to_timedelta(LONG.lead_time, "h")
BY_VALID = LONG.assign(lead_time=VALID).rename(columns={"lead_time": "valid_time"})


def runs_of(source, variable="wind_speed", **settings):
    parcels = find_runs(ForecastSettings(source=source, **settings), STATIONS, None, None, None, [target(variable)])
    return [run.stations for parcel in parcels for run in parcel.read().content]


def parquet(frame):
    frame.to_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def named(frame, *names):
    return frame.set_axis([*names, *frame.columns[len(names) :]], axis=1)


FORMS = {
    "by lead": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "by valid time": named(BY_VALID, "Issue Time (UTC)", "Target Time", "Site"),
    "forecast time as the start": named(BY_VALID, "forecast_time", "time"),
    "forecast time as the valid one": named(BY_VALID, "time", "forecast_time"),
    "starts called date": named(LONG, "date", "hors", "farm"),
    "valid times called time": named(LONG.assign(init_time=VALID), "time"),
    "date and cycle": LONG.assign(init_time=LONG.init_time.dt.date, cycle=LONG.init_time.dt.hour),
    "date and time of issue": named(
        LONG.assign(init_time=LONG.init_time.dt.date, issue_time=LONG.init_time.dt.time), "issue_date"
    ),
    "issued between the hours": BY_VALID.assign(init_time=LONG.init_time - pd.Timedelta("25min")),
    "minutes": named(LONG.assign(lead_time=60 * LONG.lead_time), "init_time", "lead_minutes"),
    "knots": named(LONG.assign(wind_speed=LONG.wind_speed * 3600 / 1852), *LONG.columns[:3], "ws_10m_kt"),
    "components": LONG.assign(u=0.6 * LONG.wind_speed, v=-0.8 * LONG.wind_speed).drop(columns="wind_speed"),
    "herbie": named(
        LONG.assign(lead_time=VALID - LONG.init_time, valid_time=VALID), "time", "step", "point_stid", "si10"
    ),
    "positions": LONG.assign(lat=50.01 + (LONG.station != "A"), lon=8 + (LONG.station != "A")).drop(columns="station"),
    "wide by station": BY_VALID.pivot(index=["init_time", "valid_time"], columns="station").wind_speed.reset_index(),
    "wide by lead": LONG.pivot(index=["init_time", "station"], columns="lead_time")
    .wind_speed.add_prefix("h")
    .reset_index(),
    "a row for each variable": LONG.melt(LONG.columns[:3]),
    "a row for each height": pd.concat([LONG.assign(height=10), LONG.assign(height=100, wind_speed=20)]),
    "the ground's height": LONG.assign(height=100 * (LONG.station == "A")),
    "with statistics": LONG.assign(wind_speed_std=9, wind_speed_p90=9, wind_speed_850hPa=9, note="fine"),
    "parquet": parquet(LONG.assign(lead_time=VALID - LONG.init_time).set_index(["init_time", "lead_time"])),
    "xlsx": workbook(Runs=[list(LONG), *LONG.astype(object).values.tolist()]),
    "json": LONG.to_json(orient="records", date_format="iso"),
    "spaces": LONG.to_csv(sep=" ", index=False, date_format="%Y%m%d%H"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_runs(tmp_path, caplog, form):
    content = FORMS[form].to_csv(index=False) if isinstance(FORMS[form], pd.DataFrame) else FORMS[form]
    source = save(tmp_path, content)
    runs = runs_of(source)
    assert states_runs(files.stat(source), ForecastSettings(source=source))
    assert [run.init_time for run in runs] == list(STARTS)
    found = [run.wind_speed.sel(lead_time=[1, 2, 3]).values.ravel() for run in runs]
    np.testing.assert_allclose(np.concatenate(found), LONG.wind_speed, rtol=1e-6)
    assert not caplog.records


@pytest.mark.parametrize(
    "frame",
    [
        pd.concat([LONG.assign(member=1), LONG.assign(member=2, wind_speed=9)]),
        named(LONG.assign(b=9), *LONG.columns[:3], "wind_speed_10m", "wind_speed_10m_member01"),
        named(LONG.assign(b=9), *LONG.columns[:3], "wind_speed_1", "wind_speed_10"),
        named(LONG.assign(b=9), *LONG.columns[:3], "m1", "m2"),
    ],
    ids=range(4),
)
def test_members_in_rows_or_columns(tmp_path, frame):
    first, _ = runs_of(save(tmp_path, frame.to_csv(index=False)))
    assert first.wind_speed.sel(lead_time=1, station="A").values.tolist() == [2.5, 9]


def test_other_fields_with_their_units(tmp_path):
    frame = LONG.assign(**{"U100": 3, "V100": 4, "Temp (°F)": 41, "t_soil": 7, "precipitation (mm)": 2})
    source = save(tmp_path, frame.to_csv(index=False))
    run = runs_of(source, "power", predictors=["temperature", "t_soil", "precipitation"])[0].sel(lead_time=2)
    expected = {"wind_speed_100m": 5, "temperature": 5, "t_soil": 7, "precipitation": 2}
    assert {name: run[name].values[0, 0] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_quarters_of_an_hour_add_up_to_its_rain(tmp_path):
    rows = "".join(f"2024-06-01T00,{quarter / 4},A,{quarter},1\n" for quarter in range(1, 9))
    source = save(tmp_path, "init_time,lead_time,station,wind_speed,rain\n" + rows)
    (run,) = runs_of(source, predictors=["precipitation"])
    assert run[["wind_speed", "precipitation"]].sel(lead_time=2, station="A").to_array().values.tolist() == [[8], [4]]


def open_meteo(place, **arrays):
    hourly = {"time": ["2024-06-01T14:00", "2024-06-01T15:00"], **arrays}
    units = dict.fromkeys(arrays, "km/h") | {"time": "iso8601"}
    return {
        "latitude": 50 + place,
        "longitude": 8 + place,
        "utc_offset_seconds": 7200,
        "hourly_units": units,
        "hourly": hourly,
    }


def test_open_meteo_with_several_places_and_weather_models(tmp_path):
    places = [open_meteo(n, wind_speed_10m_icon_d2=[18, 36 * n], wind_speed_10m_gfs_global=[72, 72]) for n in (1, 0)]
    save(tmp_path, json.dumps(places), "om_2024060112.json")
    save(
        tmp_path,
        "location_id,latitude,longitude,utc_offset_seconds\n0,51,9,7200\n1,50,8,0\n\n"
        "location_id,time,wind_speed_10m_icon_d2 (km/h),wind_speed_10m_gfs_global (km/h)\n"
        "0,2024-06-01T14:00,18,72\n0,2024-06-01T15:00,36,72\n1,2024-06-01T12:00,18,72\n1,2024-06-01T13:00,0,72\n",
        "om_2024060112.csv",
    )
    for source in (str(tmp_path / f"om_{{start}}.{suffix}") for suffix in ("json", "csv")):
        with pytest.raises(InputError, match="weather models 'icon_d2', 'gfs_global'; to choose, set model ="):
            runs_of(source)
        (run,) = runs_of(source, model="icon_d2")
        assert run.wind_speed.sel(lead_time=[0, 1]).values[..., 0].tolist() == [[5, 5], [0, 10]]


def test_doubts_are_refused_with_advice_that_settles_them(tmp_path):
    def settled(frame, message, **settings):
        source = save(tmp_path, frame.to_csv(index=False))
        with pytest.raises(InputError, match=message):
            runs_of(source)
        run = runs_of(source, **settings)[0]
        assert (run.init_time, run.wind_speed.sel(lead_time=1, station="A")) == (STARTS[0], 2.5)

    settled(pd.concat([LONG.assign(model="a", wind_speed=1), LONG.assign(model="b")]), "models 'a', 'b'", model="b")
    settled(named(LONG[:2], "time"), r"runs' starts or.*columns\.init_time", columns={"init_time": "time"})
    settled(LONG.rename(columns={"wind_speed": "fcst"}).assign(obs=1), "holds 'fcst', 'obs'", speed_parameter="fcst")
    settled(named(BY_VALID, "made"), "when its run starts|init_time", columns={"init_time": "made"})
    settled(pd.concat([LONG.assign(wind_speed=1), LONG]), r"line 2: a later row has another", duplicates="last")


def test_a_table_without_a_place_is_for_the_station_that_is_named_or_alone(tmp_path):
    source = save(tmp_path, LONG[LONG.station == "A"].drop(columns="station").to_csv(index=False), "007.csv")
    assert runs_of(source)[0].wind_speed.sel(lead_time=1, station="007") == 2.5
    assert runs_of(source, station="A")[0].wind_speed.sel(lead_time=1, station="A") == 2.5
    assert read_forecast_table(files.stat(source), ForecastSettings(source=source), ["B"]).station == "B"
