"""`calibrator serve`."""

from flows.commands.options import SiteFile


def serve(config: SiteFile) -> None:
    """Run the schedule: ingest each run when it is expected, and publish each cycle when it is due."""
    from flows import serving

    serving.serve(config)
