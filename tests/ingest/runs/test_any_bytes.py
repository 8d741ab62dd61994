"""Whatever the bytes: a result or our own error, never a traceback, a crash or a hang."""

from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrator.core.errors import InputError
from calibrator.ingest import isolation
from calibrator.ingest.parcels import Region
from calibrator.ingest.runs import ForecastSettings, find_runs
from calibrator.ingest.runs.inventory import parse_inventory
from calibrator.ingest.runs.template import read_name
from tests.ingest.runs.made_up import STATIONS
from tests.ingest.runs.map_grids import GRIDS, positions
from tests.ingest.runs.writing import CONTROL, by_station, grads_time, gridded, message, pair, write

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:calibrator")


@pytest.fixture(autouse=True, scope="module")
def impatient():
    """HDF5 does hang on some of these files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(isolation, "PATIENCE_SECONDS", 2)
        yield


def small(grid):
    return pair(0, positions(grid), grid=grid, bitsPerValue=1)


SAMPLES = {
    "grib1": lambda: pair(edition=1, bitsPerValue=4),
    "grib2": lambda: pair(bitsPerValue=4),
    "complex packing": lambda: pair(then={"packingType": "grid_complex_spatial_differencing"}),
    "lambert": lambda: small(GRIDS["lambert"]),
    "rotated": lambda: small(GRIDS["rotated"]),
    "reduced": lambda: message("speed", np.ones(6114), grid={}, sample="reduced_gg_pl_32_grib2"),
    "descriptor": lambda: CONTROL.format(options="options template yrev").encode(),
    "netcdf3": lambda: bytes(gridded().to_netcdf(engine="scipy")),
    "netcdf4": lambda: bytes(by_station().to_netcdf(engine="netcdf4")),
}
PIECES = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [b"\xff" * 4, bytes(4), b"9e99", b"-1", b"nan", b"\n", b"%"]
)
EDITS = st.lists(st.tuples(st.integers(0, 2**16), PIECES), min_size=1, max_size=4)


@cache
def sample(kind):
    return SAMPLES[kind]()


def damaged(content, edits, cut):
    content = bytearray(content)
    for place, piece in edits:
        at = place * 40503 % len(content)  # hypothesis favours small numbers
        content[at : at + len(piece)] = piece
    return content if cut is None else content[: cut % len(content)]


def read_or_refuse(folder, content):
    write(folder / "run.bin", *map(grads_time, range(3)))
    path = write(folder / "run", content)
    for parcel in find_runs(ForecastSettings(source=str(path)), STATIONS, None, None, Region(-21, -19, -45, -43)):
        with suppress(InputError):
            for run, _ in parcel.read().content:
                assert run.wind_speed.dims == ("lead_time", "station", "ensemble_member")
                assert (np.diff(run.lead_time) == 1).all()
                assert not ((run.wind_speed < 0) | (run.wind_speed > 220)).any()


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=40)
@given(edits=EDITS, cut=st.none() | st.none() | st.integers(0, 2**16))
def test_damaged_files(tmp_path_factory, kind, edits, cut):
    read_or_refuse(tmp_path_factory.mktemp("damaged"), damaged(sample(kind), edits, cut))


@given(
    st.sampled_from([b"", b"GRIB\0\0\0\1", b"GRIB\0\0\0\2", b"CDF\1", b"\x89HDF\r\n\x1a\n", b"dset ", b"1:0:d=1:"]),
    st.binary(),
)
def test_noise_behind_a_signature(tmp_path_factory, signature, noise):
    read_or_refuse(tmp_path_factory.mktemp("noise"), signature + noise)


@given(
    st.sampled_from(
        [b"1:0:d=2024:UGRD:10 m above ground:anl:\n2:9:d=2024:X:y:\n", b'{"_offset":0,"_length":9,"param":"10u"}']
    ),
    EDITS,
)
def test_damaged_inventories(content, edits):
    for item in parse_inventory(bytes(damaged(content, edits, None))):
        assert item.stop is None or 0 <= item.offset < item.stop


@given(st.text("0129_-/Tf.", max_size=40))
def test_any_name(name):
    stamp, lead = read_name(name)
    assert lead is None or stamp is not None
