"""Calibrated forecasts of wind, power and weather, from weather models and what stations measure.

The public names are those in `__all__` here and in `calibrator.verify`, `calibrator.report`, `calibrator.power`
and `flows`.
"""

from typing import TYPE_CHECKING

from calibrator.core.errors import CalibratorError, InputError, ModelError, SettingsError, StoreError, UnavailableError
from calibrator.core.exports import on_first_use

if TYPE_CHECKING:
    from calibrator.analysis.fit import fit
    from calibrator.analysis.verification import verify_stores
    from calibrator.engine.backtesting import BacktestResult, backtest
    from calibrator.engine.in_memory import calibrate
    from calibrator.operation.health import Status, status
    from calibrator.operation.new_site import write_simulated_site, write_site_file
    from calibrator.site.loading import load_settings, settings_from_files
    from calibrator.site.settings import Settings

__all__ = [
    "BacktestResult",
    "CalibratorError",
    "InputError",
    "ModelError",
    "Settings",
    "SettingsError",
    "Status",
    "StoreError",
    "UnavailableError",
    "backtest",
    "calibrate",
    "fit",
    "load_settings",
    "settings_from_files",
    "status",
    "verify_stores",
    "write_simulated_site",
    "write_site_file",
]
__getattr__ = on_first_use(
    __name__,
    {
        **dict.fromkeys(["BacktestResult", "backtest"], "calibrator.engine.backtesting"),
        **dict.fromkeys(["load_settings", "settings_from_files"], "calibrator.site.loading"),
        "Settings": "calibrator.site.settings",
        "calibrate": "calibrator.engine.in_memory",
        **dict.fromkeys(["Status", "status"], "calibrator.operation.health"),
        **dict.fromkeys(["write_simulated_site", "write_site_file"], "calibrator.operation.new_site"),
        "fit": "calibrator.analysis.fit",
        "verify_stores": "calibrator.analysis.verification",
    },
)
