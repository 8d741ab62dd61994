"""What the commands show. Results go to standard output; progress, warnings and logs to standard error."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

if TYPE_CHECKING:
    from calibrator.site.settings import Settings

LOG_FORMAT, LOG_LEVEL = "CALIBRATOR_LOG_FORMAT", "CALIBRATOR_LOG_LEVEL"
OUR_LOGGERS = ("calibrator", "flows")

# Without markup, brackets in users' text and in [table] names stay as they are.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notes = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {name: getattr(record, name) for name in ("cycle", "stage") if hasattr(record, name)}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        notes.print(prefix + self.format(record), style={"WARNING": "yellow", "ERROR": "red"}.get(record.levelname))


def configure_logging() -> None:
    """Plain lines or, with CALIBRATOR_LOG_FORMAT=json, an object a line. Prefect's own log goes to its server only."""
    handler: logging.Handler = ConsoleHandler()
    if os.environ.get(LOG_FORMAT) == "json":
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(JsonFormatter())
        logging.raiseExceptions = False  # or Prefect breaks into a line to say that its server is away
    level = logging.getLevelNamesMapping().get(os.environ.get(LOG_LEVEL, "").upper(), logging.INFO)
    for logger in map(logging.getLogger, OUR_LOGGERS):
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


@contextmanager
def working(description: str) -> Iterator[Callable[[int, int], None]]:
    """A spinner on a terminal. Call what this yields with (done, total) to make it a bar."""
    columns = (
        SpinnerColumn(),
        TextColumn(description, markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=notes, transient=True, disable=not notes.is_terminal) as progress:
        bar = progress.add_task(description, total=None)
        yield lambda done, total: progress.update(bar, completed=done, total=total)


def print_scores(scores: Mapping[str, Mapping[str, float]], settings: "Settings", about: str) -> None:
    """A table for each variable. `scores` are by store, with the raw ensemble mean as a model called "nwp"."""
    from calibrator.core.naming import store_name

    for variable in settings.cycle.targets:
        names = {model: store_name(model, variable) for model in ("nwp", *settings.cycle.models_of(variable))}
        own = {model: scores[name] for model, name in names.items() if name in scores}
        if not any(score["pairs"] for score in own.values()):
            out.print(f"There are no observations of {variable.name} to score these cycles with.")
            continue
        table = Table("forecast", box=None, pad_edge=False)
        for heading in ("CRPS", "MAE", "90% interval score", "above 95%", "pairs"):
            table.add_column(heading, justify="right")
        for name, score in own.items():
            spread = ("", "") if name == "nwp" else (f"{score['interval_score']:.2f}", f"{score['above_95']:.1%}")
            label = "raw ensemble mean" if name == "nwp" else name
            table.add_row(label, f"{score['crps']:.3f}", f"{score['mae']:.3f}", *spread, f"{score['pairs']:,}")
        out.print(f"Scores of {variable.name} in {variable.symbol}, {about}:")
        out.print(table, soft_wrap=False)
