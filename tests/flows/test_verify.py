import csv
import io
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from calibrator.core.errors import CalibratorError
from calibrator.engine.backtesting import backtest
from calibrator.site.loading import settings_from_files
from calibrator.verify import verify as verify_datasets
from flows.cli import app
from tests.sites import SmallSite
from tests.verify.made_up import World

WORLD = World(14, ["007", "=1+1", "-x", 'a,"b"'])


def verify(*arguments):
    return CliRunner().invoke(app, ["verify", *map(str, arguments)], catch_exceptions=False).stdout


def strict(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    WORLD.publish(folder / "new")
    WORLD.publish(folder / "old", shift=1)
    WORLD.publish_field(folder / "new")
    WORLD.save_observations(folder)
    return folder


@pytest.fixture
def inputs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return "new/ideal.zarr", "--observations", "observations.nc"


def test_the_three_formats_agree(inputs):
    result = strict(verify(*inputs, "--format", "json", "--by", "lead", "--from", "2024-02-21T00"))
    rows = list(csv.DictReader(io.StringIO(verify(*inputs, "--format", "csv", "--by", "lead", "--from", "2024-02-21"))))
    table = verify(*inputs, "--by", "lead", "--from", "2024-02-21")
    assert (result["cycles"], result["first_cycle"], result["reference"]) == (13, "2024-02-21T00", "nwp")
    assert len(rows) == len(result["scores"]) == 2 * 25
    for row, record in zip(rows, result["scores"], strict=True):
        assert float(row["crps"]) == pytest.approx(record["crps"], rel=1e-5)
        assert f"{record['crps']:.4f}" in table
    assert result["scores"][1]["coverage"] is None
    assert max(map(len, table.splitlines())) <= 80


def test_station_ids_stay_text(inputs, tmp_path):
    verify(*inputs, "--by", "station", "--output", tmp_path / "scores.csv")
    rows = csv.DictReader((tmp_path / "scores.csv").read_text().splitlines())
    assert {row["group"] for row in rows} == {"all", "007", "'=1+1", "'-x", 'a,"b"'}
    records = strict(verify(*inputs, "--by", "station", "--format", "json"))["scores"]
    assert {record["group"] for record in records} == {"all", *WORLD.ids}


def test_a_reference_of_the_same_name_is_told_apart(inputs):
    result = strict(verify(*inputs, "--reference", "old/ideal.zarr/", "--format", "json"))
    assert [record["forecast"] for record in result["scores"]] == ["new/ideal.zarr", "old/ideal.zarr", "nwp"]
    assert result["reference"] == "old/ideal.zarr"
    assert result["scores"][0]["skill_lower"] > 0


def test_a_site_is_verified_against_its_archive(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw", "climatology"]})
    site.run("2024-01-05T00", "2024-01-07T00")
    options = "--config", site.config, "--reference", "raw", "--to", "2024-01-06T00", "--format", "json"
    archived = strict(verify(*options))
    assert archived == strict(verify(*options, "--observations", tmp_path / "observations.nc"))
    assert [record["forecast"] for record in archived["scores"]] == ["raw", "climatology", "nwp"]


def test_a_variable_is_picked_from_among_the_stores_and_the_sources(inputs, tmp_path):
    farms = World(3, variable="power")
    stores = [inputs[0], farms.publish(tmp_path), farms.publish(tmp_path, "wide", spread=2)]
    (farms.truth / 3.3).assign_attrs(units="1").to_dataset(name="power").to_netcdf(tmp_path / "meters.nc")
    options = *stores, *inputs[1:], "--observations", tmp_path / "meters.nc"
    with pytest.raises(CalibratorError, match="power and wind_speed; choose one"):
        verify(*options)
    result = strict(verify(*options, "--variable", "power", "--reference", "wide", "--format", "json"))
    assert [record["forecast"] for record in result["scores"]] == ["ideal", "wide"]
    expected = verify_datasets(farms.forecast(), farms.observations).crps_percent.item()
    assert result["scores"][0]["crps_percent"] == pytest.approx(expected, rel=1e-5)
    table = verify(*options, "--variable", "power", "--by", "level,zero_probability")
    assert all(text in table for text in ("in MW", "% of capacity", "95-100%", "share observed", "name a --reference"))
    assert max(map(len, table.splitlines())) <= 80


@pytest.mark.slow
def test_a_store_on_s3(inputs, s3_server, monkeypatch):
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    store = WORLD.publish("s3://bucket/verify")
    assert verify(store, *inputs[1:]) == verify(*inputs)


@pytest.mark.slow
def test_real_data_score_as_the_independent_scorer_has_them(data, tmp_path):
    forecasts, observations, stations = (
        data / "hebei" / name for name in ("forecasts.nc", "observations.nc", "stations.csv")
    )
    settings = settings_from_files(forecasts, observations, stations)
    store = backtest(settings, tmp_path, models=["climatology"], end="2018-08-10T15").stores["climatology"]
    scorer = [sys.executable, data.parent / "score.py", store, observations, "2018-07-20T15"]
    expected = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)
    ours = strict(verify(store, "--observations", observations, "--from", "2018-07-20T15", "--format", "json"))
    assert {name: round(ours["scores"][0][name], 4) for name in expected} == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give the stores"),
        ("new/ideal.zarr", "give --observations"),
        ("none.zarr --observations observations.nc", "none.zarr: no such file"),
        ("new --observations observations.nc", "folder of stores"),
        ("new/ideal_field.zarr --observations observations.nc", "published for stations"),
        ("new/ideal.zarr --observations observations.nc --output observations.nc", "is an input"),
        ("new/ideal.zarr --observations observations.nc --output new", "cannot be written"),
    ],
)
def test_mistakes_are_explained(inputs, arguments, message):
    with pytest.raises(CalibratorError, match=message):
        verify(*arguments.split())
