"""`calibrator check`."""

import typer

from flows.commands.options import SiteFile
from flows.console import out

STYLES = {"ok": None, "warning": "yellow", "fault": "red"}


def check(config: SiteFile) -> None:
    """Try every source, the storage, Prefect and Dask, and keep nothing. Exits with 1 on any fault."""
    from calibrator.site.loading import load_settings
    from flows import checking

    faults = 0
    for verdict, subject, text in checking.check(load_settings(config)):
        out.print(f"{verdict:<8}{subject}: {' '.join(text.split())}", style=STYLES[verdict])
        faults += verdict == "fault"
    raise typer.Exit(1 if faults else 0)
