"""The filter's skill beside MCMC's, on the real forecasts and observations of Hebei.

    .venv/bin/python ops/benchmarks/paper_filter.py [DATA] [--days 30] [--iterations 1500]

Both forecast the same days, spread evenly over the record after its first 30, from what was known at each origin.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrator.engine.inputs import Inputs, load_inputs
from calibrator.models.interface import Model
from calibrator.models.paper import McmcSettings, PaperSettings, paper_model
from calibrator.site.loading import settings_from_files
from calibrator.store.archive import RUNS
from calibrator.verify.rules import SCORED_LEVELS
from calibrator.verify.tally import Tally


def crps(model: Model, inputs: Inputs, scored: set[int]) -> float:
    origins = inputs.archive.hours(RUNS)
    state, tally = model.start(inputs.sites), Tally()
    for origin, following in zip(origins, [*origins[1:], origins[-1] + 24], strict=True):
        outlook = inputs.ensemble(origin).outlook
        if origin in scored:
            quantiles = model.forecast(state, outlook, SCORED_LEVELS, 0).quantiles
            tally += Tally.of(quantiles, SCORED_LEVELS, inputs.measured(origin, origin + 24))
        state = model.update(state, outlook, inputs.observed(origin, following))
    return tally.scores()["crps"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--iterations", type=int, default=1500)
    arguments = parser.parse_args()
    files = (arguments.data / "hebei" / name for name in ("forecasts.nc", "observations.nc", "stations.csv"))
    inputs = load_inputs(settings_from_files(*files))
    origins = np.array(inputs.archive.hours(RUNS)[30:])
    scored = set(origins[np.linspace(0, len(origins) - 1, arguments.days).astype(int)].tolist())
    for name in ("dmos", "dgop", "stemos"):
        began = time.process_time()
        filtered, sampled = (
            crps(paper_model(name, PaperSettings(), mcmc), inputs, scored)
            for mcmc in (None, McmcSettings(iterations=arguments.iterations))
        )
        print(
            f"{name:7} CRPS: filter {filtered:.4f}, MCMC {sampled:.4f}, {filtered / sampled - 1:+.1%}; "
            f"{time.process_time() - began:.0f} s"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
