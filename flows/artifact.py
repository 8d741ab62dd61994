"""A cycle's summary as Markdown, for Prefect's pages."""

import re

from calibrator.operation.cycle import CycleSummary


def cycle_markdown(summary: CycleSummary) -> str:
    counts = summary.observations
    lines = [
        f"# Cycle {summary.origin} UTC",
        "",
        f"- Runs used: {len(summary.runs)}, the newest from {summary.runs[0]}",
        f"- Stations reporting: {counts['stations_reporting']} of {counts['stations']}",
        f"- Observations in the last {counts['hours']} h: {counts['used']} used, {counts['rejected']} rejected",
        *(f"- Published {_plain(location)}" for location in summary.published.values()),
        *(
            f"- **Failed:** {_plain(f'{name}, {cause}')}"
            for name, causes in summary.failures.items()
            for cause in causes
        ),
        *(f"- Warning: {_plain(problem)}" for problem in summary.problems),
        "",
        "| stage | seconds |",
        "|---|--:|",
        *(f"| {stage} | {seconds:.2f} |" for stage, seconds in summary.stage_seconds.items()),
    ]
    return "\n".join(lines)


def _plain(text: str) -> str:
    """File names and station ids are users' text, not markup."""
    return re.sub(r"([\\`*_\[\]<>|!&#~])", r"\\\1", " ".join(text.split()))
