"""Made-up files in providers' layouts. The right values follow from each provider's description of its format."""

import gzip
import io
import json

import pandas as pd
import pytest

from calibrator.core.errors import InputError
from tests.ingest.observations.samples import clean, read, series, zipped

KNOT, MPH = 1852 / 3600, 0.44704
WEATHER = "wind_speed", "wind_gust", "temperature", "precipitation"
_ = None


def isd(time, wind, temperature, more=""):
    head = f"0000123456999992024060{time}4+10000-020000FM-15+0030XXXX V020"
    return f"{head}{wind}220001CN0160931N9{temperature}+00501101001{more}\n"


# The file's name and content, its station, its first hour, and each variable's values from then on.
FILES = {
    "asos": (
        "a.csv",
        "#DEBUG: Time Zone     -> Etc/UTC\nstation,valid,lon,lat,tmpf,drct,sknt,sped,gust,p01i\n"
        "QQQ,2024-06-01 00:54,1,2,68.00,90.00,10.00,11.50,M,T\nQQQ,2024-06-01 01:21,1,2,66,90,20,23,30.00,0.10\n"
        "QQQ,2024-06-01 01:54,1,2,59.00,M,5.00,5.75,M,0.20\nQQQ,2024-06-01 02:54,1,2,M,M,M,M,M,M\n",
        ("QQQ", "2024-06-01T01"),
        [[10 * KNOT, 5 * KNOT, _], [_, 30 * KNOT, _], [20, 15, _], [0, 5.08, _]],
    ),
    "asos in mph": (
        "a.csv",
        "station,valid,sped,gust_mph,tmpc,p01m\nQQQ,2024-06-01 00:54,10,20,3.5,1\n",
        ("QQQ", "2024-06-01T01"),
        [[10 * MPH], [20 * MPH], [3.5], [1]],
    ),
    "metar": (
        "a.json",
        json.dumps([{"icaoId": "QQQQ", "obsTime": 1717203060, "temp": 7.2, "wdir": "VRB", "wspd": 4, "wgst": 15}]),
        ("QQQQ", "2024-06-01T01"),
        [[4 * KNOT], [15 * KNOT], [7.2]],
    ),
    "isd": (
        "a.csv",
        '"STATION","DATE","LATITUDE","LONGITUDE","NAME","WND","TMP","AA1","OC1"\n'
        '"12345699999","2024-06-01T00:00:00","1","2","HERE, XX","090,1,N,0062,1","-0015,1","01,0012,9,5","0113,1"\n'
        '"12345699999","2024-06-01T00:00:00","1","2","HERE, XX","090,1,N,0057,1","-0010,1",,\n'
        '"12345699999","2024-06-01T01:00:00","1","2","HERE, XX","999,9,C,9999,9","+9999,9","06,0100,9,1",\n'
        '"12345699999","2024-06-01T02:00:00","1","2","HERE, XX","090,1,N,0400,3","+0200,1","01,9999,9,9",\n',
        ("12345699999", "2024-06-01T00"),
        [[6.2, 0, _], [11.3, _, _], [-1.5, _, 20], [1.2, _, _]],
    ),
    "isd in fixed width": (
        "a",
        isd("10053", "0901N00621", "-00151", "ADDAA101001295OC101131REMMETOC109991")
        + isd("10153", "9999999999", "+02001", "REMMETAA101999995"),
        ("123456-99999", "2024-06-01T01"),
        [[6.2, _], [11.3, _], [-1.5, 20], [1.2, _]],
    ),
    "isd-lite": (
        "123456-99999-2024.gz",
        gzip.compress(
            b"2024 06 01 00   -15   -50 10100    90    62     0    -1 -9999\n"
            b"2024 06 01 01   200   -50 10100 -9999 -9999     0    12 -9999\n"
        ),
        ("123456-99999", "2024-06-01T00"),
        [[6.2, _], _, [-1.5, 20], [0, 1.2]],
    ),
    "ndbc, newest first": (
        "12345.txt",
        "#YY  MM DD hh mm WDIR WSPD GST  ATMP\n#yr  mo dy hr mn degT m/s  m/s  degC\n"
        "2024 06 01 02 50  MM   MM   MM    MM\n2024 06 01 01 50 999 99.0 99.0 999.0\n"
        "2024 06 01 00 50  99  6.5  8.0  12.5\n",
        ("12345", "2024-06-01T01"),
        [[6.5, _, _], [8, _, _], [12.5, _, _]],
    ),
    "ndbc of the nineties": (
        "12345h1997.txt",
        "YY MM DD hh WD   WSPD GST\n97 01 02 03 100  6.5  8.0\n",
        ("12345", "1997-01-02T03"),
        [[6.5], [8]],
    ),
    "dwd": (
        "a.zip",
        zipped(
            {
                "Metadaten_Parameter_ff_stunde_00077.txt": "Stations_ID;Von_Datum;Parameter\n77;20000101;F\n",
                "produkt_zehn_min_00077.txt": "STATIONS_ID;MESS_DATUM;  QN;FF_10;DD_10;FX_10;TT_10;RWS_10;eor\n"
                + "".join(f"  77;2024060100{m}0;  3;  {m}.5; 990; 1{m};  -999; 0.1;eor\n" for m in range(1, 6))
                + "  77;202406010100;  3;  7.5; 990; 9;  3.5; 0.2;eor\n",
            }
        ),
        ("77", "2024-06-01T01"),
        [[7.5], [15], [3.5], [0.7]],
    ),
    "knmi": (
        "a.txt",
        "# FF : speed, of the last 10 minutes (in 0.1 m/s)\n# STN,YYYYMMDD,    H,   FH,   FF,   FX,    T,   RH\n# \n"
        "  999,20240531,   24,   50,   60,   90,  -15,   -1\n  999,20240601,    1,   50,     ,  100,  200,   12\n",
        ("999", "2024-06-01T00"),
        [[6, _], [9, 10], [-1.5, 20], [0, 1.2]],
    ),
    "meteostat": (
        "12345.csv.gz",
        gzip.compress(b"2024-06-01,00,8.5,3,70,0.4,,250,18,36,1011,,3\n2024-06-01,01,9,3,70,,,,,,,,\n"),
        ("12345", "2024-06-01T00"),
        [[5, _], [10, _], [8.5, 9], [0.4, _]],
    ),
    "meteostat with sources": (
        "12345.csv.gz",
        gzip.compress(b"year,month,day,hour,temp,temp_source,wspd,wspd_source\n2024,6,1,0,8.5,metar,18,metar\n"),
        ("12345", "2024-06-01T00"),
        [[5], _, [8.5]],
    ),
    "tmy3": (
        "a.csv",
        '123456,"HERE, THERE",XX,-3.5,1,2,3\nDate (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C),Wspd (m/s)\n'
        "06/01/1999,24:00,8.5,6\n",
        ("123456", "1999-06-02T04"),
        [[6], _, [8.5]],
    ),
    "toa5": (
        "a.dat",
        '"TOA5","Knoll","CR6","7","os","CPU:a.CR6","1","Hourly"\n'
        '"TIMESTAMP","RECORD","WS_ms_S_WVT","WS_ms_Max","AirTC_Avg","Rain_mm_Tot"\n'
        '"TS","RN","meters/second","meters/second","Deg C","mm"\n"","","WVc","Max","Avg","Tot"\n'
        '"2024-06-01 00:00:00",0,6,9,"NAN",0.2\n',
        ("Knoll", "2024-06-01T00"),
        [[6], [9], [_], [0.2]],
    ),
    "a legend of tenths": (
        "a.csv",
        "Gusts in km/h\nspeed = the mean, over ten minutes (in 0.1 m/s)\nstation,time,speed,gust (km/h)\n"
        "A,2024-06-01T00,62,36\n",
        ("A", "2024-06-01T00"),
        [[6.2], [10]],
    ),
    "a row for each variable": (
        "a.csv",
        "station,time,parameter,value,unit\nA,2024-06-01T00,wind_speed,36,km/h\nA,2024-06-01T00,temperature,41,°F\n"
        "A,2024-06-01T01,wind_speed,18,km/h\n",
        ("A", "2024-06-01T00"),
        [[10, 5], _, [5, _]],
    ),
    "local parts beside a UTC stamp": (
        "a.csv",
        "station,year,month,day,hour,wind_speed,time_hour\nA,2024,5,31,20,6,2024-06-01T00:00:00Z\n",
        ("A", "2024-06-01T00"),
        [[6]],
    ),
    "local and UTC times": (
        "a.csv",
        "station,time,time_utc,wind_speed\nA,2024-05-31 20:00,2024-06-01 00:00,6\n",
        ("A", "2024-06-01T00"),
        [[6]],
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_layout_gives_its_right_values(tmp_path, kind):
    name, content, (station, first), expected = FILES[kind]
    reading = read(tmp_path, content, name, variables=WEATHER)
    assert reading.problems == ()
    (found,) = reading.content
    assert found.station.values.tolist() == [station]
    assert found.time.values[0] == pd.Timestamp(first)
    for variable, values in zip(WEATHER, expected, strict=False):
        if values is not None:
            assert series(reading, variable) == pytest.approx(values, abs=1e-3), variable


def test_a_named_column_keeps_the_unit_that_its_provider_implies(tmp_path):
    knmi = FILES["knmi"][1]
    assert series(read(tmp_path, knmi, columns={"wind_speed": "FH", "date": "YYYYMMDD"})) == [5, 5]
    with pytest.raises(InputError, match=r"'0\.1 m/s', 'units = m/s' disagree"):
        read(tmp_path, knmi, units="m/s")
    assert series(read(tmp_path, "time,wspd (mph),wpgt\n2024-06-01T00,100,\n", station="A")) == [44.704]


def test_units_may_be_scaled_and_set_by_variable(tmp_path):
    table, both = "station,time,speed,temp\nA,2024-06-01T00,62,280.15\nA,2024-06-01T01,80,281.15\n", WEATHER[::2]
    with pytest.raises(InputError, match=r"most values of temperature are above 60 °C.*units\.temperature"):
        read(tmp_path, table, variables=both)
    reading = read(tmp_path, table, variables=both, units={"wind_speed": "0.1 m/s", "temperature": "K"})
    assert (series(reading), series(reading, "temperature")) == ([6.2, 8], [7, 8])
    with pytest.raises(InputError, match="'hPa' is not a known unit of temperature"):
        read(tmp_path, table.replace("temp", "temp (hPa)"), variables=both)


def test_open_meteo_states_a_fixed_offset_for_each_place(tmp_path):
    reading = read(
        tmp_path,
        "location_id,latitude,longitude,utc_offset_seconds,timezone\n0,1,2,7200,Europe/Berlin\n1,3,4,-3600,X\n\n"
        "location_id,time,wind_speed_10m (km/h)\n0,2024-01-01T12:00,18\n1,2024-01-01T12:00,36\n\n"
        "location_id,time,wind_speed_10m_max (km/h)\n0,2024-01-01,50\n",
    )
    assert clean(reading) == {("0", "2024-01-01T10"): 5, ("1", "2024-01-01T13"): 10}


MASTS = {
    "windographer": "Calm threshold = 0 m/s\n\nDate/Time\tSpeed 80 m A [m/s]\tSpeed 80 m A SD [m/s]\tSpeed 40 m [m/s]",
    "short names": "Timestamp\tSpd80mN\tSpd80mNStd\tSpd40mS",
    "numbered": "Timestamp\tWS1_80m_Avg\tWS1_80m_Max\tWS40",
    "brackets": "Timestamp\tWind speed (80 m) (m/s)\tPressure\tWind speed (40m)",
    "feet": "Timestamp\tWind Speed 262 ft\tP2m\tAvg Wind Speed @ 131ft",
    "nrg": "Site Number:\t0042\n" + "Channel:\t1\n" * 400 + "Timestamp\tCh1_Anem_80.00m_N_Avg_m/s\t"
    "Ch1_Anem_80.00m_N_SD_m/s\tCh2_Anem_39.80m_SW_Avg_m/s",
    "windpowerlib": "variable_name\twind_speed\tpressure\twind_speed\nheight\t80\t0\t40",
}


@pytest.mark.parametrize("kind", MASTS)
def test_a_masts_heights_are_variables_of_one_station(tmp_path, kind):
    mast, winds = MASTS[kind] + "\n2024-06-01 00:00\t8.5\t0.7\t6.5\n", ["wind_speed_80m", "wind_speed_40m"]
    reading = read(tmp_path, mast, station="M", variables=winds)
    assert reading.problems == ()
    assert [series(reading, wind) for wind in winds] == [[8.5], [6.5]]
    with pytest.raises(InputError, match="Its winds are wind_speed_40m, wind_speed_80m"):
        read(tmp_path, mast)


@pytest.mark.parametrize("sensors", ["Anemo1,Vane", "North,Barometric"])
def test_sensors_of_unknown_names_are_no_stations(tmp_path, sensors):
    with pytest.raises(InputError, match=r"columns\.wind_speed"):
        read(tmp_path, f"time,{sensors}\n2024-06-01T00,5,1002\n")


def test_a_zone_above_the_header_is_used_or_asked_about(tmp_path):
    rows = "\nYear,Month,Day,Hour,Minute,wind speed at 10m (m/s)\n2024,6,1,0,0,5\n"
    assert clean(read(tmp_path, "SiteID,9,Site Timezone,-6,Data Timezone,-7" + rows)) == {("9", "2024-06-01T07"): 5}
    with pytest.raises(InputError, match="set timezone"):
        read(tmp_path, "SiteID,9,Time Zone,Mountain" + rows)


def test_of_two_booms_the_first_is_read_until_the_settings_choose(tmp_path):
    mast = "Time zone:,UTC-5:00\ntime,Spd80mN,Spd80mS\n2024-06-01 00:00,8,7\n"
    reading = read(tmp_path, mast, station="M", variables=["wind_speed_80m"])
    assert 'columns.wind_speed_80m = "Spd80mN"' in reading.problems[0]
    assert series(reading, "wind_speed_80m") == [8]
    reading = read(tmp_path, mast, station="M", variables=["wind_speed_80m"], columns={"wind_speed_80m": "Spd80mS"})
    assert clean(reading, "wind_speed_80m") == {("M", "2024-06-01T05"): 7}


def test_a_column_that_is_named_for_one_variable_is_no_other(tmp_path):
    table, winds = "station,time,wind_speed\nA,2024-06-01T00,8\n", ["wind_speed", "wind_speed_100m"]
    (found,) = read(tmp_path, table, variables=winds, columns={"wind_speed_100m": "wind_speed"}).content
    assert list(found) == ["wind_speed_100m"]


def test_parquet_with_its_times_in_the_index(tmp_path):
    times, buffer = pd.date_range("2024-06-01 02:00", periods=2, freq="h", tz="Europe/Paris"), io.BytesIO()
    pd.DataFrame({"station": pd.Categorical(["a,b"] * 2), "wind_speed": [1.5, None]}, times).to_parquet(buffer)
    assert clean(read(tmp_path, buffer.getvalue())) == {("a,b", "2024-06-01T00"): 1.5, ("a,b", "2024-06-01T01"): None}
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read(tmp_path, buffer.getvalue()[:-20])
