"""`adaptive` beside `emos` away from what it was developed on: at stations left out, and on simulated sites.

    .venv/bin/python ops/benchmarks/skill_elsewhere.py [DATA]

Every figure comes from a whole backtest. A station is left out by removing its observations, which makes it a site
that `adaptive` kriges and that `emos` forecasts by its fit to all the other stations.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from skill import PERIODS, WARM_UP_DAYS, published, scores, show
from threadpoolctl import threadpool_limits

from calibrator.engine.backtesting import backtest
from calibrator.simulate.contrasts import CONTRASTS
from calibrator.site.loading import settings_from_files

MODELS = ("adaptive", "emos")


def leave_one_out(folder: Path, scratch: Path) -> None:
    observations = xr.load_dataset(folder / "observations.nc")
    settings = settings_from_files(folder / "forecasts.nc", scratch / "others.nc", folder / "stations.csv")
    left_out = {name: [] for name in MODELS}
    for station in observations.station.values[observations.wind_speed.notnull().any("time")]:
        observations.drop_sel(station=station).to_netcdf(scratch / "others.nc")
        for name, location in backtest(settings, scratch / "out", models=MODELS).stores.items():
            store, quantiles, observed = published(location, folder)
            at = store.station.values.tolist().index(station)
            left_out[name].append((quantiles[:, :, at], observed[:, :, at]))
    joined = {name: [np.stack(part, 2) for part in zip(*own, strict=True)] for name, own in left_out.items()}
    for title, days in PERIODS.items():
        show(
            f"Each station left out; days: {title}", {name: scores(q[days], y[days]) for name, (q, y) in joined.items()}
        )


def simulated_sites(scratch: Path) -> None:
    rows = {}
    for title, simulate in CONTRASTS.items():
        folder = scratch / title
        folder.mkdir()
        settings = settings_from_files(*simulate(10, 120, 7).save(folder))
        crps = {}
        for name, location in backtest(settings, folder / "out", models=MODELS).stores.items():
            _, quantiles, observed = published(location, folder)
            crps[name] = scores(quantiles[WARM_UP_DAYS:], observed[WARM_UP_DAYS:])["crps"]
        rows[title] = crps | {"ratio": crps["adaptive"] / crps["emos"]}
    show("CRPS on simulated sites (no evidence of skill)", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        simulated_sites(Path(scratch))
        leave_one_out(data / "hebei", Path(scratch))
