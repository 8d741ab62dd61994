import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import StoreError
from calibrator.store.archive import RUNS, Archive
from calibrator.store.encoding import ArrayLayout
from calibrator.store.folder import open_folder
from calibrator.store.state import Checkpoint, load_checkpoints, save_checkpoints


@pytest.mark.parametrize("stations", [3, 3000])  # in one chunk, and in many
@pytest.mark.parametrize(
    ("reach", "leads"), [(range(130, 161), range(30, 61)), (range(103), [1, 2]), (range(300, 320), [99])]
)
def test_a_run_is_read_only_as_far_as_it_is_needed(tmp_path, stations, reach, leads):
    speeds = np.random.default_rng(0).random((99, stations, 1), np.float32)
    run = xr.Dataset({"wind_speed": (("lead_time", "station", "member"), speeds)}, {"lead_time": np.arange(1, 100)})
    archive = Archive(open_folder(tmp_path))
    archive.write(RUNS, 100, run)
    xr.testing.assert_identical(archive.read_all(RUNS, [100], reach)[100], run.sel(lead_time=list(leads)))


def test_a_state_is_passed_on_unopened_and_damage_to_it_is_found_on_loading(tmp_path):
    state = {"sums": np.random.default_rng(0).random((2, 500)), "names": np.array(["a", "bé"]), "none": np.zeros(0)}
    counts, folder = np.zeros(2, np.int64), open_folder(tmp_path)
    checkpoint = Checkpoint(7, state, np.array(["A", "B"]), counts, counts, np.zeros((2, 3)))
    save_checkpoints(folder, "first", {0: checkpoint, 1: replace(checkpoint, state={})})
    save_checkpoints(folder, "again", pickle.loads(pickle.dumps(load_checkpoints(folder, "first"))))

    data = folder.read("again")
    assert data == folder.read("first")
    np.testing.assert_equal([dict(one.state) for one in load_checkpoints(folder, "again").values()], [state, {}])
    folder.write({"again": data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]})
    with pytest.raises(StoreError, match="again is damaged"):
        load_checkpoints(folder, "again")


def test_a_chunk_that_is_too_short_is_not_filled_up_with_rubbish():
    short, long = (ArrayLayout((size,), (size,), np.dtype(float)) for size in (4, 5))
    with pytest.raises(ValueError, match="wrong size"):
        long.decode(short.encode(np.ones(4)))
