"""Where work runs: on all cores, vectorised on GPUs, or on a Dask cluster."""
