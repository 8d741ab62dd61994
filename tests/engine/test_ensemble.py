import numpy as np
import xarray as xr

from calibrator.core.hours import parse_hour
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND
from calibrator.engine.ensemble import Timing, assemble
from calibrator.engine.inputs import load_inputs
from calibrator.engine.summary import summarise
from calibrator.models.interface import LEADING
from calibrator.store.schema import Quality
from tests.sites import SmallSite

SITES = Sites.at(["a", "b", "c"], -20, -45)


def run(speeds, interpolated=False):
    variables = {
        "wind_speed": (("lead_time", "station", "ensemble_member"), speeds.astype(np.float32)),
        "interpolated": ("lead_time", np.broadcast_to(interpolated, len(speeds))),
    }
    return xr.Dataset(variables, {"lead_time": np.arange(len(speeds))})


def assembled(runs, horizon, variable=WIND, step=1, **others):
    """At the origin 100, from each weather model's runs by their start."""
    available = {
        name: [summarise(start, one, variable, step_hours=step) for start, one in own.items()]
        for name, own in {LEADING: runs, **others}.items()
    }
    return assemble(available, SITES, 100, variable, Timing(horizon, step, dict.fromkeys(available, 0)))


def test_mean_and_variance_are_over_every_run_and_member():
    random = np.random.default_rng(0)
    speeds = {
        start: random.uniform(0, 9, (leads, 3, members))
        for start, leads, members in [(90, 16, 4), (80, 40, 1), (70, 50, 3)]
    }
    speeds[70][random.random(speeds[70].shape) < 0.2] = np.nan
    outlook = assembled({start: run(values) for start, values in speeds.items()}, 12).outlook
    for lead in range(12):
        for site in range(3):
            members = np.concatenate([v[101 + lead - s, site] for s, v in speeds.items() if 101 + lead - s < len(v)])
            members = members[np.isfinite(members)]
            expected = members.mean(), members.var(ddof=1) if len(members) > 1 else 0
            np.testing.assert_allclose((outlook.mean[lead, site], outlook.variance[lead, site]), expected, rtol=1e-5)
    assert outlook.weather[LEADING].ages.tolist() == [10, 20, 30]


def test_flags_follow_the_newest_run_that_covers_each_hour():
    fresh = run(np.ones((4, 3, 1)), interpolated=np.array([False, True, True, False]))
    ensemble = assembled({100: fresh, 70: run(np.ones((35, 3, 1)))}, 5)
    between = Quality.INTERPOLATED_IN_TIME
    assert ensemble.flags[:, 0].tolist() == [between, between, 0, Quality.STALE_RUN, Quality.NO_FORECAST]
    assert np.isnan(ensemble.outlook.mean[4]).all()


def test_a_daily_eleven_day_run_gives_the_papers_ten_members(tmp_path):
    inputs = load_inputs(SmallSite(tmp_path, stations=1, days=13, lead_hours=264).settings)
    outlook = inputs.ensemble(parse_hour("2024-01-13T12")).outlook
    assert outlook.weather[LEADING].ages.tolist() == list(range(24, 241, 24))
    assert np.isfinite(outlook.weather[LEADING].guess).all()
