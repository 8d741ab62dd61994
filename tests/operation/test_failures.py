"""One failing model or block holds back no other."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import ModelError
from calibrator.models.catalogue import build_model
from calibrator.operation.health import status
from calibrator.operation.learning import rebuild_state
from calibrator.operation.site import open_site
from calibrator.site import products
from calibrator.store.schema import Quality
from tests.sites import SmallSite

ORIGINS = ("2024-01-06T00", "2024-01-06T12", "2024-01-07T00")


@dataclass(frozen=True)
class Broken:
    """A model that goes wrong on the blocks that hold some stations."""

    model: object
    stations: tuple
    silently: bool

    @property
    def variable(self):
        return self.model.variable

    def start(self, sites):
        return self.model.start(sites)

    def update(self, state, outlook, observed):
        if not self.silently and np.isin(self.stations, outlook.sites.ids).any():
            raise np.linalg.LinAlgError("not positive definite")
        return self.model.update(state, outlook, observed)

    def forecast(self, state, outlook, *others):
        prediction = self.model.forecast(state, outlook, *others)
        broken = np.isin(self.stations, outlook.sites.ids).any()
        return replace(prediction, quantiles=prediction.quantiles * np.nan) if broken else prediction


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    site = SmallSite(tmp_path_factory.mktemp("site"), cycle={"block_size": 3})
    site.run(ORIGINS[0], ORIGINS[-1])
    return site


def run_broken(site, monkeypatch, stations, silently=False):
    def build(name, *settings):
        return (
            Broken(build_model(name, *settings), stations, silently) if name == "dgop" else build_model(name, *settings)
        )

    site.run(ORIGINS[0])
    with monkeypatch.context() as patch:
        patch.setattr(products, "build_model", build)
        return site.run(ORIGINS[1])[-1]


@pytest.mark.parametrize(("silently", "cause"), [(False, "not positive definite"), (True, "not finite")])
def test_a_failed_block_is_flagged_shows_in_status_and_recovers(undisturbed, tmp_path, monkeypatch, silently, cause):
    site = SmallSite(tmp_path, cycle={"block_size": 3})
    summary = run_broken(site, monkeypatch, ("S001",), silently)
    assert cause in summary.failures["dgop"][0]
    cycle, expected = site.published("dgop").isel(init_time=1), undisturbed.published("dgop").isel(init_time=1)
    failed = cycle.quality_flag == Quality.MODEL_FAILED.value
    assert failed.sum() == 3 * 24
    xr.testing.assert_equal(cycle.wind_speed_quantile, expected.wind_speed_quantile.where(~failed))
    [fault] = status(site.config, ORIGINS[1]).faults
    assert fault.startswith("dgop failed: block ")

    site.run(ORIGINS[2])
    assert status(site.config, ORIGINS[2]).healthy
    xr.testing.assert_identical(
        site.published("dgop").isel(init_time=2), undisturbed.published("dgop").isel(init_time=2)
    )
    xr.testing.assert_identical(site.published(), undisturbed.published())


def test_a_failed_model_publishes_nothing_and_is_caught_up_later(undisturbed, tmp_path, monkeypatch):
    site = SmallSite(tmp_path, cycle={"block_size": 3})
    summary = run_broken(site, monkeypatch, tuple(site.stations.station.values))
    assert list(summary.published) == ["adaptive"]
    assert "dgop failed: LinAlgError: not positive definite" in status(site.config, ORIGINS[1]).faults
    site.run(ORIGINS[2])
    for model in ("adaptive", "dgop"):
        xr.testing.assert_identical(site.published(model), undisturbed.published(model))


def test_a_retry_still_reports_a_failed_block(tmp_path, monkeypatch):
    site = SmallSite(tmp_path, cycle={"block_size": 3})
    run_broken(site, monkeypatch, ("S001",))
    (tmp_path / "archive" / "health.json").unlink()
    [summary] = site.run(ORIGINS[1])
    assert (summary.published, list(summary.failures)) == ({}, ["dgop"])


def test_a_failed_rebuild_keeps_the_saved_state(tmp_path, monkeypatch):
    site = SmallSite(tmp_path, cycle={"block_size": 3})
    site.run(ORIGINS[0])
    stored = site.stored()
    monkeypatch.setattr(products, "build_model", lambda *model: Broken(build_model(*model), ("S001",), False))
    with open_site(site.settings) as opened, pytest.raises(ModelError):
        rebuild_state(opened)
    assert site.stored() == stored
