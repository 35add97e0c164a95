"""How work is run: compiling, batching, devices, Dask, checkpoints and small linear algebra."""
