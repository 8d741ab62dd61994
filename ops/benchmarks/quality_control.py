"""What quality control flags in real records, and how long it takes on a large network.

.venv/bin/python ops/benchmarks/quality_control.py [DATA_FOLDER]
"""

import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

from calibrator.core.hours import to_times
from calibrator.ingest.observations import read_observations
from calibrator.ingest.quality import Flag, quality_flags

ARACAJU = "formats/inmet/dadoshistoricos_pre2019/INMET_NE_SE_A409_ARACAJU_01-01-2015_A_31-12-2015.CSV"
DEAD, SOUND, DOUBTFUL = ("A544", "A409"), ("A510", "A517", "A521"), ("A520", "A531", "A553")


def flagged(path: Path) -> xr.Dataset:
    (observations,) = read_observations(str(path)).content
    observations = observations.resample(time="1h").asfreq()
    return observations.assign(flags=quality_flags(observations))


def longest_calm(speed: np.ndarray) -> slice:
    edges = np.flatnonzero(np.diff(speed == 0, prepend=False, append=False)).reshape(-1, 2)
    return slice(*max(edges, key=lambda run: run[1] - run[0], default=(0, 0)))


def share(records: xr.Dataset) -> float:
    return float((records["flags"] > 0).sum() / records.wind_speed.count())


def report(name: str, records: xr.Dataset) -> int | None:
    """Prints a row. For one station, returns the hours from the start of its longest calm to the first flag in it."""
    speed, flags = records.wind_speed.values, records["flags"].values
    counts = " ".join(f"{np.count_nonzero(flags & flag):>6}" for flag in Flag)
    row = f"{name:<14}{(speed == 0).sum() / np.isfinite(speed).sum():>6.0%}{share(records):>9.2%} {counts}"
    delay = None
    if speed.ndim == 1:
        calm = flags[longest_calm(speed)] > 0
        delay = int(calm.argmax()) if calm.any() else None
        row += f"  {len(calm)} h" + ("" if delay is None else f", flagged after {delay} h, {calm.sum()} h in all")
    print(row)
    return delay


def seconds(minas: xr.Dataset, stations: int = 10_000, hours: int = 820) -> float:
    """On the real stations, repeated."""
    network = minas.isel(time=slice(-hours, None), station=np.arange(stations) % minas.sizes["station"])
    network = network.assign_coords(station=np.arange(stations), time=to_times(np.arange(hours)))
    times = []
    for _ in range(3):
        start = time.process_time()
        quality_flags(network)
        times.append(time.process_time() - start)
    return min(times)


def main(data: Path) -> int:
    minas, aracaju = flagged(data / "minas-gerais/inmet_2024H1.zip"), flagged(data / ARACAJU)
    stations = {str(name): records.sel(station=name) for records in (minas, aracaju) for name in records.station.values}
    kinds = " ".join(f"{name.lower():>6}" for name in Flag.__members__)
    print(f"{'':<14}{'zeros':>6}{'flagged':>9} {kinds}  longest calm")
    delays = {name: report(name, stations[name]) for name in (*DEAD, *SOUND, *DOUBTFUL)}
    report("other Minas", minas.drop_sel(station=list(delays), errors="ignore"))
    for region in ("hebei", "nordic"):
        report(region, flagged(data / region / "observations.nc"))
    print(f"10,000 stations by 820 hours: {seconds(minas):.2f} s")
    met = all(delays[name] in range(24) for name in DEAD) and all(share(stations[name]) < 0.01 for name in SOUND)
    print(f"target, dead sensors within 24 h and under 1% of sound ones: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")))
