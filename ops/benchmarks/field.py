"""A 24-hour field over Minas Gerais at 8 km, and with ten times the cells, from 68 simulated stations.

Timed from the archive's ten 11-day runs to the committed store, on two Dask workers.
"""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import Cost, apart, measured, one_cycle

from calibrator.core.hours import parse_hour
from calibrator.core.variables import WIND
from calibrator.engine.field import field_forecast, read_grids
from calibrator.engine.tasks import run_here
from calibrator.operation.learning import assemble, update
from calibrator.operation.new_site import write_simulated_site
from calibrator.operation.site import open_site
from calibrator.simulate.weather import Weather
from calibrator.site.loading import load_settings
from calibrator.site.settings import DaskSettings, Settings
from calibrator.store.archive import GRIDS
from calibrator.store.published import PublishedStore
from flows.cluster import dask_runner

ORIGIN = parse_hour("2024-01-14T12")
MODELS = ["adaptive", "dgop"]
SHAPES = [(112, 143), (354, 453)]
LEADS = np.arange(265)
REPEATS = 5


def archive_grids(settings: Settings, shape: tuple[int, int]) -> None:
    latitude, longitude = np.meshgrid(
        np.linspace(-23, -14.1, shape[0]), np.linspace(-51.1, -39.7, shape[1]), indexing="ij"
    )
    with open_site(settings) as site:
        for start in range(ORIGIN - 240, ORIGIN, 24):
            u, v = np.array(Weather().run(start, LEADS, latitude.ravel(), longitude.ravel()), dtype=np.float32)
            winds = {"wind_speed": np.hypot(u, v), "eastward_wind": u, "northward_wind": v}
            variables = {
                name: (("lead_time", "y", "x", "ensemble_member"), wind.reshape(-1, *shape, 1))
                for name, wind in winds.items()
            }
            places = {"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)}
            grid = xr.Dataset({**variables, **places, "interpolated": ("lead_time", 0.0 * LEADS)}, {"lead_time": LEADS})
            site.archive.write(GRIDS, start, grid)
        site.archive.save_index()


def time_field(settings: Settings, model: str) -> Cost:
    costs = []
    with dask_runner(DaskSettings(workers=2)) as runner, open_site(settings) as site:
        products = [product for product in site.products if product.name == model]
        tracks = update(
            site.zones[0], products, ORIGIN, assemble(site.zones[0], WIND, products, ORIGIN), runner
        ).tracks[model]
        for _ in range(REPEATS):
            store = PublishedStore(site.publish, "benchmark")
            with measured() as cost:
                cycle = field_forecast(read_grids(settings, site.archive, ORIGIN), tracks, runner, {})
                store.append([cycle])
            if cycle.wind_speed_median.isnull().any():
                raise SystemExit(f"the field of {model} is not whole")
            store.delete()
            costs.append(cost)
    return Cost(sorted(cost.seconds for cost in costs)[REPEATS // 2], max(cost.gigabytes for cost in costs))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        config = write_simulated_site(Path(scratch, "site"), days=14, lead_hours=264, netcdf=True)
        one_cycle(load_settings(config), ORIGIN, run_here)
        settings, before = load_settings(config, {"CALIBRATOR_FIELD__MODELS": str(MODELS)}), {}
        for shape in SHAPES:
            apart(archive_grids, settings, shape)
            for model in MODELS:
                cost = apart(time_field, settings, model)
                growth = f"; {cost.seconds / before[model]:.1f} times as long" if model in before else ""
                print(
                    f"{model}, {shape[0] * shape[1]:,} cells: {cost.seconds:.1f} s, {cost.gigabytes:.2f} GB{growth}",
                    flush=True,
                )
                before[model] = cost.seconds


if __name__ == "__main__":
    main()
