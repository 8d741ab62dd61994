"""Pictures and the HTML page. Names are imported when first used, so that a cycle never waits for matplotlib."""

from typing import TYPE_CHECKING

from calibrator.core.exports import on_first_use

if TYPE_CHECKING:
    from calibrator.report.plots import (
        plot_calibration,
        plot_fan,
        plot_field,
        plot_map,
        plot_parameters,
        plot_reliability,
        plot_skill,
    )
    from calibrator.report.publishing import write_report

__all__ = [
    "plot_calibration",
    "plot_fan",
    "plot_field",
    "plot_map",
    "plot_parameters",
    "plot_reliability",
    "plot_skill",
    "write_report",
]
__getattr__ = on_first_use(
    __name__, {**dict.fromkeys(__all__, "calibrator.report.plots"), "write_report": "calibrator.report.publishing"}
)
