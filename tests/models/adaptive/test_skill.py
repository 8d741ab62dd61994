"""`adaptive` beside `emos`, through the whole backtest."""

import pytest

from calibrator.cycle.backtesting import backtest
from calibrator.cycle.settings import settings_from_files
from calibrator.simulate.contrasts import CONTRASTS

pytestmark = pytest.mark.slow


def scores(folder, output):
    settings = settings_from_files(folder / "forecasts.nc", folder / "observations.nc", folder / "stations.csv")
    return backtest(settings, output, models=["adaptive", "emos"]).scores


@pytest.mark.parametrize("name", CONTRASTS)
def test_is_never_much_worse_than_emos_on_simulated_sites(name, tmp_path):
    site = CONTRASTS[name](4, 80, 3)
    site.forecasts.to_netcdf(tmp_path / "forecasts.nc")
    site.observations.to_netcdf(tmp_path / "observations.nc")
    site.stations.to_dataframe().to_csv(tmp_path / "stations.csv")
    found = scores(tmp_path, tmp_path / "out")
    assert found["adaptive"]["crps"] < 1.01 * found["emos"]["crps"] < 0.9 * found["nwp"]["crps"]


def test_keeps_its_skill_on_hebei(data, tmp_path):
    found = scores(data / "hebei", tmp_path)
    assert found["adaptive"]["crps"] <= 0.440
    assert found["emos"]["crps"] <= 0.460
    assert 0.04 <= found["adaptive"]["above_95"] <= 0.06
