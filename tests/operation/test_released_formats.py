"""What an earlier release stored must open whole, and be carried on from.

Never remake a fixture. When the format version goes up, add one: `python -m tests.operation.test_released_formats`.
"""

import shutil
import tempfile
from pathlib import Path

import fsspec
import pytest
import xarray as xr

from calibrator.core.errors import StoreError
from calibrator.models.catalogue import MODELS
from calibrator.operation.health import status
from calibrator.operation.new_site import write_simulated_site
from calibrator.site.loading import load_settings
from calibrator.store.encoding import FORMAT_VERSION
from calibrator.store.schema import Quality
from tests.sites import contents, load_store, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED, NEXT = ("2024-01-06T00", "2024-01-06T12"), "2024-01-07T00"


def tiny_site(folder, **overrides):
    environment = {
        "STORAGE__ARCHIVE": "stored/archive",
        "STORAGE__PUBLISH": "stored/published",
        "CYCLE__MODELS": list(MODELS),
        "CYCLE__MEMBERS": 4,
        "FIELD__BOUNDS": [-18, -17.6, -47, -46.6],
    }
    config = write_simulated_site(folder, stations=3, days=6, lead_hours=48)
    return load_settings(
        config, {f"CALIBRATOR_{name}": str(value) for name, value in (environment | overrides).items()}
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_site_goes_on(tmp_path, version):
    settings = tiny_site(tmp_path, CYCLE__SPIN_UP_DAYS=0)  # so that only the stored state can make a warm start
    shutil.unpack_archive(FIXTURES / f"format-{version}.zip", tmp_path / "stored")
    before = {path: load_store(path) for path in (tmp_path / "stored" / "published").glob("*.zarr")}
    assert len(before) == 11
    assert all(status(settings, STORED[-1]).stores[path.stem].fresh for path in before)

    [summary] = run(settings, NEXT)
    assert (summary.failures, summary.problems) == ({}, [])
    for path, old in before.items():
        new = load_store(path)
        xr.testing.assert_equal(new[list(old)].isel(init_time=[0, 1]), old)
        assert new.wind_speed_median.notnull().all()
        assert not (new.quality_flag[2] & Quality.COLD_START.value).any()


def test_a_newer_archive_is_refused_and_left_alone(tmp_path):
    settings = tiny_site(tmp_path)
    shutil.unpack_archive(FIXTURES / "format-1.zip", tmp_path / "stored")
    index = tmp_path / "stored" / "archive" / "index.json"
    index.write_text(index.read_text().replace('"format_version":1', '"format_version":99'))
    stored = contents(tmp_path / "stored")
    with pytest.raises(StoreError, match=r"index\.json has format version 99.*upgrade calibrator"):
        run(settings, NEXT)
    assert contents(tmp_path / "stored") == stored


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # In memory, so that the record of the last cycle names no folder of this machine.
        run(
            tiny_site(scratch, STORAGE__ARCHIVE="memory://site/archive", STORAGE__PUBLISH="memory://site/published"),
            *STORED,
        )
        fsspec.filesystem("memory").get("site", f"{scratch}/stored", recursive=True)
        shutil.make_archive(str(FIXTURES / f"format-{FORMAT_VERSION}"), "zip", Path(scratch, "stored"))
