"""What the benchmarks of whole cycles share."""

import argparse
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil

from calibrator.engine.tasks import Runner
from calibrator.operation.cycle import CycleSummary, run_cycles
from calibrator.operation.site import open_site
from calibrator.site.settings import Settings


@dataclass
class Cost:
    seconds: float = 0.0
    gigabytes: float = 0.0  # the peak resident memory of this process and its children, added up
    own_gigabytes: float = 0.0  # that of this process alone


@contextmanager
def measured() -> Iterator[Cost]:
    cost, done, me = Cost(), threading.Event(), psutil.Process()

    def watch() -> None:
        family = [me]
        for turn in count():
            with suppress(psutil.Error):
                if turn % 10 == 0:  # the readers' helper processes start late, but looking for them is dear
                    family = [me, *me.children(recursive=True)]
                sizes = [member.memory_info().rss / 1e9 for member in family]
                cost.gigabytes, cost.own_gigabytes = max(cost.gigabytes, sum(sizes)), max(cost.own_gigabytes, sizes[0])
            if done.wait(0.1):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    started = time.perf_counter()
    try:
        yield cost
    finally:
        cost.seconds = time.perf_counter() - started
        done.set()
        watcher.join()


def one_cycle(settings: Settings, origin: int, runner: Runner) -> CycleSummary:
    with open_site(settings) as site:
        [summary] = run_cycles(site, origin, origin, runner=runner)
    if summary.failures:
        raise SystemExit(f"the cycle {summary.origin} failed: {summary.failures}")
    return summary


def minas_gerais(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    return parser.parse_args().data.resolve() / "minas-gerais"


def apart(function: Any, *arguments: Any) -> Any:
    """In a process of its own, so that one measurement's memory does not count in the next."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
