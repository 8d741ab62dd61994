"""Zarr through fsspec: the archive, saved state, published forecasts and the writer's lease."""
