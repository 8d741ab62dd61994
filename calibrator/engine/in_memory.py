"""`calibrate`: a backtest from xarray to xarray."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import Time
from calibrator.engine.backtesting import chosen_origins, forecast_batches, nothing_covered, period
from calibrator.engine.inputs import load_all_inputs
from calibrator.engine.sources import Feed, Feeds
from calibrator.ingest.observations import observations_in
from calibrator.ingest.parcels import Parcel, Run
from calibrator.ingest.runs import runs_in
from calibrator.ingest.stations import stations_in
from calibrator.site.loading import Keys, settings_with
from calibrator.store.schema import joined


def calibrate(
    forecasts: xr.Dataset | Mapping[str, xr.Dataset],
    observations: xr.Dataset | pd.DataFrame,
    stations: pd.DataFrame,
    *,
    variable: str = "wind_speed",
    model: str = "adaptive",
    predictors: Sequence[str] | None = None,
    latency_hours: int | None = None,
    step_hours: int | None = None,
    horizon_hours: int | None = None,
    members: int | None = None,
    start: Time | None = None,
    end: Time | None = None,
    cycle_hours: Sequence[int] | None = None,
) -> xr.Dataset:
    """What `backtest` would publish, as `xarray.open_zarr` would show it. No cycle knows anything after its origin.

    `forecasts` are by `init_time`, `lead_time`, `station` and perhaps `ensemble_member`, or on a grid; of several
    weather models, the first leads. `observations` are by `time` and `station`. `stations` has the columns of a
    station list.

    >>> forecast = calibrate({"ecmwf": ecmwf, "gfs": gfs}, metered, farms, variable="power")
    >>> forecast.power_quantile.isel(init_time=-1).sel(quantile=[0.05, 0.5, 0.95])
    """
    named = {"leading": forecasts} if isinstance(forecasts, xr.Dataset) else forecasts
    if not (isinstance(named, Mapping) and named and all(isinstance(one, xr.Dataset) for one in named.values())):
        raise InputError("forecasts: expected an xarray Dataset, or a dict of them by weather model")
    leading, *others = named
    cycle = {"step_hours": step_hours, "horizon_hours": horizon_hours, "members": members, "hours": cycle_hours}
    given: dict[Keys, Any] = {
        **{(table, "source"): f"memory://{table}" for table in ("stations", "observations", "forecasts")},
        **{("forecasts", "also", name, "source"): f"memory://forecasts/{name}" for name in others},
        **{("cycle", key): value for key, value in cycle.items()},
        ("forecasts", "name"): leading,
        ("cycle", "variables"): [variable],
        ("cycle", "models"): [model],
    }
    predictors = [predictors] if isinstance(predictors, str) else predictors
    settings = settings_with(None, given, latency_hours=latency_hours, predictors=predictors)
    listed, variables = stations_in(stations), settings.cycle.targets

    def runs(key: str) -> Feed[Run]:
        title = "the forecasts" + (f" {key or leading!r}" if others else "")
        source = settings.forecasts.by_model[key]
        return Feed(title, lambda *_: runs_in(named[key or leading], source, listed, variables, title))

    title = "the observations"
    measured = Parcel(title, None, lambda: observations_in(observations, listed, variables, title))
    feeds = Feeds({key: runs(key) for key in ("", *others)}, {"": Feed(title, lambda *_: [measured])})
    first, last = period(start, end)
    [inputs] = load_all_inputs(settings, last, listed, feeds)
    batches = forecast_batches(inputs, *chosen_origins(inputs, cycle_hours, first, last))
    if not (cycles := [one for batch in batches for own in batch.values() for one in own]):
        raise nothing_covered(settings)
    return xr.decode_cf(joined(cycles), decode_timedelta=True)
