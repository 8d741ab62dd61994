"""Reading a source of the made-up wind, and checking the result."""

import numpy as np

from calibrator.core.variables import lookup
from calibrator.ingest.runs import ForecastSettings, find_runs
from tests.ingest.runs.made_up import STATIONS, speeds, wind


def find(source, start=None, end=None, **settings):
    return find_runs(ForecastSettings(source=str(source), **settings), STATIONS, start, end)


def read(source, stations=STATIONS, region=None, variables=("wind_speed",), **settings):
    """The reading of a source that holds one run."""
    settings = ForecastSettings(source=str(source), **settings)
    (parcel,) = find_runs(settings, stations, None, None, region, [lookup(name) for name in variables])
    return parcel.read()


def at_stations(reading):
    (run,) = reading.content
    return run.stations.isel(ensemble_member=0)


def assert_right(reading, leads=(0,), stations=STATIONS, tolerance=0.005):
    run = at_stations(reading).sel(lead_time=list(leads), station=stations.station.values)
    true = np.array([wind(stations.latitude.values, stations.longitude.values, lead) for lead in leads])
    np.testing.assert_allclose(run.wind_speed, speeds(leads, stations), atol=tolerance)
    np.testing.assert_allclose(run.eastward_wind, true[:, 0], atol=tolerance)
    np.testing.assert_allclose(run.northward_wind, true[:, 1], atol=tolerance)
