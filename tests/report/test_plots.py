import io
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from calibrator.core.errors import CalibratorError
from calibrator.report import (
    plot_calibration,
    plot_fan,
    plot_field,
    plot_map,
    plot_parameters,
    plot_reliability,
    plot_skill,
)
from calibrator.verify import verify
from tests.verify.made_up import World

WORLD = World(6, ["a", r"$\odd$", "c"])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return xr.open_zarr(WORLD.publish(tmp_path_factory.mktemp("store")))


def drawn(figure):
    figure.savefig(io.BytesIO(), dpi=20)
    return figure.axes


def lines(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def test_the_fan_of_an_earlier_cycle(store):
    [axes] = drawn(plot_fan(store, WORLD.ids[1], WORLD.observations, cycle="2024-02-23T00"))
    cycle = store.isel(init_time=3, station=1)
    np.testing.assert_array_equal(lines(axes)["Median"], cycle.wind_speed_median)
    np.testing.assert_array_equal(lines(axes)["Raw forecast"], cycle.nwp_wind_speed)
    np.testing.assert_array_equal(lines(axes)["Observed"].ravel(), WORLD.observations.wind_speed[25:97, 1])


def test_the_fan_does_not_depend_on_the_layout_of_the_store(store):
    turned = store.transpose("station", ...).isel(init_time=slice(None, None, -1))
    np.testing.assert_equal(*(lines(plot_fan(own, "a").axes[0]) for own in (store, turned)))


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"quantile": [2, 11, 20]}, "quantiles 0.05, 0.25"),
        ({"lead_time": 0}, "keep the dimension lead_time"),
        ({"station": 0}, "keep the dimension station"),
        ({"init_time": slice(0)}, "at least one cycle"),
    ],
)
def test_a_selection_that_cannot_make_a_fan_is_explained(store, selection, message):
    with pytest.raises(CalibratorError, match=message):
        plot_fan(store.isel(selection), "a")


def test_the_map_can_go_into_a_larger_figure(store):
    figure = Figure()
    assert plot_map(store.isel(init_time=2), into=figure.subfigures(1, 2)[0]) is figure
    dots = drawn(figure)[0].collections[0]
    np.testing.assert_allclose(dots.get_offsets(), np.column_stack([store.longitude, store.latitude]))
    np.testing.assert_allclose(dots.get_array(), store.wind_speed_median[2].mean("lead_time"), rtol=1e-6)


def test_the_three_maps_of_a_field(tmp_path):
    field = xr.open_zarr(WORLD.publish_field(tmp_path))
    raw, median, margin = (axes.images[0] for axes in drawn(plot_field(field, lead=10))[:3])
    np.testing.assert_allclose(median.get_array()[:, 0], range(8, 0, -1))
    np.testing.assert_allclose(margin.get_array(), median.get_array() / 4)
    assert raw.get_clim() == median.get_clim()
    with pytest.raises(CalibratorError, match="the longest is 24 h"):
        plot_field(field, lead=25)


def test_a_field_is_drawn_at_its_longest_lead_by_default(tmp_path):
    field = xr.open_zarr(World(1, leads=6).publish_field(tmp_path))
    assert "6 h after the origin" in plot_field(field).get_supxlabel()


def test_skill_and_calibration_are_those_of_verify(store):
    scores = verify(store, WORLD.observations, by="lead").xs("ideal", level="forecast")
    np.testing.assert_allclose(lines(drawn(plot_skill(store, WORLD.observations))[0])["ideal"], scores.loc["lead"].crps)
    bars = drawn(plot_calibration(store, WORLD.observations))[0].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], scores.iloc[0].filter(like="pit_"))


@pytest.mark.parametrize(
    ("variable", "label"),
    [("temperature", "Air temperature at 2 m (°C)"), ("precipitation", "Precipitation in 6 h (mm)")],
)
def test_a_fan_finds_its_variable_and_its_steps(variable, label):
    world = World(3, 2, variable=variable, step=6, wind=-2)
    forecast = world.forecast()
    [axes] = plot_fan(forecast, "S1", world.observations).axes
    np.testing.assert_array_equal(lines(axes)["Median"], forecast[f"{variable}_median"][-1, :, 1])
    np.testing.assert_array_equal(lines(axes)["Observed"].ravel(), world.truth[6:73:6, 1])
    assert axes.get_ylabel() == label
    assert axes.get_ylim()[0] <= forecast[f"{variable}_quantile"].sel(station="S1", quantile=0.05).min()


def test_power_is_drawn_in_per_cent_of_capacity():
    world = World(3, variable="power")
    forecast = world.forecast()
    scores = verify(forecast, world.observations, by=["lead", "level", "zero_probability"]).droplevel("forecast")
    [(name, crps)] = lines(plot_skill(forecast, world.observations).axes[0]).items()
    np.testing.assert_allclose(crps, 100 * scores.loc["lead"].crps / 3.3)
    shades = plot_map(forecast).axes[0].collections[0].get_array()
    np.testing.assert_allclose(shades, 100 * forecast.power_median[-1].mean("lead_time") / 3.3, rtol=1e-6)
    tails, reliability = drawn(plot_reliability(forecast, world.observations))
    np.testing.assert_allclose(lines(tails)[name], scores.loc["level"].above_95)
    np.testing.assert_allclose(lines(reliability)[name], scores.loc["zero_probability"].zero_observed)


def test_parameters_over_time(store):
    power, decay = drawn(plot_parameters({"ideal": store}))
    np.testing.assert_allclose(lines(power)["ideal"], 0.5)
    np.testing.assert_allclose(lines(decay)["ideal"], 0.01 + np.arange(6) / 1e4)


def test_an_unknown_station_or_cycle_is_explained(store):
    with pytest.raises(CalibratorError, match="no station 'z'"):
        plot_fan(store, "z")
    with pytest.raises(CalibratorError, match="no cycle 2024-02-20T12"):
        plot_fan(store, "a", cycle="2024-02-20T12")


@pytest.mark.slow
def test_publishing_a_page_does_not_load_matplotlib():
    script = "import sys; import calibrator.report.publishing; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
