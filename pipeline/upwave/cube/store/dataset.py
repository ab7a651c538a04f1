"""Cubes as lazy xarray datasets."""

import os
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from upwave.cube.store.chunk_io import Box, open_store
from upwave.cube.store.cube import BEFORE, POSITIONS, Cube
from upwave.physics.core.arrays import Array


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a finished cube, to be read on demand.

    Unlike `xarray.open_zarr`, this raises an error for a chunk that is missing.

    Parameters
    ----------
    path
        The cube's folder or URL.

    Returns
    -------
    xarray.Dataset
        Traces over (shot, channel, time), with time in seconds and positions in metres.
    """
    cube = Cube(path).require_complete()
    store = open_store(cube.url, read_only=True)
    dataset = xr.open_zarr(store, consolidated=False, decode_timedelta=False)
    if cube.removed:
        dataset = dataset.rename_vars({BEFORE: cube.removed})
        del dataset[cube.removed].attrs["removed"]
    for name, variable in dataset.variables.items():
        # xarray has loaded the indexes, and decodes what a user packed, or stored as text.
        encoding = variable.encoding
        if variable.chunks and variable.dtype.kind in "biufc" and "scale_factor" not in encoding:
            variable.data = dask.array.from_array(
                _Regions(cube, str(name), variable.shape, variable.dtype),
                variable.chunks,
                name=f"checked-{variable.data.name}",
                fancy=False,
                meta=np.empty((0,) * variable.ndim, variable.dtype),
            )
    dataset.attrs = {**cube.attributes, **dataset.attrs}
    return dataset.set_coords([name for name in (*POSITIONS, "record") if name in dataset])


class _Regions:
    """One of a cube's arrays, as dask slices it."""

    def __init__(self, cube: Cube, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self.cube, self.name = cube, name
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> Array:
        box: Box = ()
        within: list[slice | int] = []
        for size, part in zip(self.shape, key, strict=False):
            chosen = range(size)[part] if isinstance(part, slice) else [range(size)[part]]
            box += (slice(min(chosen, default=0), max(chosen, default=-1) + 1),)
            within.append(slice(None, None, part.step) if isinstance(part, slice) else 0)
        return self.cube.read(self.name, *box)[tuple(within)].astype(self.dtype, copy=False)
