"""The two promises, against each release's own commit: its programs still run, and its sites carry on."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import calibrator
from calibrator.store.schema import Quality
from tests.sites import load_store, run

ROOT = Path(__file__).parents[2]
RELEASES = {"0.1.0": "700665d"}

SURFACE = """
import dataclasses, importlib, inspect, json, typer
from flows.cli import app

def command(prefix, own):
    found = {f"{prefix} {word}" for option in own.params for word in option.opts}
    return found.union(*(command(f"{prefix} {name}", sub) for name, sub in getattr(own, "commands", {}).items()))

def settings(prefix, table):
    found = set()
    for key, field in table.model_fields.items():
        inner = hasattr(field.annotation, "model_fields")
        found |= settings(f"{prefix}{key}.", field.annotation) if inner else {f"{prefix}{key} = {field.default}"}
    return found

surface = command("calibrator", typer.main.get_command(app))
surface |= settings("", importlib.import_module("calibrator").Settings)
for package in ("calibrator", "calibrator.verify", "calibrator.report", "calibrator.power", "flows"):
    for name in (module := importlib.import_module(package)).__all__:
        surface.add(f"{package}.{name}")
        if inspect.isfunction(value := getattr(module, name)) or dataclasses.is_dataclass(value):
            for place, (word, one) in enumerate(inspect.signature(value).parameters.items()):
                surface.add(f"{package}.{name}({word}, {'named' if one.kind == one.KEYWORD_ONLY else place})")
                surface.add(f"{package}.{name}({word}) {'is required' if one.default is one.empty else 'is optional'}")
print(json.dumps(sorted(surface)))
"""

A_SITE = """
import sys, calibrator
from calibrator.cycle.operation import run_cycles
from calibrator.cycle.site import open_site
from calibrator.hours import parse_hour

config = calibrator.write_simulated_site(sys.argv[1], stations=5, days=12, netcdf=True)
with open(config) as file:
    text = file.read().replace('"dgop"]', '"climatology"]')
with open(config, "w") as file:
    file.write(text)
with open_site(calibrator.load_settings(config)) as site:
    list(run_cycles(site, parse_hour("2024-01-11T00"), parse_hour("2024-01-11T12")))
calibrator.backtest(config, sys.argv[2], start="2024-01-12T00", end="2024-01-12T00", cycle_hours=[0, 12])
"""


def python(source, program, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=RELEASES.values(), ids=RELEASES)
def release(request, tmp_path_factory):
    """A folder with its source."""
    done = subprocess.run(["git", "archive", request.param, "calibrator", "flows"], cwd=ROOT, capture_output=True)
    if done.returncode:
        pytest.skip(f"this checkout lacks the commit {request.param}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as source:
        source.extractall(folder, filter="data")
    return folder


@pytest.mark.slow
def test_every_name_argument_option_and_setting_is_still_there(release):
    then, now = (set(json.loads(python(source, SURFACE))) for source in (release, ROOT))
    assert len(then) > 300
    assert [one for one in sorted(then - now) if one.replace("is required", "is optional") not in now] == []


@pytest.mark.slow
def test_its_site_carries_on_with_what_it_learned(release, tmp_path):
    python(release, A_SITE, tmp_path / "site", tmp_path / "its own")
    before = {path: load_store(path) for path in (tmp_path / "site" / "published").glob("*.zarr")}
    assert len(before) == 2
    settings = calibrator.load_settings(tmp_path / "site" / "site.toml", {"CALIBRATOR_CYCLE__SPIN_UP_DAYS": "0"})
    [summary] = run(settings, "2024-01-12T00")
    assert (summary.failures, summary.problems) == ({}, [])
    for path, old in before.items():
        new, expected = load_store(path), load_store(tmp_path / "its own" / path.name)
        assert set(new.variables) == set(old.variables)
        xr.testing.assert_equal(new.isel(init_time=[0, 1]), old)
        assert not (new.quality_flag[-1] & Quality.COLD_START.value).any()
        change = np.abs(new.wind_speed_quantile[-1] - expected.wind_speed_quantile[0]).mean()
        assert change < 0.1 * np.abs(expected.nwp_wind_speed - expected.wind_speed_median).mean()
