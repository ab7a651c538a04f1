"""The zarr store and the survey's geometry."""
