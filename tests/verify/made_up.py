"""Published stores whose true distribution is known: N(centre, 1) within the variable's bounds, correlated in time."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import norm

from calibrator.core.hours import parse_hour, to_times
from calibrator.core.naming import store_name
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, target
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LEVELS, Heading, field_cycle, station_cycle

START = parse_hour("2024-02-20T00")


def persistent(random, shape):
    """Standard normal, with a correlation of 0.8 from one row to the next."""
    shocks = random.normal(size=shape)
    shocks[1:] *= 0.6
    return lfilter([1], [1, -0.8], shocks, axis=0)


class World:
    """`wind` shifts the centres. A farm's capacity is 3.3 MW, and its forecast wind four times its centre."""

    def __init__(self, cycles=20, stations=4, *, leads=24, every=24, members=20, wind=0.0, variable=WIND.name, step=1):
        random = np.random.default_rng(0)
        self.ids = [f"S{number}" for number in range(stations)] if isinstance(stations, int) else list(stations)
        count, hours = len(self.ids), np.arange(every * cycles + leads)
        self.origins, self.leads, self.members = [START + every * cycle for cycle in range(cycles)], leads, members
        self.variable, self.step, self.settings = target(variable), step, {}
        self.bounds = (-np.inf if self.variable.zero_below is None else 0, 3.3 if variable == "power" else np.inf)
        self.centre = wind + random.uniform(0.5, 3, count) + np.sin(hours / 4)[:, None]
        places = random.uniform(-22, -15, count), random.uniform(-50, -40, count)
        self.sites = Sites.at(self.ids, *places, capacity=self.bounds[1])
        values = np.clip(self.centre + persistent(random, self.centre.shape), *self.bounds).astype(np.float32)
        values[random.random(values.shape) < 0.05] = np.nan
        self.truth = xr.DataArray(values, {"time": to_times(START + hours), "station": self.ids})
        if self.variable.is_sum and step > 1:  # half of a step's sum falls in its first hour, and half in its last
            ends = np.minimum(-(-hours // step) * step, hours[-1])
            values = values[ends] * np.where(hours % step < 2, np.float32(0.5), np.float32(0))[:, None]
        self.observations = (
            self.truth.copy(data=values).assign_attrs(units=self.variable.units).to_dataset(name=variable)
        )

    def cycle(self, name, origin, *, spread=1.0, shift=0.0, coherent=True, failed=()):
        """As stored. With the defaults the forecast is the truth's own distribution."""
        true = self.centre[origin - START + np.arange(self.step, self.leads + 1, self.step)]
        centre, random = true + shift, np.random.default_rng(origin)
        shape = (*centre.shape, self.members)
        draws = persistent(random, shape) if coherent else random.normal(size=shape)
        quantiles = np.clip(centre[..., None] + spread * norm.ppf(LEVELS), *self.bounds)
        low, high = ((np.clip(bound, -99, 99) - centre) / spread for bound in self.bounds)
        values = {
            "quantile": quantiles,
            "median": quantiles[..., 11],
            "member": np.clip(centre[..., None] + spread * draws, *self.bounds),
            "mean": centre + spread * (norm.pdf(low) + low * norm.cdf(low) - norm.pdf(high) + high * norm.sf(high)),
            **({} if self.variable.zero_below is None else {"zero": norm.cdf(low)}),
        }
        for array in values.values():
            array[:, list(failed)] = np.nan
        values |= {"nwp_hub_wind_speed": 4 * true.clip(0)} if self.variable.has_capacity else {"raw": true + 1.5}
        values["quality_flag"] = np.zeros(centre.shape)
        return station_cycle(self._heading(name, origin, self.provenance(origin)), self.sites, values)

    def provenance(self, origin):
        count, day = len(self.ids), (origin - START) / 24
        return {
            "code_version": "0",
            "settings": self.settings,
            "runs": ["2024-02-19T12"],
            "observations": {"hours": 24, "used": 1, "rejected": 0, "stations_reporting": count, "stations": count},
            "parameters": [{"block": block, "lambda": 0.4 + block / 10, "phi": 0.01 + day / 1e4} for block in range(3)],
            "failures": [],
        }

    def forecast(self, name="ideal", **options):
        """As a reader sees it."""
        cycles = [self.cycle(name, origin, **options) for origin in self.origins]
        whole = xr.concat(cycles, "init_time", data_vars="all", coords="minimal", compat="override", join="exact")
        return xr.decode_cf(whole, decode_timedelta=True)

    def publish(self, location, name="ideal", origins=None, **options):
        cycles = [self.cycle(name, origin, **options) for origin in origins or self.origins]
        return _append(location, store_name(name, self.variable), cycles)

    def publish_field(self, location, name="ideal"):
        """Of the last cycle. The median is a tenth of the lead, plus 1 m/s for each degree north of 22°S."""
        latitude, longitude = np.meshgrid(np.linspace(-22, -15, 8), np.linspace(-50, -40, 11), indexing="ij")
        median = np.arange(self.step, self.leads + 1, self.step)[:, None, None] / 10 + latitude + 22
        values = {"median": median, "margin_of_error": median / 4} | (
            {} if self.variable.stand_in else {"raw": median + 1}
        )
        return _append(
            location,
            f"{store_name(name, self.variable)}_field",
            [field_cycle(self._heading(name, self.origins[-1], {}), latitude, longitude, values)],
        )

    def save_observations(self, folder):
        self.observations.to_netcdf(folder / "observations.nc")
        return folder / "observations.nc"

    def _heading(self, name, origin, provenance):
        return Heading(name, self.variable, origin, range(self.step, self.leads + 1, self.step), provenance)


def _append(location, name, cycles):
    folder = open_folder(location, durable=False)
    store = PublishedStore(folder, name)
    store.append(cycles)
    folder.close()
    return store.location
