"""`calibrator fit`."""

import logging
from typing import Annotated

import typer

from flows.commands.inference import CRITERIA, Block, Plot, check_plot, print_table, save, save_plot
from flows.commands.options import (
    Forecasts,
    LatencyHours,
    Observations,
    OptionalSiteFile,
    Stations,
    VariableName,
    input_settings,
)
from flows.console import working

log = logging.getLogger(__name__)
SUMMARY = {name: (name, ".4g") for name in ("mean", "sd", "5%", "95%")} | {
    "r_hat": ("R-hat", ".3f"),
    "ess": ("ESS", ".0f"),
}


def fit(
    model: Annotated[str, typer.Option(metavar="NAME", help="mos, gop, semos, dmos, dgop or stemos.")],
    cycle: Annotated[str, typer.Option(metavar="TIME", help="The window ends here, and the forecast begins.")],
    output: Annotated[str, typer.Option(metavar="FILE.nc", help="NetCDF for ArviZ.")],
    config: OptionalSiteFile = None,
    forecasts: Forecasts = None,
    observations: Observations = None,
    stations: Stations = None,
    latency_hours: LatencyHours = None,
    variable: VariableName = None,
    iterations: Annotated[int | None, typer.Option(metavar="N", help="Of each chain (default 12500).")] = None,
    chains: Annotated[int | None, typer.Option(metavar="K", help="Default: 2.")] = None,
    block: Block = None,
    plot: Plot = None,
) -> None:
    """Fit one of the paper's models by MCMC to the window before a cycle."""
    check_plot(plot)
    with working("fit") as progress:
        import pandas as pd

        from calibrator.analysis import fit as fitting
        from calibrator.analysis.fit_file import fit_netcdf

        settings = input_settings(config, forecasts, observations, stations, latency_hours, output=output)
        fitted = fitting.fit(
            settings,
            model,
            cycle,
            variable=variable,
            iterations=iterations,
            chains=chains,
            block=block,
            progress=progress,
        )
        data = fit_netcdf(fitted)
    (times, reporting), step = fitted.posterior.window.series.speed.shape, fitted.case.future.step
    length = f"{times} hours" if step == 1 else f"{times} steps of {step} hours"
    title = f"{model} on {reporting} stations and {length}; {fitted.mcmc.chains} × {fitted.mcmc.kept} draws:"
    print_table(title, fitted.summary, SUMMARY)
    print_table("The forecast's scores, and the fit's:", pd.DataFrame([fitted.criteria], [model]), CRITERIA)
    for warning in fitted.warnings:
        log.warning("%s", warning)
    save(output, data)
    if plot:
        save_plot(plot, pd.DataFrame({model: fitted.rank_counts}), fitted.residual_quantiles.to_frame(model), cycle)
