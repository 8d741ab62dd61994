"""The production overlay's commands and environment, run for real: PostgreSQL, Prefect, Dask, S3 and `serve`.

The tests are the chapters of one story, in order, because starting the servers takes long.
"""

import subprocess
import uuid
from contextlib import ExitStack
from datetime import UTC, datetime

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from calibrator.core.hours import format_hour
from harness.servers import answer, has_ended, wait_for
from tests.deploy.pods import POSTGRES, Pods
from tests.system.gate import Gate
from tests.system.sites import MODEL, LiveSite, assert_same_forecasts, published

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (POSTGRES / "initdb").exists(), reason="needs Debian's package postgresql"),
]
SECRETS = {"postgres-password": "p@ss/of:postgres", "prefect-auth": "admin:pass-of-prefect", "inmet-token": "inmet-key"}


class System:
    def __init__(self, folder, stack, s3):
        (folder / "site").mkdir()
        self.site, self.s3, self.root = LiveSite(folder / "site"), s3, f"s3://bucket/{uuid.uuid4().hex}"
        self.site.configure(storage={"lease_seconds": 10}, prefect={"retries": 6})
        keys = {"s3-key-id": s3.options["key"], "s3-secret-key": s3.options["secret"], "s3-endpoint": s3.endpoint}
        paths = {"/etc/calibrator": str(self.site.folder), "s3://YOUR-BUCKET": self.root}
        self.pods = Pods("production", folder, stack, secrets=SECRETS | keys, paths=paths)
        self.pods.start_postgres()
        self.servers = [self.pods.start(name) for name in ("prefect", "dask-scheduler", "dask-worker", "dask-worker")]
        for count in (1, 2):
            self.set_cycles(count)
            self.expected = self.site.undisturbed([self.site.origins[count]])
        for server in self.servers:
            self.pods.wait_for_probes(server)
        self.api = self.pods.url(self.servers[0], "api") + "/api"
        self.gate = Gate(f"tcp://{self.pods.services['dask-scheduler']}:8786", folder / "gate")
        self.runners = []

    def set_cycles(self, count):
        """With one a day, the latest due fell 14 hours ago. With two, another has come due since."""
        self.site.configure(cycle={"hours": [origin % 24 for origin in self.site.origins[1 : 1 + count]]})

    def serve(self):
        self.runners.append(self.pods.start("runner"))
        self.pods.wait_for_probes(self.runners[-1])
        return self.runners[-1]

    def post(self, route, body):
        auth = tuple(SECRETS["prefect-auth"].split(":"))
        reply = httpx.post(f"{self.api}/{route}", json=body, auth=auth, timeout=120, trust_env=False)
        return reply.raise_for_status().json()

    def ask(self, kind, **filters):
        return self.post(f"{kind}/filter", filters)

    def start_ingestion(self):
        identity, _, _ = self.schedules()["flows.scheduled.ingest"]
        return self.post(f"deployments/{identity}/create_flow_run", {"state": {"type": "SCHEDULED"}})["id"]

    def runs(self, state):
        return self.ask("flow_runs", flow_runs={"state": {"type": {"any_": [state]}}})

    def schedules(self):
        return {
            item["entrypoint"]: (item["id"], item["paused"], [(s["schedule"], s["active"]) for s in item["schedules"]])
            for item in self.ask("deployments")
        }

    def metrics(self):
        text = answer(self.pods.url(self.runners[-1], "metrics") + "/metrics", timeout=120).text
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return {" ".join([sample.name, *sample.labels.values()]): sample.value for sample in samples}


@pytest.fixture(scope="module")
def system(tmp_path_factory, s3_server):
    with ExitStack() as stack:
        yield System(tmp_path_factory.mktemp("production"), stack, s3_server)


@pytest.fixture(scope="module")
def restarted(system):
    """A runner is killed while it catches up, and the next one finishes the job. Gives the first one's schedules."""
    system.set_cycles(1)
    with system.gate.shut():
        killed = system.serve()
        killed.wait_for(system.gate.computed, "a task of the update")
        schedules = system.schedules()
        killed.wait_for(lambda: len(system.runs("SCHEDULED")) >= 6, "the server to schedule runs")
        killed.kill()
    system.serve().wait_for(lambda: system.runs("COMPLETED"), "a run to complete")
    return schedules


