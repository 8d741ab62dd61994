"""What the page of power adds: the portfolio's total, and each farm's curve."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import convolve1d

from calibrator.core.arrays import Array
from calibrator.core.naming import Names
from calibrator.report.material import HUB_WIND, Material
from calibrator.report.series import FAN_LEVELS, fan, spread_out
from calibrator.verify.datasets import Observed
from calibrator.verify.rules import INTERVAL_LEVELS

CURVE_STEP = 1.0  # m/s
CURVE_BINS = 32
LENT_FORECASTS = 2  # by each bin to its neighbours, which steadies the curve where the wind is rare
MOST_READINGS = 100_000  # over all farms


@dataclass(frozen=True)
class Portfolio:
    """The farms that the model forecasts in this cycle. A total is known only where all of them are."""

    farms: int
    capacity: float  # MW
    quantiles: Array  # (hour, level), at the fans' hours and levels
    observed: Array  # (hour,), held back or not
    energy: Array  # MWh over the cycle, at `INTERVAL_LEVELS`; NaN unless the forecast has every hour


def portfolio(material: Material, model: str) -> Portfolio:
    """Quantiles do not add up, so these come from the scenarios' totals."""
    names = Names.of(material.variable)
    members = material.with_past(model, [names.member])[names.member]
    members = members.isel(station=members[-1].notnull().any(["lead_time", "ensemble_member"]).values)
    totals = members.sum("station", skipna=False, min_count=1).expand_dims(station=["total"], axis=2)
    # The scenarios are a distribution's quantiles at (i − ½) / n, and Hazen's rule puts them back there.
    quantiles = totals.quantile(FAN_LEVELS, "ensemble_member", method="hazen", skipna=False)
    hourly = material.hours[-1] - material.origin == totals.sizes["lead_time"]
    energy = np.quantile(totals.values[-1, :, 0].sum(axis=0), INTERVAL_LEVELS, method="hazen")
    readings = Observed(material.observations.measured, members.get_index("station"), material.variable)
    return Portfolio(
        members.sizes["station"],
        float(members.capacity.sum()),
        fan(quantiles.to_dataset(name=names.quantile), material.variable, material.origin, material.hours)[0][:, 0],
        readings.at(material.hours).sum(axis=1),
        energy if hourly else np.full_like(energy, np.nan),
    )


def curves(material: Material, model: str) -> Array:
    """(farm, bin, level): the mean of the published `INTERVAL_LEVELS` in each bin of the forecast wind."""
    name = Names.of(material.variable).quantile
    cycles = material.with_past(model, [HUB_WIND, name])
    wind, quantiles = cycles[HUB_WIND].values, cycles[name].sel(quantile=INTERVAL_LEVELS, method="nearest").values
    known = (wind < CURVE_STEP * CURVE_BINS) & np.isfinite(quantiles[..., 0])
    cells = np.nonzero(known)[2] * CURVE_BINS + (wind[known] / CURVE_STEP).astype(int)
    size = wind.shape[2] * CURVE_BINS
    sums = np.column_stack([np.bincount(cells, level, size) for level in quantiles[known].T])
    sums = sums.reshape(-1, CURVE_BINS, len(INTERVAL_LEVELS))
    counts = np.bincount(cells, minlength=size).reshape(-1, CURVE_BINS, 1).astype(float)
    lent = np.minimum(1, LENT_FORECASTS / np.maximum(counts, 1))
    total, weight = (own + convolve1d(lent * own, [1, 0, 1], axis=1, mode="constant") for own in (sums, counts))
    return np.asarray(total / np.where(counts, weight, np.nan))


def readings_by_wind(material: Material) -> tuple[Array, Array, Array]:
    """(hour, farm), up to the origin: the newest forecast of the wind, and the readings accepted and rejected."""
    cycles: xr.Dataset = material.with_past(next(iter(material.current)), [HUB_WIND])
    valid = (cycles.init_time.values[:, None] + cycles.lead_time.values).ravel()[::-1]
    hours, newest = np.unique(valid, return_index=True)
    rows = np.flatnonzero(hours <= material.origin)
    rows = rows[spread_out(len(rows), max(1, MOST_READINGS // cycles.sizes["station"]))]
    wind = cycles[HUB_WIND].values.reshape(len(valid), -1)[::-1][newest[rows]]
    return wind, *material.readings(hours[rows])
