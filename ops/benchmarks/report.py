"""What the page costs beside the cycle that it reports on, on simulated sites.

    .venv/bin/python ops/benchmarks/report.py [STATIONS ...]

By default it measures 68 and 10,000 stations.
"""

import sys
import tempfile
import time
from pathlib import Path

from calibrator.core.hours import parse_hour
from calibrator.operation.cycle import run_cycles
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import open_site
from calibrator.report.publishing import publish_report
from calibrator.site.loading import load_settings

FIRST = parse_hour("2024-01-03T00")


def measure(stations: int, folder: str) -> str:
    """After enough cycles that the page scores as many as it ever will."""
    large = stations > 1000
    days = 2 if large else 12
    config = write_simulated_site(folder, stations=stations, days=days + 2, netcdf=large)
    last = FIRST + 24 * days
    with open_site(load_settings(config)) as site:
        list(run_cycles(site, FIRST, last - 12))
        started = time.process_time()
        list(run_cycles(site, last, last))
        cycle, pages = time.process_time() - started, []
        for _ in range(3):
            started = time.process_time()
            location = publish_report(site, last, simulated=True)
            pages.append(time.process_time() - started)
    megabytes = Path(location).stat().st_size / 1e6
    return f"{stations:>8,} {megabytes:>9.2f} {min(pages):>10.2f} {cycle:>11.2f} {min(pages) / cycle:>12.2f}"


def main() -> None:
    print("stations   page MB page CPU s cycle CPU s page / cycle")
    for stations in map(int, sys.argv[1:] or ["68", "10000"]):
        with tempfile.TemporaryDirectory() as folder:
            print(measure(stations, folder), flush=True)


if __name__ == "__main__":
    main()
