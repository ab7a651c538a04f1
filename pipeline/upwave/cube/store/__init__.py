"""The zarr store that holds a cube."""
