import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.variables import WIND, target
from calibrator.ingest.observations import ObservationSettings, find_observations, observations_in
from tests.ingest.observations.samples import network, save, series

POWER = target("power")
LISTED = network("Hill", "Mast").assign(capacity=("station", [12, np.nan]))
TIMES = pd.date_range("2024-06-01 00:10", periods=12, freq="10min", name="time")


def reading_of(source, variables=(POWER,), stations=LISTED, **settings):
    (parcel,) = find_observations(ObservationSettings(source=str(source), **settings), stations, None, None, variables)
    return parcel.read()


def metered(folder, column, values, times=TIMES, station="Hill", **settings):
    frame = pd.DataFrame({"station": station, column: np.resize(values, len(times))}, times)
    return reading_of(save(folder, frame.to_csv()), **settings)


@pytest.mark.parametrize(
    ("column", "value", "units"),
    [
        ("power", 3, None),
        ("Active Power (W)", 3e6, None),
        ("power_kw", 3000, None),
        ("output", "3000 kW", None),
        ("power", 3000, "kW"),
        ("Energy [kWh]", 500, None),
        ("generation_mwh", 0.5, None),
        ("power (%)", 25, None),
        ("power", 0.25, "fraction"),
        ("power (p.u.)", 0.25, None),
    ],
)
def test_output_in_any_unit(tmp_path, column, value, units):
    assert series(metered(tmp_path, column, value, units=units), "power") == [3, 3]


def test_energy_is_that_of_its_own_interval(tmp_path):
    assert series(metered(tmp_path, "energy (MWh)", 3, TIMES[5::6]), "power") == [3, 3]
    assert series(metered(tmp_path, "energy (MWh)", 0.5, TIMES.delete([1, 7, 8])), "power") == [3, 3]
    with pytest.raises(InputError, match="every 24 hours"):
        metered(tmp_path, "energy (MWh)", 3, pd.date_range("2024-06-01 06:00", periods=3, name="time"))


def test_a_little_below_zero_or_above_capacity_is_at_the_bound(tmp_path):
    hours = pd.date_range("2024-06-01", periods=6, freq="h", name="time")
    assert series(metered(tmp_path, "power", [-0.1, 12.3, 5, 6, -9, 40], hours), "power") == [0, 12, 5, 6, -9, 40]


def test_output_that_does_not_fit_the_station_list(tmp_path):
    with pytest.raises(InputError, match="power of 'Mast', for which the station list has no capacity"):
        metered(tmp_path, "power", 3, station="Mast")
    with pytest.raises(
        InputError, match=r"'Hill' is mostly above the capacity \(3000 MW.*12 MW.*units\.power = \"kW\""
    ):
        metered(tmp_path, "power", 3000)
    with pytest.raises(InputError, match=r'units\.power = "W"'):
        metered(tmp_path, "power", 3e6)
    month = pd.date_range("2024-06-01", periods=720, freq="h", name="time")
    assert 'units.power = "fraction"' in metered(tmp_path, "power", [0.2, 1], month).problems[0]
    assert 'units.power = "%"' in metered(tmp_path, "power", [5, 10, 90], month).problems[0]
    assert metered(tmp_path, "power", [0, 2, 12], month).problems == ()


def test_availability_and_curtailment_come_with_the_output(tmp_path):
    frame = pd.DataFrame({"power (kW)": 3000, "available_capacity": 9000, "curtailed": np.arange(12) == 7}, TIMES)
    reading = reading_of(save(tmp_path, frame.to_csv(), "Hill.csv"), [POWER, WIND])
    assert (series(reading, "available_capacity"), series(reading, "curtailed")) == ([9, 9], [0, 1])
    assert reading.holds == tuple(frame)
    with pytest.raises(InputError, match=r"Hill\.csv: there is no column of temperature.*holds 'power \(kW\)'"):
        reading_of(tmp_path / "Hill.csv", [target("temperature")])


def turbines(count=3):
    names = [f"T{number}" for number in range(1, count + 1)]
    return {name: pd.DataFrame({"Power (kW)": 100.0 * int(name[1:]), "Wind speed": 8.0}, TIMES) for name in names}


