import json

import numpy as np
import pytest

from calibrator.core.errors import InputError
from calibrator.core.variables import target
from calibrator.engine.inputs import to_sites
from calibrator.ingest.stations import StationSettings, read_stations
from tests.ingest.observations.samples import save, workbook

LIST = "station,name,latitude,longitude,elevation\nNA,São João,-19.5,-43.25,1250\n007,,10.125,20,\n"
ROWS = [["NA", -19.5, -43.25, 1250, None, None, "São João"], ["007", 10.125, 20, None, None, None, ""]]


def read(folder, content, **settings):
    return read_stations(StationSettings(source=save(folder, content, "stations.csv"), **settings))


def rows(stations):
    return stations.to_dataframe().reset_index().replace({np.nan: None}).values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST.encode("cp1252"),
        LIST.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        LIST.replace("1250", '"1,250"'),
        LIST.replace("-43.25", "316.75"),
        LIST.replace("-19.5,-43.25", "19°30'S,W 43 15 00"),
        LIST.replace("-19.5,-43.25", "−19.5°,43.25 O"),
        LIST.replace("elevation", "Altitude (km)").replace("1250", "1.25"),
        LIST + "007,,10.125,20,\nTotal,,-9.375,-23.25,1250\n",
        "Our masts\n\nCódigo,Estação,Lat,Lon,Elev_m\n" + LIST.split("\n", 1)[1],
        workbook(Masts=[["id", "lat", "lon", "elevation", "capacity", "z0", "name"], *ROWS]),
        json.dumps(
            [dict(zip(["code", "lat", "lng", "alt", "capacity", "z0", "name"], row, strict=True)) for row in ROWS]
        ),
    ],
    ids=range(12),
)
def test_forms_of_one_list(tmp_path, content):
    assert rows(read(tmp_path, content)) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("station,latitude\nA,1", r"columns 'station', 'latitude', 'longitude'.*\[stations\].*line 1 has"),
        (LIST.replace("-19.5", "-119.5"), "line 2, column 'latitude': '-119.5' is not in degrees"),
        (LIST.replace("-19.5", "19.5 W"), "'19.5 W' is not in degrees"),
        (LIST.replace("-19.5", "-19.5 N"), "'-19.5 N' is not in degrees"),
        (LIST.replace(",20,", ",,"), "line 3, column 'longitude'"),
        (LIST.replace("1250", "12500"), "column 'elevation'"),
        (LIST.replace("007", "NA"), "'NA' has duplicate rows that disagree, line 2 and line 3"),
        (LIST.replace("007", ""), "line 3, column 'station'"),
        (LIST.replace("007", "x" * 65), "1 to 64"),
        (LIST.replace("São João", "Lagoa, Santa"), "line 2: 6 cells under a header of 5"),
        (LIST.replace("São João,", ""), "line 2: 4 cells under a header of 5"),
        ("station;lat;lon;elevation\nA;-19;-43;1.250", "decimal mark or a thousands separator"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=r"stations\.csv.*" + message):
        read(tmp_path, content)


def test_a_last_station_called_soma_is_no_row_of_totals(tmp_path):
    assert read(tmp_path, LIST.replace("007", "Soma")).station.values.tolist() == ["NA", "Soma"]


def test_columns_can_be_named(tmp_path):
    stations = read(
        tmp_path, "tower,y,x (°W),id\nT1,1,2,9", columns={"station": "tower", "latitude": "y", "longitude": "x"}
    )
    assert rows(stations) == [["T1", 1, -2, None, None, None, ""]]


def test_states_can_be_chosen(tmp_path):
    catalogue = "SG_ESTADO;VL_LATITUDE;VL_LONGITUDE;CD_ESTACAO\nMG;-20;-43;A901\nSP;;;A902\nMG;-21;-44;F903\n"
    assert read(tmp_path, catalogue, states=["mg"]).station.values.tolist() == ["A901", "F903"]
    with pytest.raises(InputError, match="no station is in 'RJ'; the states are 'MG', 'SP'"):
        read(tmp_path, catalogue, states=["RJ"])
    with pytest.raises(InputError, match="no column of states"):
        read(tmp_path, LIST, states=["MG"])


@pytest.mark.parametrize("name", ["apitempo/inmet_estacoes_T.json", "catalogue/CatalogoEstaçõesAutomáticas.csv"])
def test_the_real_catalogues(data, name):
    facts = json.loads((data / "formats/expected.json").read_text())[f"inmet/{name}"]
    source = str(data / "formats/inmet" / name)
    assert read_stations(StationSettings(source=source)).sizes["station"] == facts["rows"]
    minas = read_stations(StationSettings(source=source, states=["MG"]))
    assert minas.sizes["station"] == facts["mg_rows"]
    assert rows(minas.sel(station=["A521"]))[0][1:4] == facts["A521"]


@pytest.mark.parametrize(
    ("column", "value"), [("capacity", "12.5"), ("Capacity (kW)", "12500"), ("rated_power_kw", "12500")]
)
def test_a_capacity_makes_a_station_a_farm(tmp_path, column, value):
    stations = read(tmp_path, f"farm,lat,lon,{column}\nHill,1,2,{value}\nMast,1,2,\n")
    np.testing.assert_array_equal(stations.capacity, [12.5, np.nan])
    with pytest.raises(InputError, match=r"line 2.*is negative"):
        to_sites(read(tmp_path, f"farm,lat,lon,{column}\nHill,1,2,-{value}\n"), target("power"))
