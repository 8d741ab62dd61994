"""Starting a site: a commented site file, or a whole simulated site."""

import tempfile
from contextlib import closing
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from calibrator.core.errors import SettingsError
from calibrator.ingest.files import read_bytes
from calibrator.simulate.eta import write_eta_runs
from calibrator.simulate.inmet import write_inmet_files
from calibrator.simulate.site import SimulatedSite, simulate_site
from calibrator.simulate.variables import with_farms
from calibrator.site.loading import Config
from calibrator.store.folder import Folder, open_folder

SITE_FILE = "site.toml"
SIMULATED_HEADING = "# A simulated site. Its scores are never evidence of skill."
SIMULATED_SITE = """{heading}

[stations]
source = "stations.csv"

[forecasts]
source = "{forecasts}"
latency_hours = 7
max_lead_hours = {lead_hours}

[observations]
source = "{observations}"
{farms}
[cycle]
hours = [0, 12]
models = ["adaptive", "dgop"]
{power}
[storage]
archive = "archive"
publish = "published"
"""
METERS = '\n[observations.also.farms]\nsource = "farms.csv"\n'
POWER = 'variables = ["wind_speed", "power"]\nmodels_for.power = ["adaptive"]\n'
FIELD_TABLE = '\n[field]\nmodels = ["adaptive"]\n'


def write_site_file(folder: str | Path) -> str:
    """Write a commented `site.toml`, and return its location. One that exists is never replaced."""
    target = open_folder(folder)
    if target.exists(SITE_FILE):
        raise SettingsError(f"{target.name}/{SITE_FILE} exists already; edit it, or choose another folder")
    return _write(target, {SITE_FILE: files(__package__).joinpath("site_template.toml").read_bytes()})


def write_simulated_site(
    folder: str | Path,
    *,
    stations: int = 68,
    days: int = 20,
    lead_hours: int = 60,
    seed: int = 0,
    netcdf: bool = False,
    farms: int = 0,
) -> str:
    """Write a simulated site into a new or empty folder, and return the location of its site file.

    Runs start daily from 2024-01-01T12. They are Eta-like GRIB2 beside INMET-like files or, with `netcdf`, NetCDF at
    the stations. With `farms`, it forecasts their power too.
    """
    target = open_folder(folder, durable=False)
    if target.names(""):
        raise SettingsError(f"{target.name} is not empty; choose a new folder for the simulated site")
    site = simulate_site(stations=stations, days=days, lead_hours=lead_hours, seed=seed)
    site = with_farms(site, farms) if farms > 0 else site
    with tempfile.TemporaryDirectory() as scratch:
        text = _write_sources(site, Path(scratch), netcdf)
        written = (path for path in Path(scratch).rglob("*") if path.is_file())
        objects = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in written}
    return _write(target, objects | {SITE_FILE: text.encode()})


def is_simulated(config: Config | None) -> bool:
    """Whether this is the location of a simulated site's file."""
    return isinstance(config, str | Path) and read_bytes(str(config)).startswith(SIMULATED_HEADING.encode())


def _write_sources(site: SimulatedSite, folder: Path, netcdf: bool) -> str:
    if has_farms := "power" in site.observations:
        metered = site.observations.power.dropna("station", how="all").rename("power (MW)")
        metered.to_dataframe().to_csv(folder / "farms.csv")
        site = replace(site, observations=site.observations.drop_vars("power"))
    if netcdf:
        forecasts, observations, _ = (path.name for path in site.save(folder))
    else:
        site.stations.to_dataframe().to_csv(folder / "stations.csv")
        forecasts, observations = write_eta_runs(site, folder / "eta").removeprefix(f"{folder}/"), "inmet.zip"
        write_inmet_files(site, folder / observations)
    lead_hours = int(site.forecasts.lead_time[-1])
    text = SIMULATED_SITE.format(
        heading=SIMULATED_HEADING,
        forecasts=forecasts,
        observations=observations,
        lead_hours=lead_hours,
        farms=METERS * has_farms,
        power=POWER * has_farms,
    )
    return text if netcdf else text + FIELD_TABLE


def _write(target: Folder, objects: dict[str, bytes]) -> str:
    with closing(target):
        target.write(objects)
    return f"{target.name}/{SITE_FILE}"
