"""All that differs between variables, stated once. Readers, models, stores, scores and the report look it up here."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal, NamedTuple

from calibrator.core import units
from calibrator.core.errors import SettingsError
from calibrator.core.units import Units

# The kinds of distribution, by which the catalogue of models says what each model suits.
Family = Literal["speed", "unbounded", "power", "amount"]
ALL_WINDS = "winds"  # among a variable's `fields`: the wind at every height up to HIGHEST_WIND
HIGHEST_WIND = 200  # m
CAPACITY_SLACK = 0.1  # of a capacity: how far below zero or above it a sound meter may read


class Grib(NamedTuple):
    """How a field is coded, by WMO's tables."""

    edition_2: tuple[int, int, int]  # discipline, category and number
    edition_1: int | None
    inventory: tuple[str, ...]  # its names in the inventories of wgrib and of ECMWF


@dataclass(frozen=True)
class Variable:
    name: str
    long_name: str
    units: str  # as CF spells them
    symbol: str  # as people do
    conversions: Units = field(repr=False, compare=False)
    plausible: tuple[float, float]  # no reading or forecast lies outside
    combined: Literal["last", "mean", "max", "sum"]  # readings into an hour; only a sum goes on over a longer step
    standard_name: str | None = None
    height: int | None = None  # m above the ground

    # How it is recognised. Names are patterns for squashed text, the surest first.
    columns: tuple[str, ...] = ()  # in observations
    aliases: str = ""  # in a run's NetCDF, Zarr or GrADS descriptor, beside its name and its standard name
    grib: Grib | None = None

    # How it is forecast. Without a family it can only be a predictor or a companion.
    family: Family | None = None
    zero_below: float | None = None  # smaller values are the mass at zero, and are published as 0
    fields: tuple[str, ...] = ()  # what predicts it by default; a run needs one of them
    stand_in: tuple[int, float] | None = None  # where a run lacks it: the wind at this height, times this factor
    companions: tuple[str, ...] = ()  # observed beside it, and read with it
    events: tuple[float, ...] = ()  # the values whose exceedance is scored
    largest_jump: float | None = None  # from one hour to the next, for quality control
    longest_steady: int | None = None  # equal readings in a row at which a sensor counts as stuck

    @property
    def is_sum(self) -> bool:
        return self.combined == "sum"

    @property
    def has_capacity(self) -> bool:
        """Whether it is forecast at wind farms only, up to their capacity."""
        return self.family == "power"


