"""180 days of twice-daily cycles of wind and power on Minas Gerais, through Prefect and Dask, as the inputs misbehave.

There are two weather models and eight farms, all simulated. A tenth of each model's runs never come, nor any of the
leading one for five days in April. Each day a fifth of the stations report up to 60 hours late. Eight stations join in
the course of it, and each week five are off the list.
"""

import gc
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import measured, minas_gerais
from scipy.special import expit

from calibrator.core.hours import format_hour, parse_hour, to_hours
from calibrator.ingest.observations import read_observations
from calibrator.store.schema import Quality
from flows.prefect_server import prefect_server
from harness.site_files import write_toml

STORES = {"adaptive": "wind_speed", "dgop": "wind_speed", "adaptive_power": "power"}
ORIGINS = parse_hour("2024-01-02T00") + 12 * np.arange(360)
FARMS, CAPACITY = 8, 50.0


def with_farms(stations: pd.DataFrame, observations: xr.Dataset) -> tuple[pd.DataFrame, xr.Dataset]:
    """The windiest stations' readings are put through a power curve."""
    usual = observations.wind_speed.mean("time")
    farms = usual.to_series().nlargest(FARMS).index
    speed = (7.5 * observations.wind_speed / usual).where(observations.station.isin(farms))
    power = (CAPACITY * (1.06 * expit((speed - 8) / 1.4) - 0.04).clip(0, 1)).assign_attrs(units="MW")
    capacity = np.where(stations.station.isin(farms), CAPACITY, np.nan)
    return stations.assign(capacity=capacity), observations.assign(power=power)


def lay_out(folder: Path, data: Path) -> Path:
    leading = xr.load_dataset(data / "forecasts.nc", decode_timedelta=False).drop_encoding()
    random = np.random.default_rng(0)
    second = leading.sel(lead_time=slice(12, 132, 3))  # it starts 12 hours later, and has longer steps
    second = second.assign_coords(init_time=second.init_time + pd.Timedelta(hours=12), lead_time=second.lead_time - 12)
    second["lead_time"].attrs = leading.lead_time.attrs
    second["wind_speed"].values = second.wind_speed.values * random.lognormal(0.2, 0.2, second.wind_speed.shape)
    for name, runs in (("forecasts", leading), ("second", second)):
        kept = random.random(runs.sizes["init_time"]) > 0.1
        kept[0], kept[100:105] = True, runs is second
        runs.isel(init_time=kept).to_netcdf(folder / f"{name}.nc")
        print(f"{name}: {(~kept).sum()} of {len(kept)} runs are dropped")
    tables = {
        "stations": {"source": "stations.csv"},
        "forecasts": {"source": "forecasts.nc", "latency_hours": 7},
        "forecasts.also.second": {"source": "second.nc", "latency_hours": 5},
        "observations": {"source": "observations.nc"},
        "cycle": {
            "variables": ["wind_speed", "power"],
            "models": ["adaptive", "dgop"],
            "models_for.power": ["adaptive"],
        },
        "storage": {"keep_days": 60},
    }
    return write_toml(folder / "site.toml", tables)


def deliver(folder: Path, stations: pd.DataFrame, observations: xr.Dataset, origin: int) -> None:
    """The station list and the last week's observations, as they stand at the origin."""
    day = int(origin - ORIGINS[0]) // 24
    joined = stations.iloc[: min(60 + day // 20, len(stations))]
    joined.drop(joined.sample(5, random_state=day // 7).index).to_csv(folder / "stations.csv", index=False)
    random, count = np.random.default_rng(day), observations.sizes["station"]
    delays = random.integers(1, 61, count) * (random.random(count) < 0.2)
    week = observations.sel(time=slice(format_hour(origin - 168), format_hour(origin)))
    arrived = xr.DataArray(to_hours(week.time.values)[:, None] + delays <= origin, dims=("time", "station"))
    (folder / "observations.nc").unlink(missing_ok=True)
    week.where(arrived).to_netcdf(folder / "observations.nc")


def main() -> None:
    data = minas_gerais(__doc__)
    logging.getLogger("calibrator").setLevel(logging.ERROR)
    stations = pd.read_csv(data / "stations.csv", dtype=str)
    observations = xr.merge(
        read_observations(str(data / "inmet_2024H1.zip")).content, join="outer", compat="no_conflicts"
    )
    stations, observations = with_farms(stations, observations)
    costs = []
    with tempfile.TemporaryDirectory() as scratch, prefect_server(None):
        from flows.pipeline import cycle_flow

        logging.getLogger("prefect").setLevel(logging.ERROR)
        config = lay_out(Path(scratch), data)
        for origin in ORIGINS:
            deliver(config.parent, stations, observations, origin)
            gc.collect()
            with measured() as cost:
                cycle_flow(str(config), format_hour(origin))
            costs.append(vars(cost))
        for name, variable in STORES.items():
            store = xr.open_zarr(config.parent / "published" / f"{name}.zarr")
            flags = store.quality_flag.values
            whole = np.array_equal(store[f"{variable}_median"].isnull(), flags & Quality.NO_FORECAST.value > 0)
            published = np.isin(ORIGINS, to_hours(store.init_time.values)).sum()
            shares = {flag.name: f"{(flags & flag.value > 0).mean():.1%}" for flag in Quality}
            print(f"{name}: {published} of {len(ORIGINS)} cycles; NaN only where flagged: {whole}; {shares}")
    table = pd.DataFrame(costs).groupby(np.arange(len(costs)) // 60 * 30 + 1).median().rename_axis("from day")
    print("Medians per cycle; memory includes the Prefect server:", table.round(3), sep="\n")
    print("last 30 days / days 31 to 60:", (table.iloc[-1] / table.iloc[1]).round(2).to_dict())


if __name__ == "__main__":
    main()
