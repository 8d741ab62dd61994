"""Model runs: GRIB, GrADS, NetCDF and Zarr in, hourly 10 m wind at the stations out."""

from calibrator.ingest.runs.remote import wait_for_run
from calibrator.ingest.runs.settings import ForecastSettings
from calibrator.ingest.runs.sources import find_runs
from calibrator.ingest.runs.static import read_static

__all__ = ["ForecastSettings", "find_runs", "read_static", "wait_for_run"]
