"""Hourly wind, temperature, pressure and fluxes in, a table of roughness lengths out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core import units
from calibrator.core.errors import InputError, SettingsError
from calibrator.core.variables import VARIABLES, WIND, Variable
from calibrator.ingest import files, similarity
from calibrator.ingest.observations import ObservationSettings
from calibrator.ingest.observations.panel import Panel, merge
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.sources import read_source
from calibrator.ingest.parcels import Reading


def _in_si(name: str, si: str, conversions: units.Units, *columns: str, highest: float = np.inf) -> Variable:
    """`highest` is for those that may be written with a thousands separator."""
    return Variable(name, name, si, si, conversions, (-np.inf, highest), "last", columns=columns)


QUANTITIES = (
    replace(WIND, companions=()),
    _in_si("temperature", "K", units.TEMPERATURE, *VARIABLES["temperature"].columns),
    _in_si(
        "pressure",
        "Pa",
        units.PRESSURE,
        "(surface|station)?(air)?pressure|pres|sp|pressaoatmosfericaaoniveldaestacaohoraria|pressaoins|preins",
        highest=110_000,
    ),
    _in_si("sensible_heat_flux", "W m-2", units.HEAT_FLUX, "(surfaceupward)?(sensible)?heatflux|shtfl|shf|hfx", "h"),
    _in_si("friction_velocity", "m s-1", units.SPEED, "frictionvelocity|ustar|ust|fricv"),
    _in_si("momentum_flux", "N m-2", units.STRESS, "momentumflux|(wind|surface)?stress|tau"),
    _in_si(
        "eastward_momentum_flux",
        "N m-2",
        units.STRESS,
        "eastwardmomentumflux|momentumfluxu|surfacedownwardeastwardstress|uflx|taux",
    ),
    _in_si(
        "northward_momentum_flux",
        "N m-2",
        units.STRESS,
        "northwardmomentumflux|momentumfluxv|surfacedownwardnorthwardstress|vflx|tauy",
    ),
)
# Each quantity's possible values in SI. The ranges of its usual units do not overlap, so unlabelled ones can be told.
PLAUSIBLE = {
    "temperature": (180, 340, [units.TEMPERATURE["c"]]),
    "pressure": (45_000, 110_000, [units.PRESSURE["hpa"], units.PRESSURE["kpa"]]),
    "wind_speed": (0, 75, []),
    "sensible_heat_flux": (-1500, 1500, []),
    "friction_velocity": (0, 10, []),
}
WITHOUT_A_SETTING = {
    "sheet": "save that sheet as a file of its own",
    "units": "name the unit like wind_speed (m/s)",
    "variable": "give each quantity a column, under its name",
    "station": "add a column of stations",
    "duplicates": "keep one row for each station and hour",
}


class ProfileSettings(ObservationSettings):
    """`calibrator roughness` has options instead of a site file."""

    def advice(self, key: str, example: object) -> str:
        if key in ("timezone", "date_order", "encoding"):
            return f"pass --{key.replace('_', '-')} {example}"
        if key.startswith("columns."):
            return f"call that column alone {key.removeprefix('columns.')}"
        return WITHOUT_A_SETTING.get(key.partition(".")[0], "mend the file")


def estimate_roughness(
    sources: Sequence[str], settings: ProfileSettings | None = None, *, height: float = 10.0
) -> Reading[xr.Dataset]:
    """`roughness` and `neutral_hours` by (station, month, hour), from files that are joined on station and time.

    Between them they give the wind speed at `height` metres, temperature, pressure, the sensible heat flux, and the
    momentum flux (whole or in components) or the friction velocity.
    """
    if not sources or not 0 < height < 500:
        raise SettingsError("expected at least one file, and an anemometer height above 0 and below 500 m")
    settings = settings or ProfileSettings(source=str(sources[0]))
    request = Request(settings, QUANTITIES)
    name = ", ".join(files.display_name(str(source)) for source in sources)
    panel = merge(name, [_plausible(read_source(str(source), request)) for source in sources])
    hourly = _hourly_roughness(panel, height)
    if np.isnan(hourly).all():
        raise InputError(
            f"{name}: no hour has all the quantities, some wind and neutral air (|L| > 500 m); "
            "check that the files share stations and hours, and the fluxes' units"
        )
    medians, counts = similarity.monthly_hourly_medians(panel.hours, hourly)
    dimensions = ("station", "month", "hour")
    table = xr.Dataset(
        {"roughness": (dimensions, medians, {"units": "m"}), "neutral_hours": (dimensions, counts)},
        {"station": panel.ids, "month": np.arange(1, 13), "hour": np.arange(24)},
    )
    return Reading((table,), panel.problems)


def _plausible(panel: Panel) -> Panel:
    """Values in SI whatever their label left open, and without the impossible ones."""
    values, problems = dict(panel.values), list(panel.problems)
    for name, (low, high, others) in PLAUSIBLE.items():
        if name not in values or not (known := np.isfinite(values[name]).sum()):
            continue
        readings = [values[name] * unit.scale + unit.offset for unit in (units.Unit(), *others)]
        possible = [(low <= reading) & (reading <= high) for reading in readings]
        best = int(np.argmax([mask.sum() for mask in possible]))
        values[name] = np.where(possible[best], readings[best], np.nan)
        if count := known - possible[best].sum():
            message = (
                f"{panel.name}: {count:,} of {known:,} values of {name} are not from {low:,} to {high:,} in SI units"
            )
            if 2 * count > known:
                raise InputError(f"{message}; name the unit in the header, and give fluxes as rates, not sums")
            problems.append(f"{message}. Left out.")
    return replace(panel, values=values, problems=tuple(problems))


def _hourly_roughness(panel: Panel, height: float) -> NDArray[np.float64]:
    values = {name: array.astype(np.float64) for name, array in panel.values.items()}
    unknown = np.full(panel.present.shape, np.nan)
    lacking = [name for name in ("wind_speed", "temperature", "pressure", "sensible_heat_flux") if name not in values]
    components = {"eastward_momentum_flux", "northward_momentum_flux"}
    if not ({"friction_velocity", "momentum_flux"} & values.keys() or components <= values.keys()):
        lacking.append("momentum_flux (or both its components, or friction_velocity)")
    if lacking:
        raise InputError(f"{panel.name}: there is no column of {', '.join(lacking)}; add it, or a file that has it")

    def either(name: str, otherwise: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(np.isnan(values.get(name, unknown)), otherwise, values.get(name, unknown))

    density = similarity.air_density(values["temperature"], values["pressure"])
    stress = either("momentum_flux", np.hypot(*(values.get(name, unknown) for name in sorted(components))))
    friction = either("friction_velocity", similarity.friction_velocity(stress, density))
    length = similarity.obukhov_length(friction, values["temperature"], density, values["sensible_heat_flux"])
    return similarity.neutral_roughness(values["wind_speed"], friction, length, height)
