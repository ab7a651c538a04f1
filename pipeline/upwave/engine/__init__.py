"""The plan, the dask graph, resuming and clusters."""
