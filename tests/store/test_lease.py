import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from calibrator.core.errors import StoreError, UnavailableError
from calibrator.store.folder import WRITERS, open_folder
from calibrator.store.lease import Lease, LeaseLostError

EACH_FENCE = pytest.mark.parametrize(
    "location", ["folder", "quoted", "unquoted", pytest.param("s3", marks=pytest.mark.slow)], indirect=True
)


def an_hour_later():
    return time.time() + 3600


def test_holders_take_turns(location):
    def count(_):
        folder = open_folder(location)
        with Lease(folder):
            seen = int(folder.read("count") or 0)
            time.sleep(0.02)
            folder.write({"count": str(seen + 1).encode()})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(8)))
    assert open_folder(location).read("count") == b"8"
    assert open_folder(location).names(WRITERS) == []


def test_a_contender_gives_up_and_says_why(location):
    with (
        Lease(open_folder(location)),
        pytest.raises(UnavailableError, match="is being written by"),
        Lease(open_folder(location), wait_seconds=0),
    ):
        pass


def test_an_expired_holder_blocks_nobody_and_cannot_write(location):
    old, new = open_folder(location), open_folder(location)
    with Lease(old):
        old.write({"commit": b"old"})
        with Lease(new, wait_seconds=0, clock=an_hour_later):
            new.write({"commit": b"new"})
        for attempt in (lambda: old.write({"commit": b"stale"}), lambda: old.delete(["commit"])):
            with pytest.raises(LeaseLostError):
                attempt()
    assert new.read("commit") == b"new"


@EACH_FENCE
@pytest.mark.parametrize("existed", [False, True])
def test_a_holder_that_stalls_after_its_last_check_overwrites_nothing(location, existed):
    old, new = open_folder(location), open_folder(location)
    with Lease(old) as lease:
        if existed:
            old.write({"commit": b"old"})

        def confirm_then_stall():
            lease.confirm()
            with Lease(new, wait_seconds=0, clock=an_hour_later):
                new.write({"commit": b"new"})

        old.confirm_lease = confirm_then_stall
        with pytest.raises(LeaseLostError):
            old.write({"commit": b"stale"}, expect_new=not existed)
    assert new.read("commit") == b"new"


@EACH_FENCE
def test_a_stalled_commit_cannot_land_on_what_the_next_holder_has_only_read(location):
    old, new = open_folder(location), open_folder(location)
    with Lease(old) as lease:
        old.write({"commit": b"{}"})

        def confirm_then_stall():
            lease.confirm()
            with Lease(new, wait_seconds=0, clock=an_hour_later):
                assert new.read_fenced("commit") == b"{}"

        old.confirm_lease = confirm_then_stall
        with pytest.raises(LeaseLostError):
            old.write({"commit": b'{"stale": 1}'})
    assert new.read("commit").strip() == b"{}"


def test_a_living_holder_renews(location):
    now = [0.0]
    folder = open_folder(location)
    with Lease(folder, seconds=2, clock=lambda: now[0]) as lease:
        now[0] = 1.5
        deadline = time.monotonic() + 60
        while lease._expires < 3.5 and time.monotonic() < deadline:
            time.sleep(0.05)
        now[0] = 3.0
        folder.write({"late": b"yes"})
        now[0] = 100.0
        with pytest.raises(LeaseLostError):
            folder.write({"late": b"no"})
    assert folder.read("late") == b"yes"


def test_a_contender_that_keeps_coming_back_does_not_fail_the_holder(tmp_path, monkeypatch):
    holder, contender = open_folder(tmp_path), open_folder(tmp_path)
    names = holder.names

    def after_another_try(key):
        contender.claim(f"{WRITERS}/{contender.writer}.json", b"")
        return names(key)

    monkeypatch.setattr(holder, "names", after_another_try)
    with Lease(holder):
        holder.write({"a": b"1"})
    assert holder.read("a") == b"1"


def test_an_unused_lease_leaves_no_folder(tmp_path):
    with Lease(open_folder(tmp_path / "archive")):
        assert (tmp_path / "archive").is_dir()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_wrong_key_is_explained_without_the_key(s3_server, monkeypatch):
    for name, value in (s3_server.environment | {"AWS_SECRET_ACCESS_KEY": "wrong-hunter2"}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(StoreError, match=r"s3://bucket/site.*keys") as caught, Lease(open_folder("s3://bucket/site")):
        pass
    assert "hunter2" not in str(caught.value)
