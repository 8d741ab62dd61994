"""Object storage that differs from Amazon's, or fails. test_lease.py has the two spellings of If-Match."""

import itertools
import time

import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.registry import _registry

from calibrator.core.errors import StoreError, UnavailableError
from calibrator.store.bundle import pack, unpack
from calibrator.store.folder import open_folder
from calibrator.store.lease import Lease

SITE = "s3://bucket/site"


def on_commit(*fault, times=99):
    count = itertools.count()
    return lambda method, key: fault if (method, key) == ("PUT", "site/commit") and next(count) < times else None


@pytest.mark.parametrize("conditions", ["ignored", "refused", "create-only"])
def test_without_conditions_it_works_and_warns_and_a_stale_writer_owns_up(quirky, conditions, monkeypatch):
    quirky.conditions, warnings = conditions, []
    monkeypatch.setattr("calibrator.store.lease.log.warning", lambda text, *parts: warnings.append(text % parts))
    old = open_folder(SITE)
    with Lease(old) as lease:
        assert "s3://bucket/site has no conditional writes" in warnings[0]
        for data in (b"1", b"2"):
            old.write({"commit": data}, expect_new=True)
            assert old.read_fenced("commit") == data

        def confirm_then_stall():
            lease.confirm()
            with Lease(open_folder(SITE), wait_seconds=0, clock=lambda: time.time() + 3600):
                pass

        old.confirm_lease = confirm_then_stall
        with pytest.raises(StoreError, match="site/commit was written, which may have replaced"):
            old.write({"commit": b"stale"})
    assert list(quirky.objects) == ["site/commit"]


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        ((400, "InvalidRequest", "This bucket wants SSE"), StoreError, "400 InvalidRequest: This bucket wants SSE"),
        ((503, "ServiceUnavailable", "Busy"), UnavailableError, "503 ServiceUnavailable: Busy"),
        ((412, "PreconditionFailed"), UnavailableError, "keeps changing"),
    ],
)
def test_a_refused_write_ends_with_the_servers_words(quirky, fault, kind, message):
    folder = open_folder(SITE)
    with Lease(folder):
        folder.write({"commit": b"{}"})
        quirky.fault = on_commit(*fault)
        for attempt in (lambda: folder.write({"commit": b"[]"}), lambda: folder.read_fenced("commit")):
            with pytest.raises(kind, match=message):
                attempt()


def test_amazons_conflict_is_a_race_and_is_tried_again(quirky):
    folder, quirky.fault = open_folder(SITE), on_commit(409, "ConditionalRequestConflict", times=2)
    with Lease(folder):
        folder.write({"commit": b"{}"})
    assert quirky.objects == {"site/commit": b"{}"}


@pytest.mark.parametrize("fault", [(500, "InternalError"), (503, "ServiceUnavailable")])
def test_an_outage_at_any_point_of_a_read_is_not_damage(quirky, fault):
    wind = np.random.default_rng(0).random((24, 60, 60))
    quirky.objects["site/grid"] = pack({"wind": xr.Variable(("lead_time", "y", "x"), wind)}, {})
    folder = open_folder(SITE)
    for healthy in range(20):
        count = itertools.count()
        quirky.fault = lambda *_, count=count, healthy=healthy: fault if next(count) >= healthy else None
        try:
            with folder.reading("grid") as file:
                variables, _ = unpack(file, "grid")
            break
        except UnavailableError:
            continue
    assert healthy > 2
    np.testing.assert_array_equal(variables["wind"], wind)


def test_a_cut_object_is_damage(quirky):
    quirky.objects["site/grid"] = b"PK"
    with pytest.raises(StoreError, match="damaged"), open_folder(SITE).reading("grid") as file:
        unpack(file, "grid")


@pytest.mark.parametrize("scheme", ["gs", "az"])
def test_a_cache_of_listings_hides_no_rival(scheme, monkeypatch):
    class Caching(MemoryFileSystem):
        """Keeps listings in fsspec's cache, as gcsfs and adlfs do."""

        protocol, store, pseudo_dirs = scheme, {}, [""]

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(path.removeprefix(f"{scheme}://"))

        def ls(self, path, detail=True, **options):
            listing = self.dircache.get(path) or super().ls(path, detail, **options)
            self.dircache[path] = listing
            return listing

    monkeypatch.setitem(_registry, scheme, Caching)
    watcher = open_folder(f"{scheme}://bucket/site")
    watcher.write({".writers/rubbish": b""})
    watcher.names(".writers")
    with (
        Lease(open_folder(f"{scheme}://bucket/site")),
        pytest.raises(UnavailableError, match="is being written by"),
        Lease(watcher, wait_seconds=0),
    ):
        pass
