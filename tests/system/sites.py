"""A small simulated site whose data reach the present, and what an undisturbed run publishes from it."""

import xarray as xr

from calibrator.core.hours import format_hour
from calibrator.operation.cycle import run_cycles
from calibrator.operation.site import open_site
from calibrator.simulate.site import simulate_site
from calibrator.site.loading import load_settings
from calibrator.site.schedule import current_hour
from harness.site_files import storage_at, write_toml

MODEL = "emos"  # it learns, so a lost or repeated update would show, and it is quick to compile


class LiveSite:
    """Three blocks of stations. Its newest cycle fell two hours ago, so that no other comes due during a test."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "site.toml"
        self.newest = current_hour() - 2
        self.origins = [self.newest - 24, self.newest - 12, self.newest]
        first_run = self.newest - 7 - 24 * 7
        simulate_site(stations=9, days=8, start=format_hour(first_run), lead_hours=48).save(folder)
        self.tables = {
            "stations": {"source": str(folder / "stations.csv")},
            "forecasts": {
                "source": str(folder / "forecasts.nc"),
                "latency_hours": 7,
                "max_lead_hours": 48,
                "run_hours": [first_run % 24],
            },
            "observations": {"source": str(folder / "observations.nc")},
            "cycle": {
                "hours": sorted(origin % 24 for origin in self.origins[1:]),
                "models": [MODEL],
                "members": 4,
                "spin_up_days": 5,
                "block_size": 3,
            },
        }
        self.configure()

    def configure(self, **changes):
        """Change keys of the site file, in one step because a runner may be reading it."""
        for table, keys in changes.items():
            self.tables[table] = self.tables.get(table, {}) | keys
        write_toml(self.folder / "draft.toml", self.tables).replace(self.config)

    def publish_here(self, origin, environment):
        """Run a cycle in this process, with neither Prefect nor Dask."""
        with open_site(load_settings(self.config, environment)) as site:
            list(run_cycles(site, origin, origin))

    def undisturbed(self, origins):
        for origin in origins:
            self.publish_here(origin, storage_at(self.folder / "undisturbed"))
        return published(self.folder / "undisturbed")


def published(root, s3=None):
    """The store as a reader sees it."""
    options = {"storage_options": s3.options | {"skip_instance_cache": True}} if s3 else {}
    return xr.open_zarr(f"{root}/published/{MODEL}.zarr", chunks=None, decode_timedelta=True, **options).load()


def assert_same_forecasts(actual, expected):
    assert expected.wind_speed_quantile.notnull().all()
    xr.testing.assert_equal(actual.drop_vars("provenance"), expected.drop_vars("provenance"))
