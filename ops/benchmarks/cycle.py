"""A 68-station cycle of the paper's six models: on day 20 and on day 180, and as a whole command."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import minas_gerais, one_cycle, write_site

from calibrator.cycle.health import status
from calibrator.cycle.settings import DaskSettings, load_settings
from calibrator.hours import format_hour, parse_hour
from calibrator.models.paper import PAPER_MODELS
from flows.cluster import dask_runner

DAYS, REPEATS = (20, 180), 21
DAY_ONE = parse_hour("2024-01-01T12")


def make_site(folder: Path, data: Path) -> Path:
    folder.mkdir()
    tables = {
        "stations": {"source": str(data / "stations.csv")},
        "forecasts": {"source": str(data / "forecasts.nc"), "latency_hours": 7},
        "observations": {"source": str(data / "inmet_2024H1.zip")},
        "cycle": {"models": PAPER_MODELS, "spin_up_days": 200},  # so that day 180 has all its history behind it
    }
    return write_site(folder / "site.toml", tables)


def fresh_copy(config: Path) -> Path:
    copy = config.parent.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(config.parent, copy) / config.name


def main() -> None:
    data, origins = minas_gerais(__doc__), {day: DAY_ONE + 24 * (day - 1) for day in DAYS}
    seconds: dict[int, list[float]] = {day: [] for day in DAYS}
    with tempfile.TemporaryDirectory() as scratch, dask_runner(DaskSettings(workers=2)) as runner:
        configs = {day: make_site(Path(scratch, str(day)), data) for day in DAYS}
        for day in DAYS:
            one_cycle(load_settings(configs[day]), origins[day] - 12, runner)
        for day in DAYS * REPEATS:
            stages = one_cycle(load_settings(fresh_copy(configs[day])), origins[day], runner).stage_seconds
            seconds[day].append(stages["update"] + stages["forecast"])
        for day, times in seconds.items():
            print(
                f"day {day}: update and forecast {statistics.median(times):.2f} s, {min(times):.2f} to {max(times):.2f}"
            )
        print(f"day 180 / day 20: {statistics.median(seconds[180]) / statistics.median(seconds[20]):.2f}")

        config, started = fresh_copy(configs[180]), time.perf_counter()
        command = [
            Path(sys.executable).with_name("calibrator"),
            "run",
            "--config",
            config,
            "--cycle",
            format_hour(origins[180]),
        ]
        subprocess.run(command, check=True, capture_output=True)
        whole, stages = time.perf_counter() - started, status(config).stage_seconds
        print(f"`calibrator run`: {whole:.1f} s, of which {whole - sum(stages.values()):.1f} s are outside {stages}")


if __name__ == "__main__":
    main()
