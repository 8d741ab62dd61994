"""A portfolio's power from the newest published cycle, with xarray and nothing of calibrator's.

python ops/examples/portfolio_power.py demo/published/adaptive_power.zarr [FARM ...]
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

LEVELS = [0.1, 0.5, 0.9]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("farms", nargs="*", help="by default, all")
    arguments = parser.parse_args()

    cycle = xr.open_zarr(arguments.store, chunks=None, decode_timedelta=True).isel(init_time=-1)
    if "power_member" not in cycle:
        parser.error("this is not a power store; give <model>_power.zarr")
    if absent := sorted(set(arguments.farms) - set(cycle.station.values)):
        parser.error(f"the store has no farm {', '.join(absent)}")
    # An hour in which any farm lacks a forecast is NaN, not a smaller total.
    power = cycle.power_member.sel(station=arguments.farms or cycle.station).sum("station", skipna=False)
    step_hours = cycle.lead_time.values[0] / np.timedelta64(1, "h")

    # Quantiles come last. Those of single farms or hours do not add up.
    hourly = np.quantile(power.transpose("lead_time", "ensemble_member"), LEVELS, axis=1, method="hazen")
    energy = np.quantile(step_hours * power.sum("lead_time", skipna=False), LEVELS, method="hazen")
    table = pd.DataFrame(hourly.T, cycle.valid_time.values, [f"{level:.0%}" for level in LEVELS])
    print("Power in MW, by the UTC hour in which it ends")
    print(table.to_string(float_format="{:.2f}".format))
    print("Energy in MWh:", ", ".join(f"{value:.1f} ({level})" for value, level in zip(energy, table, strict=True)))


if __name__ == "__main__":
    main()
