"""A cycle of `adaptive` and `dgop` at 100, 1,000 and 10,000 simulated stations, with 11-day runs.

The scheduler and the workers are separate processes, as in a deployment. Times are of a cycle that ingests a new run.
"""

import argparse
import logging
import os
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import s3fs
from measuring import Cost, apart, measured, one_cycle

from calibrator.cycle.new_site import write_simulated_site
from calibrator.cycle.operation import run_cycles
from calibrator.cycle.settings import DaskSettings, load_settings
from calibrator.cycle.site import open_site
from calibrator.hours import parse_hour
from calibrator.report import publish_report
from flows.cluster import dask_runner
from tests.servers import BIN, Process, S3Server, free_ports

ORIGIN = parse_hour("2024-01-17T00")
REPEATS = 3
STORES = ("archive", "published")


def prepare(folder: Path, stations: int) -> None:
    """Ten days of spin-up and eight cycles, so that there is state to replay from and there are cycles to verify."""
    config = write_simulated_site(folder, stations=stations, days=16, lead_hours=264, netcdf=True)
    with dask_runner(DaskSettings(workers=2)) as runner:
        for origin in range(ORIGIN - 96, ORIGIN, 12):
            one_cycle(load_settings(config), origin, runner)


def time_cycles(folder: Path, workers: int) -> list[tuple[Cost, dict[str, float]]]:
    [port], copy, results = free_ports(1), folder / "copy", []
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[BIN / "dask", "scheduler", "--port", port, *quiet]]
    commands += [[BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet]] * workers
    settings = load_settings(
        folder / "site.toml",
        {f"CALIBRATOR_STORAGE__{k}": str(copy / v) for k, v in zip(("ARCHIVE", "PUBLISH"), STORES, strict=True)},
    )
    with ExitStack() as stack:
        for number, command in enumerate(commands):
            process = stack.enter_context(Process(command, folder / f"{workers}-{number}.log", dict(os.environ)))
            process.wait_for_output("Registered to" if number else "Scheduler at")
        runner = stack.enter_context(dask_runner(DaskSettings(scheduler=address)))
        for _ in range(1 + REPEATS):
            shutil.rmtree(copy, ignore_errors=True)
            for name in STORES:
                shutil.copytree(folder / name, copy / name, copy_function=os.link)  # we replace files, never edit them
            with measured() as cost:
                stages = one_cycle(settings, ORIGIN, runner).stage_seconds
                with open_site(settings) as site:
                    publish_report(site, ORIGIN)
            results.append((cost, stages))
    return results[1:]  # the first is start-up: workers import and load their kernels


def count_requests(folder: Path) -> dict[str, int]:
    counts: Counter[str] = Counter()
    real = s3fs.S3FileSystem._call_s3

    async def counted(files: Any, method: str, *arguments: Any, **options: Any) -> Any:
        counts[method] += 1
        return await real(files, method, *arguments, **options)

    with tempfile.TemporaryDirectory() as scratch, S3Server(Path(scratch)) as server:
        for name in STORES:
            server.files.put(str(folder / name), f"bucket/{name}", recursive=True, batch_size=8)
        on_s3 = {
            "CALIBRATOR_STORAGE__ARCHIVE": "s3://bucket/archive",
            "CALIBRATOR_STORAGE__PUBLISH": "s3://bucket/published",
        }
        with mock.patch.dict(os.environ, server.environment), mock.patch.object(s3fs.S3FileSystem, "_call_s3", counted):
            settings = load_settings(folder / "site.toml", on_s3)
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
            two, one = (apart(time_cycles, folder, workers) for workers in (2, 1))
            cost, stages = sorted(two, key=lambda result: result[0].seconds)[REPEATS // 2]
            peak = max(each.gigabytes for each, _ in two)
            growth = f", {cost.seconds / before:.1f} times the last" if before else ""
            print(f"{stations} stations: {cost.seconds:.1f} s{growth}; {peak:.2f} GB in all; {stages}")
            updates = [sorted(each["update"] for _, each in results)[REPEATS // 2] for results in (one, two)]
            print(f"  update: {updates[0]:.2f} s, on two workers {updates[1]:.2f}; ratio {updates[0] / updates[1]:.2f}")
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
