"""A cycle of `adaptive` and `dgop` at 100, 1,000 and 10,000 simulated stations, with 11-day runs.

The scheduler and the workers are separate processes, as in a deployment. Times are of a cycle that ingests a new run.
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
from calibrator.operation.cycle import run_cycles
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import open_site
from calibrator.report.publishing import publish_report
from calibrator.site.loading import load_settings
from calibrator.site.settings import DaskSettings
from flows.cluster import dask_runner
from tests.servers import BIN, Process, S3Server, free_ports
from tests.sites import storage_at

ORIGIN = parse_hour("2024-01-17T00")
REPEATS = 5
STORES = ("archive", "published")


class Timing(NamedTuple):
    cost: Cost
    stages: dict[str, float]


def prepare(folder: Path, stations: int) -> None:
    """Ten days of spin-up and eight cycles, so that there is state to replay from and there are cycles to verify."""
    config = write_simulated_site(folder, stations=stations, days=16, lead_hours=264, netcdf=True)
    with dask_runner(DaskSettings(workers=2)) as runner:
        for origin in range(ORIGIN - 96, ORIGIN, 12):
            one_cycle(load_settings(config), origin, runner)


def time_cycles(folder: Path) -> dict[int, list[Timing]]:
    """By the number of workers. The two sides take turns, so that a change in the machine's speed falls on both."""
    copy = folder / "copy"
    settings = load_settings(folder / "site.toml", storage_at(copy))
    timings: dict[int, list[Timing]] = {1: [], 2: []}
    with two_workers(folder) as scheduler, dask_runner(DaskSettings(scheduler=scheduler)) as runner:
        for workers in [2, *[1, 2] * REPEATS]:
            shutil.rmtree(copy, ignore_errors=True)
            for name in STORES:
                shutil.copytree(folder / name, copy / name, copy_function=os.link)  # we replace files, never edit them
            with dask.annotate(workers=["first"]) if workers == 1 else nullcontext(), measured() as cost:
                stages = one_cycle(settings, ORIGIN, runner).stage_seconds
                with open_site(settings) as site:
                    publish_report(site, ORIGIN)
            timings[workers].append(Timing(cost, stages))
    del timings[2][0]  # start-up: the workers import and load their kernels
    return timings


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
            settings = load_settings(folder / "site.toml", storage_at("s3://bucket"))
            with open_site(settings) as site:
                list(run_cycles(site, ORIGIN, ORIGIN))
                publish_report(site, ORIGIN)
    return dict(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="*", type=int, default=[100, 1000, 10000])
    logging.getLogger("calibrator").setLevel(logging.ERROR)
    before = None
    for stations in parser.parse_args().stations:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "site")
            apart(prepare, folder, stations)
            timings = apart(time_cycles, folder)
            cost, stages = sorted(timings[2], key=lambda timing: timing.cost.seconds)[REPEATS // 2]
            peak = max(timing.cost.gigabytes for timing in timings[2])
            growth = f", {cost.seconds / before:.1f} times the last" if before else ""
            print(f"{stations} stations: {cost.seconds:.1f} s{growth}; {peak:.2f} GB in all; {stages}")
            one, two = (np.array([timing.stages["update"] for timing in timings[workers]]) for workers in (1, 2))
            print(
                f"  update: {np.median(one):.2f} s, on two workers {np.median(two):.2f}; "
                f"ratio {np.median(one) / np.median(two):.2f}, and pair by pair {(one / two).round(2)}"
            )
            sizes = {
                name: sum(file.stat().st_size for file in (folder / name).rglob("*.*")) / 1e6
                for name in ("archive/state", "archive/runs", "published")
            }
            print("  MB stored, with 15 runs and 8 cycles:", {name: round(size) for name, size in sizes.items()})
            requests = apart(count_requests, folder)
            print(f"  S3 requests: {sum(requests.values())} {requests}", flush=True)
            before = cost.seconds


if __name__ == "__main__":
    main()
