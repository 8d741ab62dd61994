"""A cycle of `adaptive` at 1,000, 10,000 and 100,000 simulated stations, with 11-day runs.

The scheduler and the workers are separate processes, as in a deployment. Times are of a cycle that ingests a new run.
The largest needs 25 GB of disk and 16 GB of memory to simulate, and half an hour to prepare; `--keep DIR` saves that.
"""

import argparse
import logging
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import dask
import numpy as np
import s3fs
from measuring import Cost, apart, measured, one_cycle

from calibrator.core.hours import parse_hour
from calibrator.engine.tasks import Runner
from calibrator.operation.cycle import run_cycles
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import open_site
from calibrator.report.publishing import publish_report
from calibrator.site.loading import load_settings
from calibrator.site.settings import DaskSettings
from flows.cluster import dask_runner
from harness.servers import BIN, Process, S3Server, free_ports
from harness.site_files import storage_at

ORIGIN = parse_hour("2024-01-17T00")
ONLY_ADAPTIVE = {"CALIBRATOR_CYCLE__MODELS": '["adaptive"]'}
STORES = ("archive", "published")


class Timing(NamedTuple):
    cost: Cost
    stages: dict[str, float]


def prepare(folder: Path, stations: int) -> None:
    """Ten days of spin-up and eight cycles, so that there is state to replay from and there are cycles to verify."""
    config = write_simulated_site(folder, stations=stations, days=16, lead_hours=264, netcdf=True)
    with two_workers(folder) as scheduler, dask_runner(DaskSettings(scheduler=scheduler)) as runner:
        for origin in range(ORIGIN - 96, ORIGIN, 12):
            one_cycle(load_settings(config, ONLY_ADAPTIVE), origin, runner)


def time_cycles(folder: Path, pairs: int) -> dict[int, list[Timing]]:
    """By the number of workers. The two sides take turns, so that a change in the machine's speed falls on both."""
    copy = folder / "copy"
    settings = load_settings(folder / "site.toml", ONLY_ADAPTIVE | storage_at(copy))
    timings: dict[int, list[Timing]] = {1: [], 2: []}
    with two_workers(folder) as scheduler, dask_runner(DaskSettings(scheduler=scheduler)) as runner:
        warm_up(folder, runner)
        for workers in [1, 2] * pairs:
            shutil.rmtree(copy, ignore_errors=True)
            for name in STORES:
                shutil.copytree(folder / name, copy / name, copy_function=os.link)  # we replace files, never edit them
            with dask.annotate(workers=["first"]) if workers == 1 else nullcontext(), measured() as cost:
                stages = one_cycle(settings, ORIGIN, runner).stage_seconds
                with open_site(settings) as site:
                    publish_report(site, ORIGIN)
            timings[workers].append(Timing(cost, stages))
    return timings


def warm_up(folder: Path, runner: Runner) -> None:
    """The runner and the workers import what they need and load their kernels."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        config = write_simulated_site(scratch, stations=800, days=3, netcdf=True)
        one_cycle(load_settings(config, ONLY_ADAPTIVE), parse_hour("2024-01-04T00"), runner)


@contextmanager
def two_workers(folder: Path) -> Iterator[str]:
    """A scheduler's address."""
    [port] = free_ports(1)
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = {"scheduler": ["scheduler", "--port", port]}
    commands |= {
        name: ["worker", address, "--name", name, "--nthreads=1", "--no-nanny"] for name in ("first", "second")
    }
    environment = {**os.environ, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false"}  # as in the image
    with ExitStack() as stack:
        for name, command in commands.items():
            process = stack.enter_context(
                Process([BIN / "dask", *command, *quiet], folder / f"{name}.log", environment)
            )
            process.wait_for_output("Scheduler at" if name == "scheduler" else "Registered to")
        yield address


def count_requests(folder: Path) -> dict[str, int]:
    counts: Counter[str] = Counter()
    real = s3fs.S3FileSystem._call_s3

    async def counted(files: Any, method: str, *arguments: Any, **options: Any) -> Any:
        counts[method] += 1
        return await real(files, method, *arguments, **options)

    with tempfile.TemporaryDirectory() as scratch, S3Server(Path(scratch)) as server:
        for name in STORES:
            server.files.put(str(folder / name), f"bucket/{name}", recursive=True, batch_size=8)
        with mock.patch.dict(os.environ, server.environment), mock.patch.object(s3fs.S3FileSystem, "_call_s3", counted):
            settings = load_settings(folder / "site.toml", ONLY_ADAPTIVE | storage_at("s3://bucket"))
            with open_site(settings) as site:
                list(run_cycles(site, ORIGIN, ORIGIN))
                publish_report(site, ORIGIN)
    return dict(counts)


def show(folder: Path, stations: int, pairs: int) -> None:
    timings = apart(time_cycles, folder, pairs)
    cost, stages = sorted(timings[2], key=lambda timing: timing.cost.seconds)[pairs // 2]
    peak, own = np.max([(timing.cost.gigabytes, timing.cost.own_gigabytes) for timing in timings[2]], axis=0)
    print(f"{stations} stations: {cost.seconds:.1f} s; {peak:.2f} GB in all, {own:.2f} in the runner; {stages}")
    for name, seconds in (("update", lambda one: one.stages["update"]), ("cycle", lambda one: one.cost.seconds)):
        one, two = (np.array([seconds(timing) for timing in timings[workers]]) for workers in (1, 2))
        print(
            f"  {name}: {np.median(one):.2f} s, on two workers {np.median(two):.2f}; "
            f"ratio {np.median(one) / np.median(two):.2f}, and pair by pair {(one / two).round(2)}"
        )
    files = [file for name in STORES for file in (folder / name).rglob("*.*") if file.is_file()]
    sizes = {
        name: round(sum(file.stat().st_size for file in files if name in file.relative_to(folder).parts) / 1e6)
        for name in ("state", "runs", "published")
    }
    print("  MB stored, with 15 runs and 8 cycles:", sizes, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="*", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--pairs", type=int, default=3, help="of cycles on one worker and on two")
    parser.add_argument("--keep", type=Path, help="a folder for the prepared sites, which later runs use again")
    parser.add_argument("--requests", action="store_true", help="also count a cycle's requests to S3")
    options = parser.parse_args()
    logging.getLogger("calibrator").setLevel(logging.ERROR)
    for stations in options.stations:
        with tempfile.TemporaryDirectory() as scratch:
            folder = (options.keep or Path(scratch)).absolute() / str(stations)
            if not folder.exists():
                apart(prepare, folder, stations)
            if options.pairs:
                show(folder, stations, options.pairs)
            if options.requests:
                requests = apart(count_requests, folder)
                print(f"  S3 requests: {sum(requests.values())} {requests}", flush=True)


if __name__ == "__main__":
    main()
