"""Everything that starts work: Prefect flows, the Dask cluster and the command line."""
