import os
from pathlib import Path

import pytest
from hypothesis import settings

for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(pool, "1")
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummysecret",
    AWS_EC2_METADATA_DISABLED="true",
    DO_NOT_TRACK="1",
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which cannot be distributed with the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """The endpoint of a real S3 server on loopback, with an empty bucket called `bucket`."""
    from harness.servers import S3Server

    with S3Server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """The URL of a real Prefect server on loopback, which fires schedules too."""
    from harness.servers import prefect_server

    with prefect_server(tmp_path_factory.mktemp("prefect")) as url:
        yield url
