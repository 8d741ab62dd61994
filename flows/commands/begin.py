"""Commands that start a site."""

from typing import Annotated

import typer

from flows.console import notes, out, print_scores, working

Directory = Annotated[str, typer.Argument(metavar="DIR", help="The folder to write into.")]


def demo(directory: Directory = "demo") -> None:
    """Simulate a Minas Gerais-like site as Eta GRIB2, INMET files and farms' meters, and run real cycles on it."""
    notes.print(
        "Simulating 68 stations and 4 wind farms, and running 7 cycles. "
        "The first time, compiling the kernels adds a minute or so."
    )
    with working("demo"):
        from calibrator.site.loading import load_settings
        from flows import demonstration

        result = demonstration.demo(directory)
    print_scores(result.scores, load_settings(result.config), "on simulated data, so no evidence of skill")
    out.print(f"\nThe site file: {result.config}\nThe report: {result.report}\nThe stores, for xarray.open_zarr:")
    for location in result.stores.values():
        out.print(f"  {location}")


def init(directory: Directory) -> None:
    """Write a commented site.toml."""
    from calibrator.operation.new_site import write_site_file

    config = write_site_file(directory)
    out.print(f"Wrote {config}. Name your sources in it, then: calibrator run --config {config}")


def simulate(
    directory: Directory,
    stations: Annotated[int, typer.Option(min=1, help="How many stations.")] = 68,
    days: Annotated[int, typer.Option(min=1, help="How many daily runs, from 2024-01-01T12.")] = 20,
    lead_hours: Annotated[int, typer.Option(min=24, max=264, help="How far each run reaches.")] = 60,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    netcdf: Annotated[bool, typer.Option("--netcdf", help="Station NetCDF, not GRIB2 and INMET files.")] = False,
    farms: Annotated[int, typer.Option(min=0, help="How many wind farms, whose power is forecast too.")] = 0,
) -> None:
    """Write a simulated site: stations, runs, observations and a site.toml."""
    with working("simulating"):
        from calibrator.operation.new_site import write_simulated_site

        config = write_simulated_site(
            directory, stations=stations, days=days, lead_hours=lead_hours, seed=seed, netcdf=netcdf, farms=farms
        )
    out.print(f"Wrote a simulated site of {stations} stations and {days} runs: {config}")
