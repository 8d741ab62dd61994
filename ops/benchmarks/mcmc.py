"""The sampler beside statsmodels' simulation smoothers: 59 simulated stations, 240 hours, 8 states, one core.

    .venv/bin/python ops/benchmarks/mcmc.py [--rounds 15]

The sides take turns, and each one's best round counts, in CPU time. Our state draw starts from φ: it factors H,
whitens, filters and samples. statsmodels is given H and W ready made, and is asked for the states only.
"""

import argparse
import resource
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import boxcox
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE
from threadpoolctl import threadpool_limits

from calibrator.models.paper import McmcSettings, PaperSettings, design
from calibrator.models.paper.chains import Window, run_chain, start_chain
from calibrator.models.paper.sampler import advance, gains_at
from calibrator.models.paper.settings import Variant
from calibrator.models.paper.smoothing import filter_forward, sample_backward
from calibrator.simulate.scenarios import Truth, scattered_sites, simulate

STATIONS, HOURS, CALMS, REPEATS = 59, 240, 0.15, 10
TRUTH = Truth(decay=1 / 60, beta=(0.25, 0.3), drift=0.01, missing=0.07)
Work = Callable[[], object]


def simulated_window(name: str) -> Window:
    """Readings in steps of 0.1 m/s, lowered until the wanted share are calms. Roughness varies by month and hour."""
    random = np.random.default_rng(0)
    sites = replace(scattered_sites(STATIONS, random), roughness=random.uniform(0.03, 0.6, (STATIONS, 12, 24)))
    made = simulate(TRUTH, sites, HOURS, random)
    level = np.quantile(np.nan_to_num(made.observed, nan=np.inf), CALMS)
    made = replace(made, observed=np.maximum(made.observed - level + 0.05, 0).round(1))
    return Window.of(Variant.named(name, PaperSettings()), made.series(HOURS), design.separations(sites))


def ours(window: Window) -> tuple[Work, Work]:
    """A state draw, and a whole iteration."""
    random, layout = np.random.default_rng(0), window.layout
    chain, gains = start_chain(window, random)
    advance(layout, window.readings, chain, gains, random, 200)

    def draw() -> None:
        current = chain.counts[1] % 2
        gains_at(layout, chain.parameters, gains[current])
        forward = filter_forward(layout, gains[current], chain.latent[current])
        sample_backward(layout, gains[current], forward, random, chain.path, chain.deviation)

    return draw, lambda: advance(layout, window.readings, chain, gains, random, 1)


def peer(window: Window, **options: object) -> Work:
    model = MLEModel(boxcox(np.nan_to_num(window.series.speed, nan=1), 0.5), k_states=design.SIZE)
    model["design"] = np.asfortranarray(window.series.regressors.transpose(1, 2, 0))
    model["obs_cov"] = 0.5 * design.correlation(window.distances, TRUTH.decay)
    model["transition"] = model["selection"] = np.eye(design.SIZE)
    model["state_cov"] = 1e-4 * np.eye(design.SIZE)
    model.ssm.initialize_known(np.zeros(design.SIZE), np.eye(design.SIZE))
    return model.simulation_smoother(**options).simulate


def best_milliseconds(sides: dict[str, Work], rounds: int) -> dict[str, float]:
    best = dict.fromkeys(sides, np.inf)
    for _ in range(rounds):
        for name, work in sides.items():
            work()
            began = time.process_time()
            for _ in range(REPEATS):
                work()
            best[name] = min(best[name], 1e3 * (time.process_time() - began) / REPEATS)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    dgop, stemos = simulated_window("dgop"), simulated_window("stemos")
    print(f"{(dgop.series.speed == 0).mean():.1%} calms, {np.isnan(dgop.series.speed).mean():.1%} missing")
    draw, iteration = ours(dgop)
    sides = {
        "statsmodels cfa": peer(dgop, method="cfa"),
        "statsmodels default": peer(dgop, simulation_output=SIMULATION_STATE),
        "state draw": draw,
        "dgop iteration": iteration,
        "stemos iteration": ours(stemos)[1],
    }
    best = best_milliseconds(sides, parser.parse_args().rounds)
    for name, milliseconds in best.items():
        print(f"{name:22}{milliseconds:7.2f} ms")
    for name, rival in (("state draw", "cfa"), ("dgop iteration", "default"), ("stemos iteration", "default")):
        print(f"{name}: {best[f'statsmodels {rival}'] / best[name]:.1f} times as fast as {rival}")
    for name, window in (("dgop", dgop), ("stemos", stemos)):
        began = time.process_time()
        run_chain(window, McmcSettings(), np.random.default_rng(0), details=300)
        print(f"{name}, 12,500 iterations: {time.process_time() - began:.1f} s")
    print(f"peak memory, statsmodels included: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
