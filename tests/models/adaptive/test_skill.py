"""`adaptive` beside `emos`, through the whole backtest."""

import pytest

from calibrator.engine.backtesting import backtest
from calibrator.simulate.contrasts import CONTRASTS
from calibrator.site.loading import settings_from_files

pytestmark = pytest.mark.slow


def scores(files, output):
    return backtest(settings_from_files(*files), output, models=["adaptive", "emos"]).scores


@pytest.mark.parametrize("name", CONTRASTS)
def test_is_never_much_worse_than_emos_on_simulated_sites(name, tmp_path):
    found = scores(CONTRASTS[name](4, 80, 3).save(tmp_path), tmp_path / "out")
    assert found["adaptive"]["crps"] < 1.01 * found["emos"]["crps"] < 0.9 * found["nwp"]["crps"]


def test_keeps_its_skill_on_hebei(data, tmp_path):
    found = scores([data / "hebei" / name for name in ("forecasts.nc", "observations.nc", "stations.csv")], tmp_path)
    assert found["adaptive"]["crps"] <= 0.440
    assert found["emos"]["crps"] <= 0.460
    assert 0.04 <= found["adaptive"]["above_95"] <= 0.06
