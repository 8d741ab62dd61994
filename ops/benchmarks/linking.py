"""The scenarios of the models that `linked` serves, on the real forecasts and observations of Hebei.

    .venv/bin/python ops/benchmarks/linking.py [DATA] [--models emos,dgop]

After the first 30 days: the mean change from hour to hour, and how often the members' central 90% holds what was
observed. A perfect ensemble of n members reaches 0.9 n / (n + 1).
"""

import argparse
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.arrays import Array
from calibrator.engine.backtesting import chosen_origins, forecast_batches
from calibrator.engine.inputs import Inputs, load_inputs
from calibrator.site.loading import choice_keys, settings_with, source_keys

CASES = {"one block": (100, False), "blocks of 3": (3, False), "a third unobserved": (100, True)}
AVERAGED = {"station's hour": (), "station's day": (1,), "network's hour": (2,), "network's day": (1, 2)}


def inputs_of(folder: Path, observations: Path, models: list[str], block_size: int) -> Inputs:
    sources = source_keys([folder / "forecasts.nc"], observations, folder / "stations.csv")
    return load_inputs(settings_with(None, sources | choice_keys(models, None) | {("cycle", "block_size"): block_size}))


def scores(members: Array, observed: Array) -> dict[str, float]:
    """From (cycle, lead, station, member) and (cycle, lead, station)."""
    both = np.ma.masked_invalid(np.concatenate([observed[..., None], members], axis=-1))
    both[both.mask.any(axis=-1)] = np.ma.masked
    ramps = np.abs(np.diff(both, axis=1))
    found = {"ramp": ramps[..., 1:].mean(), "observed": ramps[..., 0].mean()}
    for name, axes in AVERAGED.items():
        means = np.ma.compress_rows(both.mean(axis=axes).reshape(-1, both.shape[-1]))
        lower, upper = np.quantile(means[:, 1:], [0.05, 0.95], axis=1, method="hazen")
        found[name] = np.mean((lower <= means[:, 0]) & (means[:, 0] <= upper))
    return found


def measure(inputs: Inputs, truth: Inputs) -> pd.DataFrame:
    origins, _ = chosen_origins(inputs, None, None, None)
    cycles: dict[str, list[Array]] = defaultdict(list)
    for batch in forecast_batches(inputs, origins, origins[30:]):
        for name, own in batch.items():
            cycles[name] += [cycle.wind_speed_member.values[0] for cycle in own]
    observed = np.array([truth.measured(origin, origin + 24) for origin in origins[30:]])
    return pd.DataFrame({name: scores(np.array(own), observed) for name, own in cycles.items()}).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--models", default="emos,dgop")
    arguments = parser.parse_args()
    folder, models = arguments.data / "hebei", arguments.models.split(",")
    with TemporaryDirectory() as scratch:
        whole, fewer = folder / "observations.nc", Path(scratch, "observations.nc")
        readings = xr.load_dataset(whole)
        readings.drop_sel(station=readings.station.values[1::3]).to_netcdf(fewer)
        truth = inputs_of(folder, whole, models, 100)
        tables = {
            case: measure(inputs_of(folder, fewer if hidden else whole, models, size), truth)
            for case, (size, hidden) in CASES.items()
        }
    print(pd.concat(tables).to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
