"""Small simulated sites, and running cycles on them without Prefect."""

import hashlib
import json
from pathlib import Path

import xarray as xr

from calibrator.core.hours import parse_hour
from calibrator.operation.cycle import run_cycles
from calibrator.operation.site import open_site
from calibrator.simulate.eta import write_eta_runs
from calibrator.simulate.inmet import write_inmet_files
from calibrator.simulate.site import simulate_site
from calibrator.simulate.variables import with_gusts_and_temperature
from calibrator.site.loading import load_settings
from harness.site_files import write_toml


class SmallSite:
    """Runs start daily from 2024-01-01T12. Change `stations`, `forecasts` or `observations`, then `save`."""

    def __init__(self, folder, *, stations=6, days=9, lead_hours=60, **tables):
        self.folder = Path(folder)
        self.config = self.folder / "site.toml"
        simulated = simulate_site(stations=stations, days=days, lead_hours=lead_hours)
        self.stations, self.forecasts, self.observations = (
            simulated.stations,
            simulated.forecasts,
            simulated.observations,
        )
        self.tables = {
            "stations": {"source": "stations.csv"},
            "forecasts": {"source": "forecasts.nc", "latency_hours": 7, "max_lead_hours": lead_hours},
            "observations": {"source": "observations.nc"},
            "cycle": {"models": ["adaptive", "dgop"], "members": 10},
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        self.save()
        self.configure(**tables)

    def save(self):
        self.stations.to_dataframe().to_csv(self.folder / "stations.csv")
        for name in ("forecasts", "observations"):
            (self.folder / f"{name}.nc").unlink(missing_ok=True)
            getattr(self, name).to_netcdf(self.folder / f"{name}.nc")

    def configure(self, **tables):
        for name, keys in tables.items():
            self.tables[name] = self.tables.get(name, {}) | keys
        write_toml(self.config, self.tables)

    @property
    def settings(self):
        return load_settings(self.config)

    def run(self, first, last=None, **options):
        return run(self.settings, first, last, **options)

    def published(self, model="adaptive"):
        return load_store(f"{self.settings.storage.publish}/{model}.zarr")

    def stored(self):
        return {**contents(self.folder / "archive"), **contents(self.folder / "published")}


def write_mixed_site(folder, *, stations=4, days=5, **tables):
    """Wind, gust and temperature from INMET's files, and from two weather models: GRIB, and NetCDF in kelvin."""
    site = with_gusts_and_temperature(simulate_site(stations=stations, days=days, lead_hours=48))
    folder.mkdir(parents=True, exist_ok=True)
    site.stations.to_dataframe().to_csv(folder / "stations.csv")
    write_inmet_files(site, folder / "inmet.zip")
    kelvin = (site.forecasts.temperature + 275).assign_attrs(units="K")
    second = xr.Dataset({"wind_speed": 0.7 * site.forecasts.wind_speed + 1, "temperature": kelvin})
    second.isel(lead_time=slice(None, None, 3)).to_netcdf(folder / "global.nc")
    own = {
        "stations": {"source": "stations.csv"},
        "forecasts": {"source": write_eta_runs(site, folder / "eta", step_degrees=1), "latency_hours": 7},
        "forecasts.also.global": {"source": "global.nc", "latency_hours": 7},
        "observations": {"source": "inmet.zip"},
        "cycle": {"variables": ["wind_speed", "wind_gust", "temperature"], "members": 4},
    }
    own["forecasts"]["max_lead_hours"] = 48
    return write_toml(folder / "site.toml", {name: own.get(name, {}) | tables.get(name, {}) for name in own | tables})


def run(settings, first, last=None, **options):
    with open_site(settings) as site:
        return list(run_cycles(site, parse_hour(first), parse_hour(last or first), **options))


def load_store(location):
    options = (
        {"storage_options": {"use_listings_cache": False, "skip_instance_cache": True}}
        if "://" in str(location)
        else {}
    )
    return xr.open_zarr(location, chunks=None, **options).load()


def provenance(published, cycle=-1):
    return json.loads(str(published.provenance.values[cycle]))


def contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in Path(folder).rglob("*") if path.is_file()}
