"""The earlier name of a stored array."""

from upwave.cube.store.chunk_io import StoredArray
from upwave.cube.store.cube import Cube


class Chunks(StoredArray):
    @classmethod
    def of(cls, cube: Cube, name: str) -> "Chunks":
        return cls(cube.url, name, cube.rewritten)
