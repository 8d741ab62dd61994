"""A station list on somebody else's server."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.operation.health import status
from calibrator.operation.site import check_site
from tests.ingest.runs.file_server import FileServer
from tests.sites import SmallSite

FIRST, SECOND = "2024-01-06T00", "2024-01-06T12"


def small_site(folder):
    site = SmallSite(folder, cycle={"models": ["dgop"]}, stations=4)
    cells = pd.MultiIndex.from_product(
        [site.stations.station.values, range(1, 13), range(24)], names=["station", "month", "hour"]
    )
    pd.DataFrame({"roughness": np.random.default_rng(0).uniform(0.01, 1, len(cells))}, cells).to_csv(folder / "z0.csv")
    site.configure(stations={"roughness": "z0.csv"})
    return site


@pytest.fixture
def served(tmp_path):
    site = small_site(tmp_path / "served")
    with FileServer(site.folder) as server:
        site.configure(stations={"source": f"{server.url}/stations.csv?key=hush"})
        yield site, server


@pytest.mark.parametrize("fault", [404, "page"])
def test_cycles_go_on_with_the_last_list(served, tmp_path, fault):
    (site, server), undisturbed = served, small_site(tmp_path / "undisturbed")
    undisturbed.run(FIRST, SECOND)
    site.run(FIRST)
    server.fault = lambda path, tries: fault

    check_site(site.settings)
    site.run(SECOND)

    xr.testing.assert_equal(site.published("dgop"), undisturbed.published("dgop"))
    [warning] = status(site.settings, SECOND).warnings
    assert "stations.csv" in warning
    assert "last station list" in warning
    assert not [path for path in site.stored() if b"hush" in path.read_bytes()]


def test_the_copy_of_another_list_does_not_stand_in(served):
    site, server = served
    site.run(FIRST)
    site.configure(stations={"source": f"{server.url}/mistyped.csv"})
    with pytest.raises(InputError, match=r"mistyped\.csv"):
        site.run(SECOND)


def test_a_mistake_in_ones_own_list_is_an_error(tmp_path):
    site = small_site(tmp_path)
    site.run(FIRST)
    (tmp_path / "stations.csv").write_text("station,latitude\nS001,-19\n")
    with pytest.raises(InputError, match="longitude"):
        site.run(SECOND)
