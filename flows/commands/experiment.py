"""`calibrator experiment`: the paper's experiments, and the check of the sampler."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from calibrator.core.errors import CalibratorError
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
from flows.console import out, working

if TYPE_CHECKING:
    from calibrator.analysis.experiments import Contenders
    from calibrator.analysis.fit import Case
    from calibrator.models.paper import McmcSettings

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Rerun the paper's experiments.")

Days = Annotated[int, typer.Option(min=1, metavar="N", help="Forecasts to average over.")]
Iterations = Annotated[int, typer.Option(metavar="N", help="Of the one chain in each fit.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N")]
Output = Annotated[str | None, typer.Option(metavar="FILE.csv", help="Write the table too.")]
FALSE_ALARMS = 0.01  # the chance that a right sampler fails the calibration


@app.command()
def scenarios(
    days: Days = 5, iterations: Iterations = 1000, seed: Seed = 0, output: Output = None, plot: Plot = None
) -> None:
    """The six models on the paper's three simulated scenarios."""
    from calibrator.analysis.experiments import simulated_cases, six_models
    from calibrator.models.paper import McmcSettings, PaperSettings

    cases = {f"Simulated scenario {name}": days_of for name, days_of in simulated_cases(days, seed).items()}
    _run(cases, six_models(PaperSettings()), McmcSettings(), iterations, output, plot)


def on_data(
    context: typer.Context,
    config: OptionalSiteFile = None,
    forecasts: Forecasts = None,
    observations: Observations = None,
    stations: Stations = None,
    latency_hours: LatencyHours = None,
    variable: VariableName = None,
    block: Block = None,
    days: Days = 20,
    iterations: Iterations = 1000,
    seed: Seed = 0,
    output: Output = None,
    plot: Plot = None,
) -> None:
    with working("reading"):
        from calibrator.analysis.experiments import discount_setups, sampled_cases, six_models
        from calibrator.analysis.fit import for_variable

        settings = input_settings(config, forecasts, observations, stations, latency_hours, output=output)
        cases = sampled_cases(for_variable(settings, variable), days, seed, block)
    contenders = discount_setups if context.info_name == "discounts" else six_models
    _run({"Days drawn at random": cases}, contenders(settings.paper), settings.mcmc, iterations, output, plot)


app.command("models", help="The six models on your data.")(on_data)
app.command("discounts", help="The dynamic models' sensitivity to their discount factors, on your data.")(on_data)


@app.command()
def calibration(
    replications: Annotated[int, typer.Option(min=50, metavar="N", help="For each model.")] = 500, seed: Seed = 0
) -> None:
    """Simulation-based calibration of the sampler, for the static models. Fails if ranks are not uniform."""
    with working("calibration") as progress:
        import pandas as pd

        from calibrator.analysis.fit import counting
        from calibrator.simulate.rank_calibration import STATIC_MODELS, calibration_ranks, uniformity

        tick = counting(progress, len(STATIC_MODELS) * replications)
        found = {
            name: uniformity(calibration_ranks(name, replications, seed=seed, progress=tick)) for name in STATIC_MODELS
        }
    table = pd.DataFrame(found).loc[found["semos"].index]
    title = f"p-values for uniform ranks, over {replications} simulated data sets a model:"
    print_table(title, table, {name: (name, ".3f") for name in table})
    least, limit = table.min(axis=None), FALSE_ALARMS / table.count().sum()
    if least < limit:
        raise CalibratorError(f"the ranks are not uniform: a p-value of {least:.1g} is below {limit:.1g}")
    out.print(f"The ranks look uniform: no p-value is below Bonferroni's limit, {limit:.1g}.")


def _run(
    groups: Mapping[str, Sequence["Case"]],
    contenders: "Contenders",
    mcmc: "McmcSettings",
    iterations: int,
    output: str | None,
    plot: str | None,
) -> None:
    import pandas as pd

    from calibrator.analysis.experiments import compare
    from calibrator.analysis.fit import counting, resized

    check_plot(plot)
    mcmc = resized(mcmc, iterations, 1)
    with working("fits") as progress:
        tick = counting(progress, len(contenders) * sum(map(len, groups.values())))
        results = {name: compare(cases, contenders, mcmc, tick) for name, cases in groups.items()}
    for name, result in results.items():
        print_table(f"{name}, the mean of {len(groups[name])}:", result.criteria, CRITERIA)
    if output:
        table = pd.concat({name: result.criteria for name, result in results.items()}, names=["data", "forecast"])
        save(output, table.to_csv(float_format="%.6g"))
    if plot:
        headings = {name: f"{name}\n" if len(results) > 1 else "" for name in results}
        ranks = pd.concat([result.rank_counts.add_prefix(headings[name]) for name, result in results.items()], axis=1)
        residuals = pd.concat(
            [result.residual_quantiles.add_prefix(headings[name]) for name, result in results.items()], axis=1
        )
        save_plot(plot, ranks, residuals, "")
