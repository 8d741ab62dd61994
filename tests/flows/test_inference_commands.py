import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from calibrator.core.errors import CalibratorError
from flows.cli import app
from tests.sites import SmallSite

pytestmark = pytest.mark.slow  # compiling the sampler takes a while
FIT = "fit --config site.toml --cycle 2024-01-07T12 --model"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Gives what was printed, and keeps the warnings in `command.warnings`."""
    SmallSite(tmp_path, paper={"window_hours": 48})
    monkeypatch.chdir(tmp_path)

    def run(line):
        run.warnings = []
        monkeypatch.setattr("flows.commands.fit.log.warning", lambda _, text: run.warnings.append(text))
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_a_fit_and_finds_what_was_printed(command, tmp_path):
    import arviz

    printed = command(f"{FIT} dgop --iterations 8000 --output fits/dgop.nc --plot dgop.png")

    opened = arviz.from_netcdf("fits/dgop.nc")
    assert set(opened.posterior.data_vars) == {"lambda", "phi", "beta0", "coefficients"}
    assert opened.posterior_predictive.wind_speed.shape == (2, 1500, 24, 6)
    row = next(line.split() for line in printed.splitlines() if line.startswith("lambda"))
    assert float(row[-2]) == pytest.approx(float(arviz.rhat(opened)["lambda"]), abs=1e-3)
    assert float(row[-1]) == pytest.approx(float(arviz.ess(opened)["lambda"]), rel=0.1)
    assert f"{float(xr.load_dataset('fits/dgop.nc', group='criteria').dic):.0f}" in printed
    assert not command.warnings
    assert (tmp_path / "dgop.png").read_bytes().startswith(b"\x89PNG")
    assert [path.name for path in (tmp_path / "fits").iterdir()] == ["dgop.nc"]


def test_short_chains_get_a_warning(command):
    command(f"{FIT} semos --iterations 30 --chains 3 --output semos.nc")
    assert "the chains disagree" in command.warnings[0]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("emos --output a.nc", "not one of the paper's models"),
        ("mos --output a.nc --variable power", "do not suit power"),
        ("mos --output a.nc --plot a.doc", "must end in .png"),
        ("mos --iterations 30 --output site.toml/a.nc", "site.toml"),
        ("mos --output forecasts.nc", "is an input"),
    ],
)
def test_wrong_arguments_are_explained(command, rest, message):
    with pytest.raises(CalibratorError, match=message):
        command(f"{FIT} {rest}")


@pytest.mark.parametrize(("experiment", "rows"), [("models", 6), ("discounts", 15)])
def test_experiments_on_data_give_a_row_for_each_contender(command, experiment, rows):
    printed = command(f"experiment {experiment} --config site.toml --days 2 --iterations 40 --output table.csv")
    table = pd.read_csv("table.csv", index_col="forecast")
    assert table.dic.nunique() == rows
    assert table.mae.idxmax() == "ensemble mean"
    assert all(label in printed for label in table.index)


def test_the_scenarios_are_called_simulated(command):
    printed = command("experiment scenarios --days 1 --iterations 14 --output table.csv")
    assert printed.count("Simulated scenario") == 3
    assert pd.read_csv("table.csv").data.str.startswith("Simulated").sum() == 21


def test_calibration_fails_on_ranks_that_are_not_uniform(command, monkeypatch):
    def ranks(name, replications, **_):
        return pd.DataFrame({"lambda": [k % ranks.span for k in range(replications)]})

    monkeypatch.setattr("calibrator.simulate.rank_calibration.calibration_ranks", ranks)
    ranks.span = 20
    assert "look uniform" in command("experiment calibration")
    ranks.span = 15
    with pytest.raises(CalibratorError, match="not uniform"):
        command("experiment calibration")
