from pathlib import Path

import pytest

from calibrator.core.errors import SettingsError
from calibrator.core.variables import WIND
from calibrator.models.catalogue import MODELS
from calibrator.operation.new_site import write_site_file
from calibrator.site.loading import load_settings, settings_from_files, settings_with, source_keys
from calibrator.site.products import Product
from harness.site_files import write_toml

SMALLEST = '[stations]\nsource = "s.csv"\n[forecasts]\nsource = "f.nc"\n[observations]\nsource = "s3://bucket/o.zip"\n'


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SMALLEST)
    return path


def test_paths_start_at_the_site_file(config):
    settings = load_settings(config)
    assert settings.stations.source == str(config.parent / "s.csv")
    assert settings.storage.archive == str(config.parent / "archive")
    assert settings.observations.source == "s3://bucket/o.zip"
    assert settings.cycle.models == ("adaptive",)


def test_the_environment_overrides_any_setting(config):
    environment = {
        "CALIBRATOR_CYCLE__MODELS": '["dgop", "emos"]',
        "CALIBRATOR_FORECASTS__LATENCY_HOURS": "5",
        "CALIBRATOR_STORAGE__PUBLISH": "007",
        "CALIBRATOR_SERVICE_HOST": "set by Kubernetes",
    }
    settings = load_settings(config, environment)
    assert (settings.cycle.models, settings.forecasts.latency_hours) == (("dgop", "emos"), 5)
    assert settings.storage.publish == str(config.parent / "007")
    with pytest.raises(SettingsError, match=r"\[cycle\] members \(set by CALIBRATOR_CYCLE__MEMBERS\)"):
        load_settings(config, {"CALIBRATOR_CYCLE__MEMBERS": "many"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "[cycle]\nmodles = []", "did you mean models"),
        (SMALLEST + "[cycle]\nmodels = ['magic']", "no model 'magic'; choose from adaptive"),
        (SMALLEST + "[cycle]\nmodels = 'dgop'", "expected a list"),
        (SMALLEST + "[cycle]\nhours = [24]", r"\[cycle\] hours"),
        (SMALLEST + "[field]\nmodels = ['mos']", "not spatial"),
        (SMALLEST + "[storage]\narchive = 'a'\npublish = 'a'", "must be different"),
        (SMALLEST + "[cycle", "not valid TOML.*line 7|not valid TOML.*end of document"),
        ("inference = 'mcmc'\n" + SMALLEST, r"inference belongs under \[cycle\]"),
        (SMALLEST.replace('source = "s.csv"', ""), r"\[stations\] source is missing"),
    ],
)
def test_a_mistake_is_named_with_its_file(config, text, message):
    config.write_text(text)
    with pytest.raises(SettingsError, match=rf"site\.toml: .*({message})"):
        load_settings(config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(config, encoding):
    clean = load_settings(config)
    config.write_bytes(SMALLEST.replace("\n", "\r\n").encode(encoding))
    assert load_settings(config) == clean


def test_init_writes_a_file_whose_every_line_is_valid_and_never_replaces_one(tmp_path):
    path = tmp_path / "new" / "site.toml"
    assert load_settings(write_site_file(path.parent)).forecasts.latency_hours == 7
    lines = path.read_text().splitlines()[2:]
    path.write_text("\n".join(line.removeprefix("# ") for line in lines))
    assert load_settings(path).field.models == ("adaptive",)
    with pytest.raises(SettingsError, match="exists already"):
        write_site_file(path.parent)
    assert [entry.name for entry in path.parent.iterdir()] == ["site.toml"]


def test_every_name_builds_a_different_model(config):
    assert len({repr(Product(name, WIND, load_settings(config)).model()) for name in MODELS}) == len(MODELS)


def test_the_environment_counts_without_a_site_file(monkeypatch):
    monkeypatch.setenv("CALIBRATOR_CYCLE__HORIZON_HOURS", "48")
    monkeypatch.setenv("CALIBRATOR_FORECASTS__ALSO__GFS__LATENCY_HOURS", "5")
    monkeypatch.setenv("CALIBRATOR_STATIONS__SOURCE", "outweighed.csv")
    settings = settings_from_files(["eta=a.nc", "GFS=b=1.nc", "in/icon.nc"], "o.nc", "s.csv")
    assert settings.cycle.horizon_hours == 48
    assert settings.stations.source.endswith("/s.csv")
    forecasts = settings.forecasts
    found = {
        forecasts.title(key): (Path(one.source).name, one.latency_hours) for key, one in forecasts.by_model.items()
    }
    assert found == {"eta": ("a.nc", 0), "gfs": ("b=1.nc", 5), "icon": ("icon.nc", 0)}
    monkeypatch.setenv("CALIBRATOR_CYCLE__HORIZON", "48")
    with pytest.raises(SettingsError, match=r"set by CALIBRATOR_CYCLE__HORIZON\) is not a setting; did you mean"):
        settings_from_files("a.nc", "o.nc", "s.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[forecasts.also."../x"]\nsource = "b.nc"', "cannot be a name"),
        ("[forecasts.also.gfs]\nsorce = 1", r"\[forecasts.also.gfs\] sorce is not a setting; did you mean source"),
        ('[cycle]\nvariables = ["wind"]', "'wind' cannot be forecast; choose from wind_speed"),
        ('[cycle]\nvariables = ["wind_speed", "temperature"]\nmodels = ["gop"]', "gop does not suit temperature"),
    ],
)
def test_faults_in_variables_and_weather_models_are_explained(tmp_path, text, message):
    sources = "".join(f'[{table}]\nsource = "x"\n' for table in ("stations", "forecasts", "observations"))
    (tmp_path / "site.toml").write_text(sources + text)
    with pytest.raises(SettingsError, match=message):
        load_settings(tmp_path / "site.toml")


def test_weather_models_on_the_command_line_keep_the_sites_tables(tmp_path):
    forecasts = {"source": "e.nc", "name": "eta", "latency_hours": 7}
    tables = {"forecasts": forecasts, "forecasts.also.gfs": {"source": "g.nc", "latency_hours": 3}}
    tables |= {table: {"source": "x"} for table in ("stations", "observations")}
    site = load_settings(write_toml(tmp_path / "site.toml", tables))
    changed = settings_with(site, source_keys(["gfs=g2.nc", "icon=i.nc", "eta=e2.nc"], None, None, site)).forecasts
    found = {changed.title(key): (Path(one.source).name, one.latency_hours) for key, one in changed.by_model.items()}
    assert found == {"eta": ("e2.nc", 7), "gfs": ("g2.nc", 3), "icon": ("i.nc", 7)}
