"""Cubes as lazy xarray datasets."""

import os

import xarray as xr

from upwave.cube.store.cube import POSITIONS, Cube, guarded_store


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """A finished cube, read on demand. A chunk that is missing raises an error."""
    cube = Cube(path).require_complete()
    dataset = xr.open_zarr(guarded_store(cube.url), consolidated=False, decode_timedelta=False)
    return dataset.set_coords([name for name in (*POSITIONS, "record") if name in dataset])