@pytest.mark.parametrize("form", ["long", "with the farm", "wide", "files", "titled files"])
def test_turbines_add_up_to_a_farm(tmp_path, form):
    frames = turbines()
    frames["T2"].iloc[6:] = np.nan
    long = pd.concat(frames, names=["Turbine"])
    if "files" in form:
        for name, frame in frames.items():
            title = f"# Turbine: {name}\n#\n# " * ("titled" in form)
            save(tmp_path, title + frame.to_csv(), f"export of {name}.csv" if title else f"{name}.csv")
    elif form == "wide":
        save(tmp_path, pd.concat([one.add_prefix(f"{name} ") for name, one in frames.items()], axis=1).to_csv())
    else:
        save(tmp_path, (long if form == "long" else long.assign(site="Hill")).to_csv())
    reading = reading_of(tmp_path, [POWER, WIND], farms={"Hill": "T*"})
    assert (reading.problems, reading.content[0].station.values.tolist()) == ((), ["Hill"])
    assert (series(reading, "power"), series(reading)) == ([0.6, None], [8, None])


def test_a_few_silent_turbines_are_taken_to_do_as_the_others(tmp_path):
    source = save(tmp_path, pd.concat(turbines(9), names=["Turbine"]).to_csv())
    assert 'farms."its id" = ["T1", "T2", "T3"]' in reading_of(source).problems[0]
    reading = reading_of(source, farms={"Hill": [f"T{number}" for number in range(1, 11)]})
    assert "lacks the turbines 'T10'" in reading.problems[0]
    assert series(reading, "power") == [5, 5]


def test_farms_may_share_their_turbines_ids(tmp_path):
    frames = {farm: pd.concat(turbines(2), names=["turbine"]) for farm in ("Hill", "Dale")}
    reading = reading_of(save(tmp_path, pd.concat(frames, names=["farm"]).to_csv()), farms={"Hill": "Hill/*"})
    assert reading.content[0].power[0].to_series().to_dict() == pytest.approx(
        {"Dale/T1": 0.1, "Dale/T2": 0.2, "Hill": 0.3}
    )


def test_a_lone_file_is_for_a_lone_station(tmp_path):
    source = save(tmp_path, turbines()["T1"].to_csv())
    assert reading_of(source, stations=LISTED.isel(station=[0])).content[0].station.values.tolist() == ["Hill"]
    with pytest.raises(InputError, match="which station"):
        reading_of(source)


def test_a_wide_table_says_what_it_holds_by_its_units_or_by_a_setting(tmp_path):
    both = [WIND, POWER]
    assert series(reading_of(save(tmp_path, "time,Hill (kW)\n2024-06-01T00,500\n"), both), "power") == [0.5]
    source = save(tmp_path, "time,Hill\n2024-06-01T00,5\n")
    with pytest.raises(InputError, match=r"which of wind_speed, power.*set variable ="):
        reading_of(source, both)
    assert list(reading_of(source, both, variable="power").content[0]) == ["power"]


WIDE = pd.DataFrame({"Hill": [1.125, np.nan], "007": [3, 4.0]}, pd.date_range("2024-06-01", periods=2))
LONG = WIDE.melt(var_name="station", value_name="power", ignore_index=False).rename_axis("time")


@pytest.mark.parametrize(
    "data",
    [
        WIDE,
        WIDE.tz_localize("UTC").tz_convert("Asia/Kolkata"),
        pd.concat({"power": WIDE}, axis=1),
        LONG,
        LONG.reset_index().rename(columns={"time": "when"}),
        LONG.set_index("station", append=True),
        LONG.set_index("station", append=True).rename_axis([None, None]).swaplevel(),
        (1000 * LONG.set_index("station", append=True).to_xarray().power).assign_attrs(units="kW").to_dataset(),
    ],
    ids=range(8),
)
def test_frames_and_datasets_in_memory(data):
    before = data.copy(deep=True)
    reading = observations_in(data, network("Hill", "007").assign(capacity=("station", [5, 5])), [POWER], "meters")
    expected = xr.DataArray(WIDE.rename_axis(index="time", columns="station"))
    np.testing.assert_array_equal(reading.content[0].power.sel(time=expected.time, station=expected.station), expected)
    assert data.equals(before)
