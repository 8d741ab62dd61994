"""A portfolio's power from the newest published cycle, with xarray and windpowerlib and nothing of calibrator's.

    python ops/examples/portfolio_power.py demo/published/adaptive.zarr S001 S002 S003

Each station named stands for a farm of ten turbines. Their curve comes with windpowerlib, so nothing is downloaded.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr
from windpowerlib import WindTurbine, power_output, wind_speed

TURBINE = WindTurbine(turbine_type="E-126/4200", hub_height=135)
TURBINES_PER_FARM = 10
ROUGHNESS = 0.1  # m
LEVELS = [0.1, 0.5, 0.9]


def portfolio_megawatts(scenarios: xr.DataArray) -> xr.DataArray:
    """By hour and scenario. An hour in which any farm lacks a forecast is NaN, not a smaller total."""
    at_hub = wind_speed.logarithmic_profile(scenarios.values, 10, TURBINE.hub_height, ROUGHNESS)
    watts = power_output.power_curve(at_hub, TURBINE.power_curve["wind_speed"], TURBINE.power_curve["value"])
    return scenarios.copy(data=TURBINES_PER_FARM * watts / 1e6).sum("station", skipna=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("stations", nargs="+")
    arguments = parser.parse_args()

    cycle = xr.open_zarr(arguments.store, chunks=None).isel(init_time=-1)
    if absent := sorted(set(arguments.stations) - set(cycle.station.values)):
        parser.error(f"the store has no station {', '.join(absent)}")
    power = portfolio_megawatts(cycle.wind_speed_member.sel(station=arguments.stations))

    # Quantiles come last. Those of single farms or hours do not add up.
    hourly = np.quantile(power.transpose("lead_time", "ensemble_member"), LEVELS, axis=1, method="hazen")
    energy = np.quantile(power.sum("lead_time", skipna=False), LEVELS, method="hazen")
    table = pd.DataFrame(hourly.T, cycle.valid_time.values, [f"{level:.0%}" for level in LEVELS])
    print("Power in MW by UTC hour. Hub-height wind is extrapolated from 10 m, and power skill is not verified.")
    print(table.to_string(float_format="{:.2f}".format))
    print("Energy in MWh:", ", ".join(f"{value:.1f} ({level})" for value, level in zip(energy, table, strict=True)))


if __name__ == "__main__":
    main()
