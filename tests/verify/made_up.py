"""Published stores whose true distribution is known: max(0, N(centre, 1)), correlated over the hours."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import norm

from calibrator.core.hours import parse_hour, to_times
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND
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
    def __init__(self, cycles=20, stations=4, *, leads=24, every=24, members=20, wind=0.0):
        random = np.random.default_rng(0)
        self.ids = [f"S{number}" for number in range(stations)] if isinstance(stations, int) else list(stations)
        count, hours = len(self.ids), np.arange(every * cycles + leads)
        self.origins, self.leads, self.members = [START + every * cycle for cycle in range(cycles)], leads, members
        self.centre = wind + random.uniform(0.5, 3, count) + np.sin(hours / 4)[:, None]
        self.sites = Sites.at(self.ids, random.uniform(-22, -15, count), random.uniform(-50, -40, count))
        speed = np.maximum(self.centre + persistent(random, self.centre.shape), 0).astype(np.float32)
        speed[random.random(speed.shape) < 0.05] = np.nan
        self.observations = xr.Dataset(
            {"wind_speed": (("time", "station"), speed, {"units": "m s-1"})},
            {"time": to_times(START + hours), "station": self.ids},
        )

    def cycle(self, name, origin, *, spread=1.0, shift=0.0, coherent=True, failed=()):
        """As stored. With the defaults the forecast is the truth's own distribution."""
        true = self.centre[origin - START + 1 :][: self.leads]
        centre, random = true + shift, np.random.default_rng(origin)
        shape = (*centre.shape, self.members)
        draws = persistent(random, shape) if coherent else random.normal(size=shape)
        quantiles = np.maximum(centre[..., None] + spread * norm.ppf(LEVELS), 0)
        values = {
            "wind_speed_quantile": quantiles,
            "wind_speed_median": quantiles[..., 11],
            "wind_speed_member": np.maximum(centre[..., None] + spread * draws, 0),
            "wind_speed_mean": centre * norm.cdf(centre / spread) + spread * norm.pdf(centre / spread),
            "calm_probability": norm.cdf(-centre / spread),
        }
        for array in values.values():
            array[:, list(failed)] = np.nan
        values |= {"nwp_wind_speed": true + 1.5, "quality_flag": np.zeros(centre.shape)}
        return station_cycle(heading(name, origin, values, self.provenance(origin)), self.sites, by_part(values))

    def provenance(self, origin):
        count, day = len(self.ids), (origin - START) / 24
        return {
            "code_version": "0",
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
        return _append(location, name, [self.cycle(name, origin, **options) for origin in origins or self.origins])

    def publish_field(self, location, name="ideal"):
        """Of the last cycle. The median is a tenth of the lead, plus 1 m/s for each degree north of 22°S."""
        latitude, longitude = np.meshgrid(np.linspace(-22, -15, 8), np.linspace(-50, -40, 11), indexing="ij")
        median = np.arange(1, self.leads + 1)[:, None, None] / 10 + latitude + 22
        values = {"nwp_wind_speed": median + 1, "wind_speed_median": median, "wind_speed_margin_of_error": median / 4}
        return _append(
            location,
            f"{name}_field",
            [field_cycle(heading(name, self.origins[-1], values, {}), latitude, longitude, values)],
        )

    def save_observations(self, folder):
        self.observations.to_netcdf(folder / "observations.nc")
        return folder / "observations.nc"


def _append(location, name, cycles):
    folder = open_folder(location, durable=False)
    store = PublishedStore(folder, name)
    store.append(cycles)
    folder.close()
    return store.location


def heading(name, origin, values, provenance):
    return Heading(name, WIND, origin, range(1, len(values["wind_speed_median"]) + 1), provenance)


def by_part(values):
    return {name.removeprefix("wind_speed_"): array for name, array in values.items()}
