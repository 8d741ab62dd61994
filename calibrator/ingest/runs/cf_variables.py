"""Which variables of a NetCDF file or a Zarr store are the 10 m wind."""

import re

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.text import some, squash
from calibrator.core.units import Unit, Units

# Names in lower case, without underscores.
AT_10_M = r"10m?(aboveground)?"
NAMES_AT_10_M = {
    "u": rf"10u|uas|u10mt|(u|ugrd|uwind|xwind|eastwardwind|windu){AT_10_M}",
    "v": rf"10v|vas|v10mt|(v|vgrd|vwind|ywind|northwardwind|windv){AT_10_M}",
    "speed": rf"10si|sfcwind|(si|ws|wspd|ff|wind|windspeed){AT_10_M}",
    "direction": rf"10wdir|(wdir|winddirection){AT_10_M}",
}
STANDARD_NAMES = {
    "u": ("eastward_wind", "x_wind", "grid_eastward_wind", "u-component_of_wind_height_above_ground"),
    "v": ("northward_wind", "y_wind", "grid_northward_wind", "v-component_of_wind_height_above_ground"),
    "speed": ("wind_speed",),
    "direction": ("wind_from_direction", "wind_direction"),
}


def find_wind(dataset: xr.Dataset, parameters: dict[str, str], name: str) -> dict[str, xr.DataArray]:
    """By component, with the 10 m level picked. `parameters` may name the variables."""
    if absent := [variable for variable in parameters.values() if variable not in dataset]:
        raise InputError(f"{name}: has no variable {absent[0]!r}, which the settings name; it has {some(dataset, 30)}")
    if parameters:
        wind = {component: _at_10_m(dataset[key], trusted=True) for component, key in parameters.items()}
    else:
        wind = {component: _find(dataset, component, name) for component in NAMES_AT_10_M}
    found = {component: variable for component, variable in wind.items() if variable is not None}
    if not found.keys() - {"direction"}:
        raise InputError(
            f"{name}: has no 10 m wind. It holds {some(dataset, 30) or 'no variables'}. "
            "If the wind is among them, set u_parameter and v_parameter, or speed_parameter"
        )
    return found


def component_by_name(variable: str) -> str | None:
    """For a name that itself says 10 m."""
    plain = variable.lower().replace("_", "")
    return next((component for component, names in NAMES_AT_10_M.items() if re.fullmatch(names, plain)), None)


def si_factor(variable: xr.DataArray, known: Units, name: str, expected: str) -> float:
    """What turns the variable's values into SI, which they are taken to be in if it has no `units`."""
    stated = str(variable.attrs.get("units", ""))
    if (unit := known.get(squash(stated)) if stated.strip() else Unit()) is None:
        raise InputError(f"{name}: {variable.name} is in {stated!r}; expected {expected}")
    return unit.scale


def lies_along_grid(variable: xr.DataArray, dataset: xr.Dataset) -> bool:
    if "GRIB_uvRelativeToGrid" in variable.attrs:
        return str(variable.attrs["GRIB_uvRelativeToGrid"]) == "1"
    label = str(variable.attrs.get("standard_name", variable.name))
    return label.startswith(("x_wind", "y_wind", "grid_")) or ("XLAT" in dataset and label in ("U10", "V10"))


def _find(dataset: xr.Dataset, component: str, name: str) -> xr.DataArray | None:
    for trusted in (True, False):
        keys = [
            key
            for key, variable in dataset.data_vars.items()
            if (component_by_name(str(key)) == component if trusted else _is_standard(variable, component))
        ]
        found = [level for key in keys if (level := _at_10_m(dataset[key], trusted)) is not None]
        found = [variable for variable in found if variable.name in STANDARD_NAMES[component]] or found
        if len(found) > 1 and component != "direction":
            raise InputError(
                f"{name}: {some(variable.name for variable in found)} could each be the 10 m wind; "
                f"choose with {component}_parameter"
            )
        if found:
            return found[0]
    return None


def _is_standard(variable: xr.DataArray, component: str) -> bool:
    key, attributes = str(variable.name).lower(), variable.attrs
    words = f"{key} {attributes.get('long_name', '')} {attributes.get('cell_methods', '')}".lower()
    heights = re.findall(r"(\d+) ?(?:m\b|m_|met|hpa|mb)", words) + re.findall(r"\d+", key)
    if re.search(r"gust|max|minimum|spread|(?<![a-z])(std|obs)", words) or set(heights) - {"10"}:
        return False
    return key in STANDARD_NAMES[component] or str(attributes.get("standard_name")) in STANDARD_NAMES[component]


def _at_10_m(variable: xr.DataArray, trusted: bool) -> xr.DataArray | None:
    """None if it is at another level. A trusted name outweighs a scalar height, which may be another variable's."""
    for key, level in variable.coords.items():
        label = f"{key} {level.attrs.get('standard_name', '')}".lower()
        if level.dims not in ((), (key,)) or level.dtype.kind not in "iuf" or (trusted and level.size == 1):
            continue
        if re.search(r"pressure|isobaric|plev|hybrid|sigma", label) or str(level.attrs.get("units")) in ("hPa", "Pa"):
            return None
        if re.search(r"height|^lev(el)? |^z ", label):
            matches = np.flatnonzero(np.isclose(level.values, 10))
            if not matches.size:
                return None
            variable = variable.isel({key: matches[0]}) if level.dims else variable
    return variable
