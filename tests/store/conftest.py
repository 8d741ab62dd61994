import uuid

import pytest

from tests.store.quirky_s3 import QuirkyS3


@pytest.fixture(params=["folder", pytest.param("s3", marks=pytest.mark.slow)])
def location(request, tmp_path, monkeypatch):
    if request.param == "folder":
        return str(tmp_path / "store")
    if request.param == "s3":
        for name, value in request.getfixturevalue("s3_server").environment.items():
            monkeypatch.setenv(name, value)
    else:
        request.getfixturevalue("quirky").conditions = request.param
    return f"s3://bucket/{uuid.uuid4().hex}"


@pytest.fixture
def quirky(monkeypatch):
    with QuirkyS3() as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        monkeypatch.setattr("calibrator.store.folder.PAUSES", [0] * 4)
        monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)
        yield server
