"""Dask clusters, and the submission of tasks to them."""
