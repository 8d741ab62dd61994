import json

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.ingest.observations import read_observations
from calibrator.simulate.inmet import write_inmet_files
from calibrator.simulate.site import simulate_site
from tests.ingest.observations.samples import clean, read, values, yearly

SPEEDS = {("A901", "2024-01-02T00"): 0.2, ("A901", "2024-01-02T01"): None}
BEFORE_2019 = """\
REGIÃO:;SE
ESTAÇÃO:;MADE UP
CODIGO (WMO):;A901
DATA DE FUNDAÇÃO (YYYY-MM-DD):;2003-02-01
DATA (YYYY-MM-DD);HORA (UTC);VENTO, DIREÇÃO HORARIA (gr) (° (gr));VENTO, VELOCIDADE HORARIA (m/s);
2024-01-02;00:00;270;,2;
2024-01-02;01:00;-9999;-9999;
"""
BDMEP = """\
Nome: MADE UP
Codigo Estacao: A901
Data Inicial: 2024-01-02
Periodicidade da Medicao: Horaria

Data Medicao;Hora Medicao;VENTO, DIRECAO HORARIA (gr)(° (gr));VENTO, VELOCIDADE HORARIA(m/s);
2024-01-02;0000;270;.2;
2024-01-02;0100;null;null;
"""
PORTAL = """\ufeff"Data";"Hora (UTC)";"Vel. Vento (m/s)";"Dir. Vento (m/s)"
"02/01/2024";"0000";"0,2";"270,0"
"02/01/2024";"0100";"";\"\""""
RECORDS = [
    {"CD_ESTACAO": "A901", "DT_MEDICAO": "2024-01-02", "HR_MEDICAO": "0000", "VEN_VEL": "0.2", "VEN_DIR": "270"},
    {"CD_ESTACAO": "A901", "DT_MEDICAO": "2024-01-02", "HR_MEDICAO": "0100", "VEN_VEL": None, "VEN_DIR": None},
]
FORMS = {
    "before 2019": BEFORE_2019.encode("latin-1"),
    "accents lost": BEFORE_2019.encode("ascii", "replace"),
    "since 2019": yearly(speeds=(",2", ""), day="2024/01/02"),
    "padded by a spreadsheet": BEFORE_2019.replace("\n", ",,,\r\n"),
    "bdmep": BDMEP,
    "json": json.dumps(RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json under a key": json.dumps({"estacao": {"CODIGO": "A901"}, "dados": RECORDS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_in_utc_whatever_the_settings(tmp_path, form):
    reading = read(tmp_path, FORMS[form], timezone="-03:00")
    assert clean(reading) == SPEEDS
    assert values(reading, "wind_direction")["A901", "2024-01-02T00"] == 270


def test_the_portal_table_is_day_first_and_needs_a_station(tmp_path):
    assert clean(read(tmp_path, PORTAL, station="A901")) == SPEEDS
    with pytest.raises(InputError, match="--station"):
        read(tmp_path, PORTAL)


def test_the_station_is_taken_from_the_content_then_the_flag_then_the_name(tmp_path):
    name = "INMET_SE_MG_A902_OTHER_01-01-2024_A_31-12-2024.CSV"
    assert clean(read(tmp_path, FORMS["bdmep"], name)) == SPEEDS
    assert clean(read(tmp_path, PORTAL, name, station="A901")) == SPEEDS
    assert read(tmp_path, PORTAL, name).content[0].station.item() == "A902"
    with pytest.raises(InputError, match="no station 'A902', only 'A901'"):
        read(tmp_path, FORMS["bdmep"], station="A902")


def test_a_simulated_site_comes_back_from_its_yearly_files(tmp_path):
    site = simulate_site(stations=3, days=3, start="2023-12-30T00", lead_hours=1)
    write_inmet_files(site, tmp_path / "inmet.zip")
    reading = read_observations(str(tmp_path / "inmet.zip"))
    xr.testing.assert_equal(reading.content[0].wind_speed, site.observations.wind_speed)
    assert (tmp_path / "inmet.zip").read_bytes().count(b"_SIMULATED_") == 2 * 6  # each name is in a zip twice


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "formats/expected.json").read_text())


def check(speed, facts):
    assert speed.size == facts["rows"]
    assert [f"{np.datetime64(time, 's')}Z" for time in speed.time.values[[0, -1]]] == [
        facts["first_utc"],
        facts["last_utc"],
    ]
    assert (speed.count(), (speed == 0).sum()) == (facts["wind_non_missing"], facts["wind_zero_count"])
    if facts["wind_non_missing"]:
        assert [speed.mean(), speed.max()] == pytest.approx([facts["wind_mean"], facts["wind_max"]], abs=1e-5)


def test_every_real_hourly_file(data, expected):
    samples = {name: facts for name, facts in expected.items() if "wind_non_missing" in facts}
    assert len(samples) == 9
    for name, facts in samples.items():
        reading = read_observations(str(data / "formats" / name), station=None if "station" in facts else "X")
        assert reading.problems == ()
        check(reading.content[0].wind_speed.sel(station=facts.get("station", "X")), facts)


def test_the_real_zip(data, expected):
    (observations,) = read_observations(str(data / "minas-gerais/inmet_2024H1.zip")).content
    members = expected["../minas-gerais/inmet_2024H1.zip"]["members"]
    assert observations.sizes["station"] == len(members) == 68
    for facts in members.values():
        check(observations.wind_speed.sel(station=facts["station"]), facts)


def test_the_real_api_reply_and_monthly_export(data, expected):
    name = "inmet/apitempo/inmet_proxima_3518800.json"
    reading, facts = read_observations(str(data / "formats" / name)), expected[name]
    for quantity, key in {"wind_speed": "wind", "wind_gust": "gust", "wind_direction": "direction"}.items():
        assert values(reading, quantity) == {(facts["station"], facts["time_utc"][:13]): facts[key]}
    with pytest.raises(InputError, match="monthly BDMEP export has no hourly wind speed; it holds 'PRECIP"):
        read_observations(str(data / "formats/inmet/bdmep/dados_A806_M_*.csv"))
