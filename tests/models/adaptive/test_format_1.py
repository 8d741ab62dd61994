"""What release 0.1.0 had learned is carried on. Its own forecasts, in the same fixture, are the reference."""

import shutil

import numpy as np
import pytest

from calibrator.core.sites import Sites
from calibrator.models.adaptive import Adaptive
from calibrator.store.folder import open_folder
from calibrator.store.state import load_checkpoints
from tests.models.histories import outlook_of
from tests.operation.test_released_formats import FIXTURES, STORED, tiny_site
from tests.sites import load_store, run


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(FIXTURES / "format-1.zip", tmp_path / "stored")
    return tmp_path / "stored"


def test_the_first_forecasts_are_close_to_those_of_the_release(stored, tmp_path):
    overrides = {"CYCLE__SPIN_UP_DAYS": 0, "CYCLE__MODELS": ["adaptive"], "FIELD__MODELS": ["adaptive"]}
    run(tiny_site(tmp_path / "site", STORAGE__ARCHIVE=stored / "archive", **overrides), STORED[-1])
    folders = stored, tmp_path / "site" / "stored"
    old, new = (load_store(folder / "published" / "adaptive.zarr").isel(init_time=-1) for folder in folders)
    width = old.wind_speed_upper - old.wind_speed_lower
    assert (abs(new.wind_speed_median - old.wind_speed_median) / width).mean() < 0.05
    assert ((new.wind_speed_upper - new.wind_speed_lower) / width).mean() == pytest.approx(1, abs=0.15)
    assert (abs(old.nwp_wind_speed - old.wind_speed_median) / width).mean() > 0.3


def test_the_rows_that_were_waiting_are_learned_from(stored):
    [path] = (stored / "archive" / "state").glob("adaptive-*")
    [saved] = load_checkpoints(open_folder(stored / "archive"), f"state/{path.name}").values()
    no_run = outlook_of(Sites.at(saved.stations, -18, -47), saved.hour, np.full((24, 3), np.nan))
    waiting = saved.state["station_pending"][:, saved.state["pending_leads"] > 0]
    guidance, scale = waiting[..., -5].T, waiting[..., -1].T
    after = Adaptive().update(saved.state, no_run, guidance.astype(float))
    # The first entry is Σ w, and a reading far from calm has the weight 0.35 / scale².
    gained = after["station_guidance_evidence"][:, 0] - 0.99 * saved.state["station_guidance_evidence"][:, 0]
    np.testing.assert_allclose(gained, (0.35 / scale**2).sum(0), rtol=0.15)
