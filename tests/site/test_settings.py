import pytest

from calibrator.core.errors import SettingsError
from calibrator.core.variables import WIND
from calibrator.models.catalogue import MODELS
from calibrator.operation.new_site import write_site_file
from calibrator.site.loading import load_settings
from calibrator.site.products import Product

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
