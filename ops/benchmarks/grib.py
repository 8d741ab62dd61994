"""Ingestion of a made-up Eta run of real size, beside ecCodes doing nothing but decode its u and v.

    .venv/bin/python ops/benchmarks/grib.py [--packing grid_simple] [--rounds 3]

Each side runs in a fresh process, in turns, and its best round counts. Ingestion's time includes finding the files,
starting the helper process, interpolating to 68 stations and cropping to Minas Gerais; its CPU time and memory
include the helper's. The peer is told where u and v are.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from calibrator.core.hours import parse_hour
from calibrator.simulate.eta import LAYOUT, WindField, encoder, write_hour

START = parse_hour("2024-03-01T12")
LATITUDES, LONGITUDES = -55 + 0.08 * np.arange(931), 270 + 0.08 * np.arange(875)
LEADS = 265


def write_run(folder: Path, packing: str) -> None:
    """Packing is slow, so every lead has the same four fields."""
    import eccodes

    smooth = 5 * np.outer(np.sin(LATITUDES / 3), np.cos(LONGITUDES / 4)).ravel()
    random = np.random.default_rng(0)
    fields = [
        WindField(name, height, smooth + random.normal(0, 0.1, smooth.size))
        for height in (10, 100)
        for name in ("UGRD", "VGRD")
    ]
    with encoder(LATITUDES, LONGITUDES, packing=packing) as encode:
        handles = [eccodes.codes_new_from_message(encode(field, START, 0)) for field in fields]
    for lead in range(LEADS):
        for handle in handles:
            eccodes.codes_set(handle, "forecastTime", lead)
        write_hour(folder, START, lead, list(zip(fields, map(eccodes.codes_get_message, handles), strict=True)))


def ingestion(folder: Path) -> Callable[[], None]:
    from calibrator.ingest.parcels import Region
    from calibrator.ingest.runs import ForecastSettings, find_runs
    from calibrator.simulate.site import simulate_site

    stations = simulate_site(days=1, lead_hours=1).stations

    def work() -> None:
        settings = ForecastSettings(source=f"{folder}/{LAYOUT}")
        (parcel,) = find_runs(settings, stations, START, START, Region(-23, -14, -51, -39.5))
        ((at_stations, grid),) = parcel.read().content
        assert at_stations.wind_speed.count() == LEADS * 68
        assert grid.wind_speed.count() > LEADS * 16_000

    return work


def decoding(folder: Path) -> Callable[[], None]:
    import eccodes

    paths = sorted(folder.rglob("*.grib2"))

    def work() -> None:
        for path in paths:
            with path.open("rb") as file:
                for _ in "uv":
                    handle = eccodes.codes_grib_new_from_file(file)
                    assert eccodes.codes_get_values(handle).size == 875 * 931
                    eccodes.codes_release(handle)

    return work


def measure(work: Callable[[], None]) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for helper in psutil.Process().children():
        cpu += sum(helper.cpu_times()[:2])
        peak += int(Path(f"/proc/{helper.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return {"wall": wall, "cpu": cpu, "megabytes": peak / 1024}


SIDES = {"ingestion": ingestion, "ecCodes": decoding}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packing", default="grid_complex_spatial_differencing", help="the Eta's, by default")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(SIDES[options.measure[0]](Path(options.measure[1])))))
        return
    with tempfile.TemporaryDirectory() as folder:
        write_run(Path(folder), options.packing)
        rounds = [
            {
                side: json.loads(subprocess.check_output([sys.executable, __file__, "--measure", side, folder]))
                for side in SIDES
            }
            for _ in range(options.rounds)
        ]
    ours, peer = ({key: min(one[side][key] for one in rounds) for key in ("wall", "cpu")} for side in SIDES)
    print(f"{LEADS} files of 875 × 931, {options.packing}")
    for key in ("wall", "cpu"):
        times = f"ingestion {ours[key]:5.2f} s  ecCodes {peer[key]:5.2f} s"
        print(f"{key:4}  {times}  ratio {ours[key] / peer[key]:.2f} (at most 1.3)")
    print(f"peak memory {max(one['ingestion']['megabytes'] for one in rounds):.0f} MB (under 1,000)")


if __name__ == "__main__":
    main()
