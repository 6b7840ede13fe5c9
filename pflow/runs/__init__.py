"""One runner for every long study: over threads or a Dask cluster, and into a folder that can be resumed."""
