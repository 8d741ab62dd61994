"""A simulated site's observations in the form of INMET's yearly files."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.simulate.site import SimulatedSite

COLUMNS = {
    "temperature": "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C)",
    "wind_direction": "VENTO, DIREÇÃO HORARIA (gr) (° (gr))",
    "wind_gust": "VENTO, RAJADA MAXIMA (m/s)",
    "wind_speed": "VENTO, VELOCIDADE HORARIA (m/s)",
}


def write_inmet_files(site: SimulatedSite, path: str | Path) -> None:
    """A zip with a file for each station and year. Names and headers say SIMULATED; most columns are left out."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for _, year in site.observations.dropna("station", how="all", subset=["wind_speed"]).groupby("time.year"):
            times = pd.DatetimeIndex(year.time.values)
            stamps = list(times.strftime("%Y/%m/%d;%H%M UTC"))
            for station in map(str, year.station.values):
                name = f"INMET_SE_MG_{station}_SIMULATED_{times[0]:%d-%m-%Y}_A_{times[-1]:%d-%m-%Y}.CSV"
                lines = _head(site.stations.sel(station=station)) + _rows(stamps, year.sel(station=station))
                # ZipInfo's fixed date makes the same site give the same bytes.
                archive.writestr(zipfile.ZipInfo(name), "\n".join([*lines, ""]).encode("latin-1"), zipfile.ZIP_DEFLATED)


def _head(station: xr.Dataset) -> list[str]:
    details = {
        "REGIAO": "SE",
        "UF": "MG",
        "ESTACAO": f"SIMULATED {station.station.item()} (NOT INMET DATA)",
        "CODIGO (WMO)": station.station.item(),
        "LATITUDE": _number(station.latitude.item()),
        "LONGITUDE": _number(station.longitude.item()),
        "ALTITUDE": _number(station.elevation.item()),
        "DATA DE FUNDACAO": "01/01/00",
    }
    return [
        *(f"{key}:;{value}" for key, value in details.items()),
        ";".join(["Data", "Hora UTC", *COLUMNS.values(), ""]),
    ]


def _rows(stamps: list[str], wind: xr.Dataset) -> list[str]:
    columns = [map(_number, wind[name].values.tolist()) if name in wind else [""] * len(stamps) for name in COLUMNS]
    return [";".join([*cells, ""]) for cells in zip(stamps, *columns, strict=True)]


def _number(value: float) -> str:
    """With a decimal comma and no zero before it: `,2`."""
    return "" if np.isnan(value) else f"{value:.6g}".replace(".", ",").removeprefix("0") or "0"
