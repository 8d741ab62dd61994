"""A made-up SCADA export of 10-minute rows for 50 turbines, read by calibrator and by pandas.read_csv.

.venv/bin/python ops/benchmarks/scada.py [YEARS]

It is read at a tenth of its length too, and as a file for each turbine. Each reading has a process of its own.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from calibrator.core.variables import WIND, target
from calibrator.ingest.observations import read_observations

TURBINES, ROWS_AN_HOUR = 50, 6
HEADER = "Turbine,Timestamp,Power (kW),Wind speed (m/s),Wind direction (deg)\n"
BARE = csv.WriteOptions(include_header=False, quoting_style="none")
MOST_RATIO, MOST_GROWTH = 2, 1.25


def write(folder: Path, years: float) -> int:
    """As `all.csv`, and as a file for each turbine under `each`. Returns the number of rows."""
    random, count = np.random.default_rng(0), round(8760 * years) * ROWS_AN_HOUR
    times = np.datetime64("2014-01-01T00:10:00") + np.arange(count) * np.timedelta64(10, "m")
    (folder / "each").mkdir()
    with (folder / "all.csv").open("wb") as whole:
        whole.write(HEADER.encode())
        for turbine in (f"T{number:02d}" for number in range(TURBINES)):
            speed = 8 * random.weibull(2, count)
            power = np.minimum(1.2 * speed**3, 2000) + random.uniform(0, 20, count)
            columns = [[turbine] * count, times, power.round(2), speed.round(2), random.uniform(0, 360, count).round(1)]
            rows = pa.BufferOutputStream()
            csv.write_csv(pa.table(columns, HEADER.split(",")), rows, BARE)
            whole.write(text := rows.getvalue().to_pybytes())
            (folder / "each" / f"{turbine}.csv").write_bytes(HEADER.encode() + text)
    return count * TURBINES


def ours(path: Path) -> float:
    """Hourly power and wind by turbine. Returns the mean power in kW."""
    (hours,) = read_observations(str(path), variables=[target("power"), WIND]).content
    return 1000 * float(hours["power"].values.mean(dtype=float))


def plain_pandas(path: Path) -> float:
    """No times are parsed, nothing is checked and nothing is combined."""
    tables = [pd.read_csv(one, dtype={"Turbine": "category"}) for one in sorted(path.glob("*.csv")) or [path]]
    return float(np.mean([table["Power (kW)"].mean() for table in tables]))


def _measured(read: Callable[[Path], float], path: Path) -> tuple[float, float, float]:
    import calibrator.ingest.tables.scanning  # noqa: F401, as no other import is timed either

    start = time.process_time()
    result, seconds = read(path), time.process_time() - start
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]  # getrusage counts the parent's too
    return result, seconds, int(peak) / 2**20


def compare(path: Path, rows: int) -> tuple[float, float]:
    """Our CPU seconds, and their ratio to those of pandas."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        own, peer = (pool.apply(_measured, (read, path)) for read in (ours, plain_pandas))
    np.testing.assert_allclose(own[0], peer[0], rtol=1e-5)
    print(
        f"{rows:,} rows in {'50 files' if path.is_dir() else 'one file'}: "
        f"calibrator {own[1]:.1f} s and {own[2]:.2f} GB, "
        f"pandas {peer[1]:.1f} s and {peer[2]:.2f} GB, ratio {own[1] / peer[1]:.2f}"
    )
    return own[1], own[1] / peer[1]


def main(years: float) -> int:
    results = []
    for length in (years / 10, years):
        with tempfile.TemporaryDirectory() as name:
            rows = write(folder := Path(name), length)
            if not results:
                ours(folder / "all.csv")  # compiles the kernels, which happens once after installing
            results.append([compare(folder / form, rows) for form in ("all.csv", "each")])
    small, large = np.array(results)
    growth = (large[:, 0] / (10 * small[:, 0])).max()
    met = large[:, 1].max() <= MOST_RATIO and growth <= MOST_GROWTH
    print(f"time for a row, against that at a tenth of the length: {growth:.2f}")
    print(f"targets, a ratio of at most {MOST_RATIO} and linear growth: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 10))
