"""The Python API, through a real Prefect server and a real Dask cluster."""

import signal
import time
from functools import partial

import httpx
import pytest
import xarray as xr

import calibrator
import calibrator.power
import calibrator.report
import calibrator.verify
import flows
from calibrator.core.errors import UnavailableError
from calibrator.operation import cycle
from calibrator.operation.cycle import CycleSummary
from flows.artifact import cycle_markdown
from flows.prefect_server import prefect_server
from tests.sites import SmallSite, load_store

ORIGINS = ["2024-01-06T00", "2024-01-06T12", "2024-01-07T00"]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_cycles_on_one_worker_or_two_equal_the_backtest(tmp_path, prefect_api, workers):
    site = SmallSite(tmp_path, cycle={"block_size": 2}, dask={"workers": workers}, prefect={"api_url": prefect_api})
    for origin in ORIGINS:
        assert [summary.origin for summary in flows.run(site.config, origin)] == [origin]
    stored = site.stored()
    assert flows.backfill(site.config, ORIGINS[0], ORIGINS[-1]) == []
    assert site.stored() == stored

    result = calibrator.backtest(site.config, tmp_path / "out", start=ORIGINS[0], end=ORIGINS[-1], cycle_hours=[0, 12])
    for model, location in result.stores.items():
        xr.testing.assert_equal(site.published(model), load_store(location))


@pytest.mark.slow
def test_an_outage_is_retried_and_bad_input_is_not(tmp_path, prefect_api, monkeypatch):
    from flows import pipeline

    site = SmallSite(tmp_path, cycle={"models": ["raw"]}, prefect={"api_url": prefect_api})
    faults, real = [UnavailableError("down"), UnavailableError("still down")], cycle.bring_up_to_date

    def ingest(*arguments):
        if faults:
            raise faults.pop(0)
        return real(*arguments)

    monkeypatch.setattr(pipeline, "RETRY_SECONDS", [0.0])
    monkeypatch.setattr(cycle, "bring_up_to_date", ingest)
    assert flows.run(site.config, ORIGINS[0])[0].published

    faults += [calibrator.InputError("bad"), UnavailableError("never reached")]
    with pytest.raises(calibrator.InputError):
        flows.run(site.config, ORIGINS[1])
    assert len(faults) == 1


@pytest.mark.slow
def test_the_time_limit_ends_a_flow_whose_task_hangs_and_frees_the_lease(tmp_path, prefect_api, monkeypatch):
    from flows import pipeline

    def hang(_site, *_, runner, **__):
        tries.append(list(tmp_path.glob("archive/.writers/*.json")))
        signal.setitimer(signal.ITIMER_REAL, 0.5)  # brings Prefect's alarm forward
        return runner([partial(time.sleep, 3)])

    site, tries = SmallSite(tmp_path, days=1, dask={"workers": 1}), []
    monkeypatch.setattr(pipeline, "run_cycles", hang)
    with prefect_server(prefect_api), pytest.raises(TimeoutError):
        pipeline.cycle_flow.with_options(timeout_seconds=600)(str(site.config), "2024-01-02T00")

    assert [len(leases) for leases in tries] == [1]
    assert not list(tmp_path.glob("*/.writers"))


@pytest.mark.slow
def test_a_failed_model_fails_the_flow_after_the_rest_is_published(tmp_path, prefect_api):
    site = SmallSite(tmp_path, prefect={"api_url": prefect_api})
    site.run(ORIGINS[0])
    next((tmp_path / "archive" / "state").glob("dgop-*")).write_bytes(b"damaged")
    with pytest.raises(calibrator.ModelError, match=r"dgop failed in the cycle 2024-01-06T12 .*published adaptive"):
        flows.run(site.config, ORIGINS[1])
    artifacts = httpx.post(
        f"{prefect_api}/artifacts/filter", json={"artifacts": {"key": {"any_": ["cycle-summary"]}}}
    ).json()
    assert any("**Failed:** dgop" in artifact["data"] for artifact in artifacts)


@pytest.mark.slow
def test_a_damaged_item_of_the_archive_is_mended_as_the_runbook_says(tmp_path, prefect_api):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]}, prefect={"api_url": prefect_api})
    site.run(ORIGINS[0])
    item = tmp_path / "archive" / "runs" / "2024-01-05T12.zarr.zip"
    whole = item.read_bytes()
    item.write_bytes(whole[:100])
    with pytest.raises(calibrator.StoreError, match=r"2024-01-05T12\.zarr\.zip is damaged.*runbook"):
        site.run(ORIGINS[1])

    item.unlink()
    assert flows.ingest(site.config, ORIGINS[1], again=True).runs == 1

    assert item.read_bytes() == whole
    assert site.run(ORIGINS[1])[0].published


@pytest.mark.slow
def test_a_prefect_url_without_its_path_is_explained_without_its_password(tmp_path, prefect_api):
    url = prefect_api.replace("://", "://user:hunter2@").removesuffix("/api")
    with pytest.raises(UnavailableError, match="ends in /api") as caught:
        flows.run(SmallSite(tmp_path, days=1, prefect={"api_url": url}).config, "2024-01-02T00")
    assert "hunter2" not in str(caught.value)


def test_users_text_is_not_markup_in_the_artifact():
    counts = dict.fromkeys(["stations_reporting", "stations", "hours", "used", "rejected"], 1)
    summary = CycleSummary("t", runs=["r"], observations=counts, problems=["<img src=x>\n# [a](b)"])
    assert r"- Warning: \<img src=x\> \# \[a\](b)" in cycle_markdown(summary).splitlines()


@pytest.mark.parametrize("package", [calibrator, flows, calibrator.verify, calibrator.report, calibrator.power])
def test_every_public_name_is_there_and_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
