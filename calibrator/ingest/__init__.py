"""Outside files and servers in, tidy xarray out; quality control."""
