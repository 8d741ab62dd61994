"""Made-up files, and what is read from them as plain data."""

import io
import zipfile

import numpy as np
import openpyxl
import xarray as xr

from calibrator.core.variables import target
from calibrator.ingest.observations import ObservationSettings, read_observations

LONG = """\
station,time,wind_speed
007,2024-03-02T00:00,1.5
007,2024-03-02T13:00,
007,2024-03-14T01:00,0
Viçosa,2024-03-02T00:00,12.25
NA,2024-03-14T01:00,3
"""
LONG_SPEEDS = {
    ("007", "2024-03-02T00"): 1.5,
    ("007", "2024-03-02T13"): None,
    ("007", "2024-03-14T01"): 0,
    ("Viçosa", "2024-03-02T00"): 12.25,
    ("NA", "2024-03-14T01"): 3,
}


def yearly(station="A901", speeds=(",2", "", "11,5"), day="2024/01/31"):
    head = f"REGIAO:;SE\nUF:;MG\nESTACAO:;MADE UP\nCODIGO (WMO):;{station}\nLATITUDE:;-20,5\nLONGITUDE:;-43,25\n"
    head += "ALTITUDE:;700\nDATA DE FUNDACAO:;01/02/03\nData;Hora UTC;TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);"
    head += "VENTO, DIREÇÃO HORARIA (gr) (° (gr));VENTO, RAJADA MAXIMA (m/s);VENTO, VELOCIDADE HORARIA (m/s);\n"
    rows = [f"{day};{hour:02d}00 UTC;19,5;270;14,1;{speed};\n" for hour, speed in enumerate(speeds)]
    return (head + "".join(rows)).encode("latin-1")


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def network(*ids):
    return xr.Dataset(coords={"station": list(ids)})


def save(folder, content, name="wind.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return str(folder / name)


def read(folder, content, name="wind.csv", station=None, variables=("wind_speed",), **settings):
    path = save(folder, content, name)
    return read_observations(path, ObservationSettings(source=path, **settings), station, list(map(target, variables)))


def values(reading, quantity="wind_speed"):
    """By station and hour; None for an empty row."""
    return {
        (station, str(np.datetime64(time, "h"))): None if np.isnan(value) else round(value, 4)
        for dataset in reading.content
        for (time, station), value in dataset[quantity].to_series().items()
    }


def series(reading, quantity="wind_speed"):
    return list(values(reading, quantity).values())


def clean(reading, quantity="wind_speed"):
    assert reading.problems == ()
    return values(reading, quantity)