WIND = Variable(
    "wind_speed",
    "wind speed at 10 m",
    "m s-1",
    "m/s",
    units.SPEED,
    (0, 75),
    "last",
    standard_name="wind_speed",
    height=10,
    columns=(
        "windspeed|ventovelocidadehoraria|velvento|venvel|velocidade(do)?vento|ventovelocidade|velocidad(del)?viento",
        "(mean|avg|average)windspeed|ws|wspd|windspd|speed|(wind)?velocity|velocidade|ff|si10",
        "wind|vento",
    ),
    family="speed",
    zero_below=0.05,  # half the step of an anemometer's readings
    fields=("wind_speed",),
    companions=("wind_gust", "wind_direction"),
    events=(2, 5, 10),
)
_ROWS = (
    WIND,
    Variable(
        "wind_gust",
        "highest gust of the hour",
        "m s-1",
        "m/s",
        units.SPEED,
        (0, 115),
        "max",
        standard_name="wind_speed_of_gust",
        height=10,
        columns=(
            "windgusts?(speed)?|windspeedofgust|gusts?(speed)?|ventorajadamaxima|rajvento|venraj|rajada((do|de)?vento)?",
        ),
        aliases="(wind)?gusts?(10m|sfc|surface)?|i?10fg[36]?|fg10|vmax10m|wsgsmax",
        grib=Grib((0, 2, 22), 180, ("GUST", "10FG", "I10FG")),
        family="speed",
        zero_below=0.05,
        fields=("wind_gust", "wind_speed"),
        stand_in=(10, 1.5),
        companions=("wind_speed", "wind_direction"),
        events=(10, 15, 20),
        largest_jump=40,
        longest_steady=24,
    ),
    Variable(
        "temperature",
        "air temperature at 2 m",
        "degC",
        "°C",
        units.CELSIUS,
        (-90, 60),
        "last",
        standard_name="air_temperature",
        height=2,
        columns=("(air)?temp(erature)?(2m)?|t2m|tmp|temperaturadoarbulbosecohoraria|tempins|temins|temperatura",),
        aliases="t2m?|2t|tas|tp2m|(tmp|temp|(air)?temperature)2m(aboveground)?",
        grib=Grib((0, 0, 0), 11, ("TMP", "2T")),
        family="unbounded",
        fields=("temperature",),
        events=(0, 30),
        largest_jump=15,
        longest_steady=36,  # in whole degrees, a foggy day can have one temperature
    ),
    Variable(
        "precipitation",
        "precipitation",
        "mm",
        "mm",
        units.WATER,
        (0, 2000),
        "sum",
        standard_name="lwe_thickness_of_precipitation_amount",
        columns=("precip(itation)?|rain(fall)?|prcp|precipitacao(total)?(horario)?|chuva",),
        aliases="tp|prec|precip|apcp(sfc|surface)?|totprec|precipitationamount(acc)?",
        grib=Grib((0, 1, 8), 61, ("APCP", "TP")),
        family="amount",
        zero_below=0.05,  # half the step of a gauge's readings
        fields=("precipitation",),
        events=(1, 5, 20),
        longest_steady=24,
    ),
    Variable(
        "power",
        "power",
        "MW",
        "MW",
        units.OUTPUT,
        (0, 1e5),
        "mean",
        columns=(
            "(active)?power",
            "(lv|grid|net|total)(active)?power",
            "(power)?output|generation|production",
            "energy",
        ),
        family="power",
        zero_below=1e-6,
        fields=(ALL_WINDS,),
        stand_in=(100, 1.0),
        companions=("available_capacity", "curtailed"),
        longest_steady=12,
    ),
    Variable(
        "wind_direction",
        "wind direction at 10 m",
        "degree",
        "°",
        units.ANGLE,
        (0, 360),
        "last",
        standard_name="wind_from_direction",
        # Files that were saved again have often lost the accents of DIREÇÃO.
        columns=(
            r"wind(from)?dir(ection)?|ventodire\w*horaria\w*|dirvento|vendir|direcao((do)?vento)?|direction|wdir|wd",
        ),
    ),
    Variable(
        "available_capacity",
        "capacity in service",
        "MW",
        "MW",
        units.OUTPUT,
        (0, 1e5),
        "mean",
        columns=("availablecapacity",),
    ),
    Variable("curtailed", "output was held back", "1", "", {}, (0, 1), "max", columns=("curtail(ed|ment)",)),
    Variable(
        "humidity",
        "relative humidity at 2 m",
        "%",
        "%",
        units.PERCENT,
        (0, 110),
        "last",
        standard_name="relative_humidity",
        height=2,
        aliases="(rh|relativehumidity)(2m?)?(aboveground)?|r2|2r|hurs|ur2m",
        grib=Grib((0, 1, 1), 52, ("RH", "2R")),
    ),
    Variable(
        "pressure",
        "pressure at the surface",
        "hPa",
        "hPa",
        units.HECTOPASCALS,
        (300, 1100),
        "last",
        standard_name="surface_air_pressure",
        aliases="sp|ps|psfc|pslc|pres(sfc|surface)|surfacepressure",
        grib=Grib((0, 3, 0), 1, ("PRES", "SP")),
    ),
    Variable(
        "radiation",
        "downward short-wave radiation at the surface",
        "W m-2",
        "W/m²",
        units.HEAT_FLUX,
        (-10, 1600),
        "mean",
        standard_name="surface_downwelling_shortwave_flux_in_air",
        aliases="dswrf(sfc|surface)?|sdswrf|ssrd|rsds|swdown|ocis|ghi|shortwaveradiation",
        grib=Grib((0, 4, 7), 117, ("DSWRF", "SSRD")),
    ),
    Variable(
        "cloud_cover",
        "total cloud cover",
        "%",
        "%",
        units.PERCENT,
        (0, 101),
        "last",
        standard_name="cloud_area_fraction",
        aliases="tcc|clt|clct|tcdc(clm|entireatmosphere)?|totalcloudcover",
        grib=Grib((0, 6, 1), 71, ("TCDC", "TCC")),
    ),
)
VARIABLES = {row.name: row for row in _ROWS}


class WindNames(NamedTuple):
    speed: str
    eastward: str
    northward: str


def wind_names(height: int) -> WindNames:
    """Of the fields of a tidy run. Those at 10 m carry no height."""
    suffix = "" if height == WIND.height else f"_{height}m"
    return WindNames(f"wind_speed{suffix}", f"eastward_wind{suffix}", f"northward_wind{suffix}")


def wind_height(name: str) -> int | None:
    """If it is the name of a wind speed."""
    match = re.fullmatch(r"wind_speed(?:_([1-9][0-9]{0,2})m)?", name)
    return match and int(match[1] or 10)


def wind_heights(names: Iterable[object]) -> list[int]:
    """Of the wind speeds among these, from the lowest."""
    return sorted({height for name in names if (height := wind_height(str(name)))})


@cache
def lookup(name: str) -> Variable | None:
    """A row of the table, or the wind at any height."""
    if (height := wind_height(name)) is None:
        return VARIABLES.get(name)
    if height == WIND.height:
        return WIND
    return replace(
        WIND,
        name=name,
        long_name=f"wind speed at {height} m",
        combined="mean",
        height=height,
        columns=(f"(wind(speed)?|ws|wspd|spd|speed)(at)?{height}m?",),
        fields=(name, ALL_WINDS),
        stand_in=(height, 1.0),
        companions=(),
        events=(4, 12, 25),  # about where a turbine starts, is at full power, and stops
        largest_jump=25,
        longest_steady=24,
    )


def target(name: str) -> Variable:
    """A variable that can be forecast."""
    if (found := lookup(name)) is None or found.family is None:
        choices = ", ".join(row.name for row in VARIABLES.values() if row.family)
        raise SettingsError(f"{name!r} cannot be forecast; choose from {choices}, or a wind like wind_speed_100m")
    return found
