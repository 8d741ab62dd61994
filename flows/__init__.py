"""Everything that starts work: Prefect flows, the Dask cluster and the command line."""

from typing import TYPE_CHECKING

from calibrator.core.exports import on_first_use
from flows.environment import keep_prefect_local

if TYPE_CHECKING:
    from flows.demonstration import demo
    from flows.jobs import backfill, backtest, ingest, rebuild, run
    from flows.serving import serve

keep_prefect_local()

__all__ = ["backfill", "backtest", "demo", "ingest", "rebuild", "run", "serve"]
__getattr__ = on_first_use(
    __name__, {**dict.fromkeys(__all__, "flows.jobs"), "demo": "flows.demonstration", "serve": "flows.serving"}
)
