"""The command line on real observations. Minas Gerais's forecasts are simulated; Hebei's are real."""

import json
import subprocess
import sys

import pytest
import xarray as xr

from calibrator.models.paper import PAPER_MODELS
from harness.site_files import write_toml
from tests.sites import load_store

pytestmark = pytest.mark.slow
CYCLES = ["2024-03-01T12", "2024-03-02T00"]
PLAIN_READER = """
import sys
sys.modules.update(calibrator=None, flows=None, dask=None, numba=None)
import xarray
for location in sys.argv[1:]:
    store = xarray.open_zarr(location, chunks=None)
    print(*store.init_time.values.astype("datetime64[h]"), int(store.wind_speed_quantile.sel(quantile=0.15).count()))
"""


def test_minas_gerais_is_published_to_a_folder_and_to_s3(
    calibrator, data, tmp_path, prefect_api, s3_server, monkeypatch
):
    sources = {"stations": "stations.csv", "forecasts": "forecasts.nc", "observations": "inmet_2024H1.zip"}
    tables = {table: {"source": str(data / "minas-gerais" / name)} for table, name in sources.items()}
    tables["forecasts"]["latency_hours"] = 7
    tables |= {"cycle": {"models": list(PAPER_MODELS)}, "prefect": {"api_url": prefect_api}}
    config = write_toml(tmp_path / "site.toml", tables)
    on_s3 = {
        "CALIBRATOR_STORAGE__ARCHIVE": "s3://bucket/mg/archive",
        "CALIBRATOR_STORAGE__PUBLISH": "s3://bucket/mg/out",
    }
    for cycle in CYCLES:
        assert f"Published the cycle {cycle}" in calibrator("run", "--config", config, "--cycle", cycle).stdout
    calibrator("backfill", "--config", config, "--from", CYCLES[0], "--to", CYCLES[1], **on_s3, **s3_server.environment)

    stores = [tmp_path / "published" / f"{model}.zarr" for model in PAPER_MODELS]
    read = subprocess.run([sys.executable, "-W", "error", "-c", PLAIN_READER, *stores], capture_output=True, text=True)
    assert read.stdout.splitlines() == [f"{' '.join(CYCLES)} {2 * 24 * 68}"] * 6, read.stderr
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    for store in stores:
        xr.testing.assert_identical(load_store(f"s3://bucket/mg/out/{store.name}"), load_store(store))


def test_the_scores_printed_for_hebei_are_an_independent_scorers(calibrator, data, tmp_path):
    folder = data / "hebei"
    inputs = ["--forecasts", folder / "forecasts.nc", "--observations", folder / "observations.nc"]
    printed = calibrator(
        "backtest", *inputs, "--stations", folder / "stations.csv", "--models", "adaptive,dgop", "--output", "out"
    )
    for model, limit in (("adaptive", 0.44), ("dgop", 0.52)):
        scorer = [
            sys.executable,
            data.parent / "score.py",
            tmp_path / "out" / f"{model}.zarr",
            folder / "observations.nc",
        ]
        scores = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)
        [row] = [line.split() for line in printed.stdout.splitlines() if line.startswith(model)]
        assert (float(row[1]), row[-1]) == (pytest.approx(scores["crps"], abs=6e-4), f"{scores['pairs']:,}")
        assert scores["crps"] <= limit
        assert 0.03 <= scores["above_95"] <= 0.07
