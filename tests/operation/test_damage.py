"""Damage to what is stored shows, and loses nothing more."""

import pytest
import xarray as xr

from calibrator.core.errors import StoreError
from calibrator.operation.health import status
from tests.sites import SmallSite

ORIGINS = ("2024-01-06T00", "2024-01-06T12", "2024-01-07T00")


@pytest.fixture
def site(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run(*ORIGINS[:2])
    return site


def test_a_store_that_has_lost_its_group_file_keeps_its_cycles(site):
    before = site.published("raw")
    (site.folder / "published" / "raw.zarr" / ".zgroup").unlink()
    site.run(ORIGINS[2])
    after = site.published("raw")
    assert after.sizes["init_time"] == 3
    xr.testing.assert_identical(after.isel(init_time=[0, 1]), before)


def test_a_damaged_earlier_cycle_is_a_warning(site):
    (site.folder / "published" / "raw.zarr" / "wind_speed_quantile" / "1.0.0.0").write_text("junk")
    assert site.run(ORIGINS[2])[0].published
    report = status(site.config, ORIGINS[2])
    assert "wind_speed_quantile/1.0.0.0 is damaged" in report.warnings[0]
    assert report.stores["raw"].recent_scores["pairs"] > 0


def test_status_names_damaged_blocks(site):
    (site.folder / "archive" / "blocks.json").write_text("junk")
    with pytest.raises(StoreError, match=r"blocks\.json is damaged"):
        status(site.config)
