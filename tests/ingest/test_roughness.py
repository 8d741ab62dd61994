import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from typer.testing import CliRunner

from calibrator.core.errors import InputError, SettingsError
from calibrator.ingest.profiles import estimate_roughness
from calibrator.ingest.similarity import stability_correction
from calibrator.ingest.stations import StationSettings, read_stations
from flows.cli import app
from tests.ingest.observations.samples import save

STATIONS = "station,latitude,longitude,roughness\n007,-20,-43,\n=B,-21,-44,0.9\nC,-22,-45,0.5\n"


def psi(zeta):
    """Ψ by its definition, from the Businger-Dyer gradient."""
    return quad(lambda x: (1 - ((1 - 16 * x) ** -0.25 if x < 0 else 1 + 5 * x)) / x, 0, zeta)[0]


def truth(station, month, hour):
    return np.where(station == "007", 0.03, 0.4) * month * (1 + hour / 24)


@pytest.fixture(scope="module")
def profiles():
    """Made-up hours of January and February. Outside neutral air the wind is wrong on purpose."""
    random = np.random.default_rng(0)
    times = pd.date_range("2024-01-20", "2024-02-11", freq="h")
    table = pd.MultiIndex.from_product([["007", "=B"], times], names=["station", "time"]).to_frame(index=False)
    friction, temperature, pressure = random.uniform((0.2, 280, 85_000), (0.7, 305, 101_000), (len(table), 3)).T
    length = random.choice([-3000, -520, 520, 3000, -480, 480, -20, 20], len(table), p=[0.17] * 4 + [0.08] * 4)
    corrections = pd.Series(length).map({value: psi(10 / value) for value in set(length)})
    z0 = truth(table.station, table.time.dt.month, table.time.dt.hour)
    density = pressure / (287.05 * temperature)
    return table.assign(
        wind_speed=np.where(abs(length) > 500, friction / 0.4 * (np.log(10 / z0) - corrections), 30),
        temperature=temperature,
        pressure=pressure,
        sensible_heat_flux=-density * 1005 * temperature * friction**3 / (0.4 * 9.81 * length),
        momentum_flux=density * friction**2,
    )


def estimate(folder, *tables, **options):
    paths = [save(folder, table.to_csv(index=False), f"{number}.csv") for number, table in enumerate(tables)]
    return estimate_roughness(paths, **options).content[0]


def check(table, scale=1):
    found = table.sel(month=[1, 2]).roughness.to_series()
    np.testing.assert_allclose(found, scale * truth(*map(found.index.get_level_values, range(3))), rtol=1e-4)
    assert table.roughness.sel(month=slice(3, 12)).isnull().all()


@pytest.mark.parametrize("zeta", [-2, -0.02, 0.02, 0.5])
def test_the_stability_correction_agrees_with_quadrature(zeta):
    assert stability_correction(np.array(zeta)) == pytest.approx(psi(zeta))


def test_a_known_roughness_is_recovered_from_the_neutral_hours(tmp_path, profiles):
    table = estimate(tmp_path, profiles)
    check(table)
    assert table.neutral_hours.sum() == (profiles.wind_speed < 30).sum()


def test_calms_are_no_profiles(tmp_path, profiles):
    check(estimate(tmp_path, profiles.assign(wind_speed=profiles.wind_speed.replace(30, 0))))
    with pytest.raises(InputError, match="no hour has"):
        estimate(tmp_path, profiles.assign(wind_speed=0))


def test_the_anemometers_height_counts(tmp_path, profiles):
    neutral = profiles.assign(sensible_heat_flux=0).head(2)
    low, high = (estimate(tmp_path, neutral, height=height).roughness.max() for height in (2, 10))
    assert high / low == pytest.approx(5)


def test_station_records_are_joined_with_fluxes_from_elsewhere(tmp_path, profiles):
    records = profiles[["station", "time", "wind_speed"]].assign(
        **{"Temp. Ins. (C)": profiles.temperature - 273.15, "pressure": profiles.pressure / 100}
    )
    fluxes = profiles[["time", "station"]].assign(
        SHTFL=profiles.sensible_heat_flux, UFLX=-0.6 * profiles.momentum_flux, VFLX=0.8 * profiles.momentum_flux
    )
    check(estimate(tmp_path, records, fluxes[::-1]))
    with pytest.raises(InputError, match="no column of sensible_heat_flux, momentum_flux"):
        estimate(tmp_path, records)
    with pytest.raises(InputError, match="rates, not sums"):
        estimate(tmp_path, records, fluxes.assign(SHTFL=3600 * fluxes.SHTFL))


def test_netcdf_with_the_friction_velocity(tmp_path, profiles):
    friction = np.sqrt(profiles.momentum_flux * 287.05 * profiles.temperature / profiles.pressure)
    table = profiles.drop(columns="momentum_flux").assign(ustar=friction).set_index(["time", "station"])
    table.to_xarray().to_netcdf(tmp_path / "fluxes.nc")
    check(estimate_roughness([str(tmp_path / "fluxes.nc")]).content[0])


def test_the_commands_table_becomes_the_stations_roughness(tmp_path, profiles):
    source, output = save(tmp_path, profiles.to_csv(index=False)), tmp_path / "z0.csv"
    result = CliRunner().invoke(app, ["roughness", source, "--output", str(output)], catch_exceptions=False)
    assert "2 of 2 stations" in result.output
    assert "\n=" not in output.read_text()
    settings = StationSettings(source=save(tmp_path, STATIONS, "stations.csv"), roughness=str(output))
    roughness = read_stations(settings).roughness
    assert roughness.dims == ("station", "month", "hour")
    assert roughness.sel(month=2, hour=12).values == pytest.approx([0.09, 1.2, 0.5], rel=1e-3)


@pytest.mark.parametrize(
    "option", [["--timezone", "Mars"], ["--date-order", "DD"], ["--height", "0"], ["--output", "."]]
)
def test_bad_options(tmp_path, profiles, option):
    source = save(tmp_path, profiles.head(50).to_csv(index=False))
    with pytest.raises(SettingsError, match=option[0].strip("-")):
        CliRunner().invoke(app, ["roughness", source, *option], catch_exceptions=False)


def with_table(folder, rows):
    table = save(folder, "station,month,hour,roughness\n" + rows, "z0.csv")
    return read_stations(StationSettings(source=save(folder, STATIONS, "stations.csv"), roughness=table)).roughness


def test_gaps_are_filled_from_the_month_then_the_station(tmp_path):
    roughness = with_table(tmp_path, "007,1,0,0.1\n007,1,1,0.3\n007,1,2,\n007,2,0,0.7\n007,3,0,0.8\nZ,1,0,5\n")
    assert roughness.values[0, 0, :3] == pytest.approx([0.1, 0.3, 0.2])
    assert roughness.values[0, 1:4, 5] == pytest.approx([0.7, 0.8, 0.5])
    assert (roughness.values[1] == 0.9).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("007,0,0,0.1", "'0' is not a whole number from 1 to 12"),
        ("007,1,24,0.1", "'24' is not a whole number from 0 to 23"),
        ("007,1,0,-1", "column 'roughness'"),
        ("007,1,0,0.1\n007,1,0,0.2", "line 3: an earlier row"),
        ("7,1,0,0.1", "none of its stations"),
    ],
)
def test_faults_in_a_table(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        with_table(tmp_path, rows)
