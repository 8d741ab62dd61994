"""Model runs: GRIB, GrADS, NetCDF, Zarr and tables in, hourly fields at the stations out.

1. `sources` finds the runs, among files that can be listed (`listing`) or by a template on a server (`remote`).
2. `formats` has each file surveyed by its reader (`grib`, `grads` or `datasets`), which says what `Part`s it holds
   of the wanted `fields`.
3. A part is read as `Slab`s: values at just those nodes that the stations and the region need (`sampling`, `grids`).
4. `assembly` makes a run of the slabs, checked for `soundness`, and filled in between its `periods`.
"""

from calibrator.ingest.runs.probing import probe_runs
from calibrator.ingest.runs.settings import ForecastSettings
from calibrator.ingest.runs.sources import find_runs, runs_in
from calibrator.ingest.runs.static import read_static
from calibrator.ingest.runs.waiting import wait_for_run

__all__ = ["ForecastSettings", "find_runs", "probe_runs", "read_static", "runs_in", "wait_for_run"]
