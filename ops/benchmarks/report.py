"""What a cycle's page costs: beside the cycle on a simulated site, and as a network of made-up stores grows.

    .venv/bin/python ops/benchmarks/report.py [STATIONS ...]

By default the networks have 10,000 and 100,000 stations.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.hours import format_hour, parse_hour
from calibrator.engine.inputs import to_sites
from calibrator.operation.cycle import run_cycles
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import Site, open_site
from calibrator.report.publishing import publish_report
from calibrator.site.loading import load_settings
from calibrator.store.archive import OBSERVATIONS
from calibrator.store.schema import LEVELS, Heading, station_cycle

FIRST = parse_hour("2024-01-03T00")
LAST = FIRST + 24 * 12  # by when the page scores as many cycles as it ever will


def page_cost(site: Site) -> tuple[float, str]:
    """The least CPU time of two, and a row of the table."""
    seconds = []
    for _ in range(2):
        started = time.process_time()
        location = publish_report(site, LAST, simulated=True)
        seconds.append(time.process_time() - started)
    tracemalloc.start()
    publish_report(site, LAST, simulated=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    stations, size = site.listed.stations.sizes["station"], Path(location).stat().st_size
    return min(seconds), f"{stations:>8,} {size / 1e6:>8.2f} {peak / 1e6:>8.0f} {min(seconds):>6.2f}"


def beside_its_cycle(folder: str) -> str:
    with open_site(load_settings(write_simulated_site(folder, stations=68, days=14))) as site:
        list(run_cycles(site, FIRST, LAST - 12))
        started = time.process_time()
        list(run_cycles(site, LAST, LAST))
        cycle = time.process_time() - started
        page, row = page_cost(site)
    return f"{row}  {page / cycle:.2f} of the cycle's"


def of_a_network(stations: int, folder: str) -> tuple[float, str]:
    """The list is in no order, so that every chunk of the stores has stations of every zone."""
    random = np.random.default_rng(0)
    settings = load_settings(write_simulated_site(folder, stations=4, days=3, netcdf=True))
    places = {"latitude": random.uniform(-30, 0, stations), "longitude": random.uniform(-65, -40, stations)}
    pd.DataFrame(places).rename("S{}".format).to_csv(settings.stations.source, index_label="station")
    with open_site(settings) as site:
        fill(site, random)
        return page_cost(site)


def fill(site: Site, random: np.random.Generator) -> None:
    """Random numbers in place of 18 days of observations and four cycles, which would take hours to forecast."""
    site.save_zones()
    for zone in site.zones:
        for day in range(LAST - 24 * 17, LAST + 1, 24):
            speed = random.uniform(0, 8, (24, len(zone.sites))).round(1).astype(np.float32)
            labels = {"time": day + np.arange(24), "station": zone.sites.ids}
            zone.archive.write(OBSERVATIONS, day, xr.Dataset({"wind_speed": (("time", "station"), speed)}, labels))
    site.archive.save_index()
    sites, cycle = to_sites(site.listed.stations), site.settings.cycle
    mean = random.uniform(1, 6, (len(cycle.leads), len(sites))).astype(np.float32)
    values = {
        "quantile": mean[..., None] * (2 * LEVELS).astype(np.float32),
        "member": mean[..., None] * random.uniform(0, 2, cycle.members).astype(np.float32),
        "mean": mean,
        "raw": mean,
        "zero": 0.1 / mean,
        "quality_flag": 0 * mean,
    }
    counts = dict.fromkeys(("hours", "used", "rejected", "stations_reporting", "stations"), 1)
    provenance = {"code_version": "", "runs": [format_hour(FIRST)], "observations": counts, "failures": []}
    for product in site.products:
        for origin in range(LAST - 36, LAST + 1, 12):
            heading = Heading(product.model_name, product.variable, origin, cycle.leads, provenance)
            site.stores[product.name].append([station_cycle(heading, sites, values)])


def main() -> None:
    print("stations  page MB  peak MB  CPU s")
    with tempfile.TemporaryDirectory() as folder:
        print(beside_its_cycle(folder), flush=True)
    seconds = []
    for stations in map(int, sys.argv[1:] or ["10000", "100000"]):
        with tempfile.TemporaryDirectory() as folder:
            page, row = of_a_network(stations, folder)
        seconds.append(page)
        print(f"{row}  {page / seconds[0]:.2f} of the first network's", flush=True)


if __name__ == "__main__":
    main()
