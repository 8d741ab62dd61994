import pytest

from calibrator.ingest import web
from tests.ingest.runs.file_server import FileServer


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves `tmp_path`, to a client with little patience."""
    monkeypatch.setattr(web, "PAUSES", (0.001, 0.001, 0.001))
    monkeypatch.setattr(web, "_paces", {})
    with FileServer(tmp_path) as running:
        yield running


@pytest.fixture
def s3(s3_server, monkeypatch):
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    return s3_server.files
