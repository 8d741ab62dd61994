"""What `fit` and `experiment` share: options, tables and files."""

from io import BytesIO
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from calibrator.core.errors import SettingsError
from flows.console import out

if TYPE_CHECKING:
    import pandas as pd

Block = Annotated[int | None, typer.Option(metavar="K", help="Which block, from 0, if the network has several.")]
Plot = Annotated[str | None, typer.Option(metavar="FILE", help="Draw rank histograms and Q-Q plots: png, pdf or svg.")]
PICTURE_FORMATS = ("png", "pdf", "svg")
# Each column's heading and format.
CRITERIA = {
    "mae": ("MAE", ".3f"),
    "rmse": ("RMSE", ".3f"),
    "amplitude_error": ("ampl.", ".3f"),
    "phase_error": ("phase", ".3f"),
    "agreement": ("d", ".3f"),
    "interval_score": ("IS", ".2f"),
    "dic": ("DIC", ".0f"),
    "lpml": ("LPML", ".0f"),
}


def print_table(title: str, frame: "pd.DataFrame", columns: dict[str, tuple[str, str]]) -> None:
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column(no_wrap=True)
    for heading, _ in columns.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for label, row in frame.iterrows():
        known = row.dropna()
        table.add_row(
            str(label), *(format(known[name], spec) if name in known else "-" for name, (_, spec) in columns.items())
        )
    out.print(title)
    out.print(table, soft_wrap=False)
    out.print()


def check_plot(location: str | None) -> None:
    """Before the long work, so that a typing error does not waste it."""
    if location is not None and _format(location) not in PICTURE_FORMATS:
        raise SettingsError(f"--plot: the name must end in .{', .'.join(PICTURE_FORMATS)}")


def save_plot(location: str, rank_counts: "pd.DataFrame", residual_quantiles: "pd.DataFrame", title: str) -> None:
    from calibrator.report.diagnostics import diagnostics_figure

    picture = BytesIO()
    diagnostics_figure(rank_counts, residual_quantiles, title).savefig(picture, format=_format(location))
    save(location, picture.getvalue())


def save(location: str, content: str | bytes) -> None:
    from calibrator.store.output import write_output

    out.print(f"Wrote {write_output(location, content)}")


def _format(location: str) -> str:
    return PurePosixPath(location).suffix[1:].lower()
