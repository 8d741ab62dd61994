"""The update and forecast of a 68-station cycle of the paper's six models, early and late; and the whole command."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import minas_gerais, one_cycle

from calibrator.core.hours import format_hour, parse_hour
from calibrator.models.paper import PAPER_MODELS
from calibrator.operation.health import status
from calibrator.site.loading import load_settings
from calibrator.site.settings import DaskSettings
from flows.cluster import dask_runner
from harness.site_files import write_toml

# The day, and the days of history behind it. The last tells the effect of that history from that of the weather.
CASES = {"day 20": (20, 20), "day 180": (180, 180), "day 180 with 20 days of history": (180, 20)}
REPEATS = 21
DAY_ONE = parse_hour("2024-01-01T12")


def make_site(folder: Path, data: Path, history: int) -> Path:
    folder.mkdir()
    tables = {
        "stations": {"source": str(data / "stations.csv")},
        "forecasts": {"source": str(data / "forecasts.nc"), "latency_hours": 7},
        "observations": {"source": str(data / "inmet_2024H1.zip")},
        "cycle": {"models": PAPER_MODELS, "spin_up_days": history},
    }
    return write_toml(folder / "site.toml", tables)


def fresh_copy(config: Path) -> Path:
    copy = config.parent.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(config.parent, copy) / config.name


def main() -> None:
    data = minas_gerais(__doc__)
    origins = {case: DAY_ONE + 24 * (day - 1) for case, (day, _) in CASES.items()}
    seconds: dict[str, list[float]] = {case: [] for case in CASES}
    with tempfile.TemporaryDirectory() as scratch, dask_runner(DaskSettings(workers=2)) as runner:
        configs = {case: make_site(Path(scratch, case), data, history) for case, (_, history) in CASES.items()}
        for case in CASES:
            one_cycle(load_settings(configs[case]), origins[case] - 12, runner)
        for case in list(CASES) * REPEATS:
            stages = one_cycle(load_settings(fresh_copy(configs[case])), origins[case], runner).stage_seconds
            seconds[case].append(stages["update"] + stages["forecast"])
        for case, times in seconds.items():
            median, ratio = statistics.median(times), statistics.median(times) / statistics.median(seconds["day 20"])
            print(f"{case}: {median:.3f} s ({min(times):.2f} to {max(times):.2f}), {ratio:.2f} times day 20")

        config, started = fresh_copy(configs["day 180"]), time.perf_counter()
        command = [
            Path(sys.executable).with_name("calibrator"),
            "run",
            "--config",
            config,
            "--cycle",
            format_hour(origins["day 180"]),
        ]
        subprocess.run(command, check=True, capture_output=True)
        whole, stages = time.perf_counter() - started, status(config).stage_seconds
        print(f"`calibrator run`: {whole:.1f} s, of which {whole - sum(stages.values()):.1f} s are outside {stages}")


if __name__ == "__main__":
    main()