@pytest.fixture(scope="module")
def fired(system, restarted):
    """The runner is stopped, and the next one has a quick schedule. A newer cycle comes due only after its start."""
    system.runners[-1].terminate()
    assert system.runners[-1].wait() == 0
    stopped = system.schedules()
    system.site.configure(serve={"cycle_cron": "* * * * * */20"})
    runner = system.serve()
    system.start_ingestion()
    runner.wait_for_output("ingested ")
    assert "ingested 1 runs" in runner.output
    runner.wait_for(lambda: [run for run in system.runs("COMPLETED") if run["auto_scheduled"]], "a scheduled run")
    system.set_cycles(2)
    runner.wait_for(lambda: len(system.ask("artifacts")) == 2, "the second cycle")
    return stopped


def test_a_run_left_running_by_a_killed_runner_blocks_nothing(system, restarted):
    [left], [completed] = system.runs("RUNNING"), system.runs("COMPLETED")

    assert left["tags"] == completed["tags"] == ["catch-up"]
    assert_same_forecasts(published(system.root, system.s3), system.expected.isel(init_time=[0]))


def test_a_restart_does_not_double_the_schedule(system, restarted):
    system.runners[-1].wait_for(lambda: len(system.runs("SCHEDULED")) >= 6, "the server to schedule runs")
    ticks = [(run["deployment_id"], run["expected_start_time"]) for run in system.runs("SCHEDULED")]

    assert system.schedules() == restarted
    assert len(set(ticks)) == len(ticks)
    for entrypoint, origin in (("cycle", system.site.origins[1]), ("ingest", system.site.newest)):
        identity, _, _ = restarted[f"flows.scheduled.{entrypoint}"]
        times = [datetime.fromisoformat(time).astimezone(UTC) for own, time in ticks if own == identity]
        assert {(time.hour, time.minute) for time in times} == {(origin % 24, 0)}


def test_sigterm_does_not_pause_the_schedule(restarted, fired):
    assert fired == restarted
    assert [(paused, [active for _, active in own]) for _, paused, own in fired.values()] == [(False, [True])] * 2


def test_the_schedule_publishes_to_s3_and_leaves_a_summary(system, fired):
    [summary] = [item for item in system.ask("artifacts") if item["description"] == format_hour(system.site.newest)]
    [run] = system.ask("flow_runs", flow_runs={"id": {"any_": [summary["flow_run_id"]]}})

    assert run["auto_scheduled"]
    assert f"Published {system.root}/published/{MODEL}.zarr" in summary["data"]
    assert_same_forecasts(published(system.root, system.s3), system.expected)
    assert {pid for pid, _ in system.gate.computed()} == {worker.pid for worker in system.servers[2:]}


def test_metrics_tell_of_the_newest_cycle(system, fired):
    metrics = system.runners[-1].wait_for(
        lambda: (found := system.metrics())["calibrator_status_readable"] and found, "the metrics"
    )

    assert metrics["calibrator_healthy"] == metrics["calibrator_runner_polling"] == 1
    assert 2 * 3600 < metrics[f"calibrator_cycle_age_seconds {MODEL}"] < 4 * 3600
    assert metrics["calibrator_stage_seconds update"] > 0
    assert metrics[f"calibrator_recent_crps {MODEL}"] > 0


def test_prefect_keeps_its_runs_in_postgresql_and_wants_the_password(system, fired):
    environment = {"PGHOST": system.pods.services["postgres"], "PGPASSWORD": SECRETS["postgres-password"]}
    command = [POSTGRES / "pg_dump", "--data-only", "--username=prefect", "prefect"]
    database = subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    assert "flows.scheduled.cycle" in database
    assert httpx.post(f"{system.api}/deployments/filter", timeout=120, trust_env=False).status_code == 401
    for text in (database, *(process.output for process in system.runners + system.servers)):
        assert not [secret for secret in (*SECRETS.values(), system.s3.options["secret"]) if secret in text]


def test_waiting_for_a_run_holds_up_no_cycle_and_sigterm_ends_both(system, fired):
    runner, forecasts = system.runners[-1], system.site.tables["forecasts"]
    system.site.configure(forecasts={"source": "never/{start}_{valid}.grib2", "wait_minutes": 60})
    ingestion = {"id": {"any_": [system.start_ingestion()]}}
    runner.wait_for(lambda: system.ask("task_runs", flow_runs=ingestion), "ingestion to start waiting")

    with system.gate.shut():
        system.site.configure(forecasts=forecasts, cycle={"models": [MODEL, "raw"]})
        runner.wait_for(system.gate.computed, "a task of the update")
        runs = psutil.Process(runner.pid).children()
        assert len(runs) == 2
        runner.terminate()
        assert runner.wait() == 0
        wait_for(lambda: all(map(has_ended, runs)), "the runs' processes to end")


def test_every_line_logged_is_json(system, fired):
    assert any("cycle" in record for record in system.runners[-1].records)
    for runner in system.runners:
        assert len(runner.records) == len(runner.output.splitlines()), runner.output
