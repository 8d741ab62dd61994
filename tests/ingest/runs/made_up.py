"""A made-up wind and stations. The wind is linear in latitude and longitude, so bilinear interpolation is exact."""

import numpy as np
import xarray as xr

from calibrator.core.hours import parse_hour

START = parse_hour("2024-03-01T12")
LATITUDES, LONGITUDES = np.arange(-24.0, -15), np.arange(-48.0, -38)
NODES = np.meshgrid(LATITUDES, LONGITUDES, indexing="ij")


def places(**positions):
    latitude, longitude = np.array(list(positions.values()), dtype=float).T
    return xr.Dataset(
        {"latitude": ("station", latitude), "longitude": ("station", longitude)}, {"station": list(positions)}
    )


STATIONS = places(A=(-20.3, -43.6), B=(-17.25, -46.1), corner=(-16, -39))


def wind(latitude, longitude, lead=0):
    east, north = (longitude + 180) % 360 - 180 + 44, latitude + 20
    return 3 + 0.2 * east - 0.1 * north + 0.1 * lead, -2 + 0.05 * east + 0.3 * north


U, V = wind(*NODES)


def speeds(leads, stations=STATIONS):
    """(lead, station)"""
    return np.array([np.hypot(*wind(stations.latitude.values, stations.longitude.values, lead)) for lead in leads])
