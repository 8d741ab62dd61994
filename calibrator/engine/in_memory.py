"""`calibrate`: a backtest from xarray to xarray."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time
from calibrator.core.text import some_quoted
from calibrator.engine.backtesting import chosen_origins, forecast_batches, nothing_covered, period
from calibrator.engine.inputs import load_all_inputs
from calibrator.engine.sources import Feed, Feeds
from calibrator.ingest.observations import observations_in
from calibrator.ingest.parcels import Parcel, Run
from calibrator.ingest.runs import runs_in
from calibrator.ingest.stations import stations_in
from calibrator.site.loading import Keys, choice_keys, settings_with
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
    names = {re.sub(r"[^A-Za-z0-9_-]+", "-", str(key)).strip("_-")[:64]: one for key, one in named.items()}
    leading, *others = names
    cycle = {"step_hours": step_hours, "horizon_hours": horizon_hours, "members": members, "hours": cycle_hours}
    given: dict[Keys, Any] = {
        **{(table, "source"): f"memory://{table}" for table in ("stations", "observations", "forecasts")},
        **{("forecasts", "also", name, "source"): f"memory://forecasts/{name}" for name in others},
        **{("cycle", key): value for key, value in cycle.items()},
        **choice_keys([model], variable),
        ("forecasts", "name"): leading,
    }
    predictors = [predictors] if isinstance(predictors, str) else predictors
    settings = settings_with(None, given, latency_hours=latency_hours, predictors=predictors)
    if len(settings.forecasts.by_model) != len(named) or settings.observations.also:
        raise SettingsError("the weather models' names must differ, and the environment may name no further source")
    listed, variables = stations_in(stations), settings.cycle.targets
    datasets = {name.lower(): dataset for name, dataset in names.items()}

    def runs(key: str) -> Feed[Run]:
        name, source = settings.forecasts.title(key), settings.forecasts.by_model[key]
        title = f"the dataset {name!r}" if others else "the dataset of forecasts"
        return Feed(title, lambda *_: runs_in(datasets[name.lower()], source, listed, variables, title))

    title = "the observations"
    reading = observations_in(observations, listed, variables, title, settings.observations)
    if not (ids := reading.content[0].get_index("station")).isin(listed.get_index("station")).any():
        raise InputError(f"{title}: none of their stations ({some_quoted(ids)}) is among the stations; check the ids")
    measured = Feed(title, lambda *_: [Parcel(title, None, lambda: reading)])
    feeds = Feeds({key: runs(key) for key in settings.forecasts.by_model}, {"": measured})
    first, last = period(start, end)
    [inputs] = load_all_inputs(settings, last, listed, feeds)
    batches = forecast_batches(inputs, *chosen_origins(inputs, cycle_hours, first, last))
    if not (cycles := [one for batch in batches for own in batch.values() for one in own]):
        raise nothing_covered(settings)
    return xr.decode_cf(joined(cycles), decode_timedelta=True)
