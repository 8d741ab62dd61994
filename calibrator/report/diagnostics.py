"""The paper's two checks of fit, as pictures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from calibrator.report.palette import MODELS

INK, GUIDE = MODELS[0], "dimgray"


def diagnostics_figure(rank_counts: pd.DataFrame, residual_quantiles: pd.DataFrame, title: str = "") -> Figure:
    """Both plots for each column, up to six columns abreast."""
    abreast = min(rank_counts.shape[1], 6)
    bands = -(-rank_counts.shape[1] // abreast)
    figure = Figure(figsize=(max(2.8 * abreast, 4.5), 5.4 * bands), layout="constrained")
    grid = figure.add_gridspec(2 * bands, abreast)
    for position, name in enumerate(rank_counts):
        band, column = divmod(position, abreast)
        above = figure.add_subplot(grid[2 * band, column])
        above.set_title(name, fontsize="medium")
        _draw_ranks(above, rank_counts[name])
        _draw_residuals(figure.add_subplot(grid[2 * band + 1, column]), residual_quantiles[name])
    figure.suptitle(title)
    return figure


def _draw_ranks(axes: Axes, counts: ArrayLike) -> None:
    """A rank histogram. Flat is calibrated, a U too narrow, a slope biased."""
    counts = np.asarray(counts)
    axes.bar(np.arange(1, len(counts) + 1), counts / max(counts.sum(), 1), width=0.92, color=INK)
    axes.axhline(1 / len(counts), color=GUIDE, linestyle="--", linewidth=1)
    axes.set(xlabel="rank of the observation", ylabel="share", xticks=range(1, len(counts) + 1))
    axes.set_ylim(bottom=0)
    if not counts.any():
        axes.text(0.5, 0.5, "nothing observed after the cycle", ha="center", transform=axes.transAxes)


def _draw_residuals(axes: Axes, quantiles: pd.Series) -> None:
    """A normal Q-Q plot, from residual quantiles indexed by the normal's."""
    axes.axline((0, 0), slope=1, color=GUIDE, linestyle="--", linewidth=1)
    axes.plot(quantiles.index, quantiles, ".", markersize=3, color=INK)
    axes.set(xlabel="normal quantile", ylabel="standardised residual")
