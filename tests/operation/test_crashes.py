"""A cycle is stopped at each of its writes in turn. Readers see whole cycles, and a rerun gives the same values."""

import itertools
import shutil
import uuid
from pathlib import Path

import pytest

from calibrator.operation.new_site import write_simulated_site
from calibrator.site.loading import load_settings
from calibrator.store.folder import WRITERS, LocalFolder, ObjectFolder
from harness.site_files import storage_at
from tests.sites import contents, load_store, run, write_mixed_site

FIRST, SECOND = "2024-01-05T12", "2024-01-06T00"


class Crash(BaseException):
    """Nothing in the product catches this."""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return write_simulated_site(tmp_path_factory.mktemp("crash") / "site", stations=4, days=5, lead_hours=48)


def settings_at(config, root, **overrides):
    environment = {
        **storage_at(root),
        "CALIBRATOR_CYCLE__MODELS": '["adaptive"]',
        "CALIBRATOR_CYCLE__MEMBERS": "4",
        "CALIBRATOR_FIELD__BOUNDS": "[-20, -19, -45, -44]",
    }
    return load_settings(config, environment | {f"CALIBRATOR_{name}": str(value) for name, value in overrides.items()})


def crashed(monkeypatch, settings, origin, at_write):
    """Run a cycle in which that write and all later ones fail. False if it has fewer writes."""
    count = itertools.count()
    with monkeypatch.context() as patch:
        for kind in (LocalFolder, ObjectFolder):

            def put(folder, key, *rest, real=kind._put):
                if not key.startswith(WRITERS) and next(count) >= at_write:
                    raise Crash
                return real(folder, key, *rest)

            patch.setattr(kind, "_put", put)
        try:
            run(settings, origin)
        except Crash:
            return True
    return False


def as_a_reader_sees(root):
    seen = {}
    for name in ("adaptive", "adaptive_field", "adaptive_wind_gust", "adaptive_temperature"):
        try:
            seen[name] = load_store(f"{root}/published/{name}.zarr")
        except FileNotFoundError:
            seen[name] = None
    return seen


def same(one, other):
    return one is other if one is None or other is None else one.identical(other)


def check_recovery(root, settings, origin, before, after):
    for name, seen in as_a_reader_sees(root).items():
        assert same(seen, before[name]) or same(seen, after[name])
    run(settings, origin)
    for name, seen in as_a_reader_sees(root).items():
        assert same(seen, after[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "first_cycle",
    [True, False],
    ids=["the first, of three variables from two weather models", "a later one, as a station joins"],
)
def test_every_write_to_a_folder(config, tmp_path, monkeypatch, first_cycle):
    start, root = tmp_path / "start", tmp_path / "work"
    start.mkdir()
    config = write_mixed_site(tmp_path / "site", days=1, forecasts={"step_hours": 6}) if first_cycle else config
    settings = settings_at(config, root, FIELD__MODELS=[] if first_cycle else ["adaptive"])
    if not first_cycle:
        fewer = tmp_path / "fewer.csv"
        fewer.write_text("".join(Path(settings.stations.source).read_text().splitlines(keepends=True)[:-1]))
        run(settings_at(config, start, STATIONS__SOURCE=fewer), FIRST)
    origin = "2024-01-02T12" if first_cycle else SECOND
    before = as_a_reader_sees(start)
    shutil.copytree(start, root)
    run(settings, origin)
    after, state = as_a_reader_sees(root), contents(root / "archive/state")

    for write in itertools.count():
        shutil.rmtree(root)
        shutil.copytree(start, root)
        if not crashed(monkeypatch, settings, origin, write):
            break
        check_recovery(root, settings, origin, before, after)
        assert contents(root / "archive/state") == state
        assert (root / "archive/health.json").exists()
    assert write > 40


@pytest.mark.slow
def test_a_sample_of_writes_to_s3(config, tmp_path, monkeypatch, s3_server):
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    run(settings_at(config, tmp_path), FIRST)
    start = {path.relative_to(tmp_path): path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    before = as_a_reader_sees(tmp_path)
    run(settings_at(config, tmp_path), SECOND)
    after = as_a_reader_sees(tmp_path)

    for write in itertools.count(1, 11):
        root = f"s3://bucket/{uuid.uuid4().hex}"
        s3_server.files.pipe({f"{root}/{key}": data for key, data in start.items()})
        if not crashed(monkeypatch, settings_at(config, root), SECOND, write):
            break
        check_recovery(root, settings_at(config, root), SECOND, before, after)
    assert write > 50
