"""Everything that starts work: Prefect flows, the Dask cluster and the command line."""

from flows.environment import keep_prefect_local

keep_prefect_local()
