"""Makes a stage's cube, and writes a task's share of it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

from upwave.cube.store.cube import Cube, MissingChunkError, Variable
from upwave.engine.planning.memory_and_disk import SLICE_BINS, Kind, spectra_rows
from upwave.engine.tasks.reading import Region
from upwave.files import storage
from upwave.physics.core.arrays import Array
from upwave.steps.contract.passes import Spectra, Traces

# What every pass over shots may change, and so writes again.
STATUS = {
    "live": Variable("bool"),
    "source_depth": Variable("float64", units="m"),
    "receiver_depth": Variable("float64", units="m"),
}


def is_bulky(kind: Kind) -> bool:
    return not isinstance(kind, Variable) or "time" in dict(kind.trailing)


@dataclass(frozen=True)
class Writer:
    """A cube that holds `kinds`.

    A cube with traces must open and export by itself, so it also gets links to the small arrays
    of `grid`, and to those named in `carried`.
    """

    cube: Cube
    kinds: Mapping[str, Kind]
    grid: Cube
    carried: Mapping[str, Cube]
    moved: tuple[str, ...]

    def create(self) -> dict[str, str]:
        """Start the cube afresh. Returns the arrays that tasks must link, with their cubes."""
        storage.remove(self.cube.url)
        layout = self.grid.layout
        moved = sorted({*self.grid.attributes.get("moved_depths", ()), *self.moved})
        cube = Cube.create(self.cube.url, layout, {**self.grid.attributes, "moved_depths": moved})
        for name, kind in self.kinds.items():
            if isinstance(kind, Traces):
                cube.add_traces(name)
            elif isinstance(kind, Spectra):
                cube.define(
                    name,
                    ("shot", f"{name}_column", f"{name}_frequency"),
                    (layout.shots, layout.cables * kind.columns, kind.frequencies),
                    (min(spectra_rows(layout), layout.shots), kind.columns, SLICE_BINS),
                    "complex64",
                )
            else:
                cube.add(name, kind)
        if not any(isinstance(kind, Traces) for kind in self.kinds.values()):
            return {}
        origins = {**dict.fromkeys(self.grid.names(), self.grid), **self.carried}
        return {
            name: origin.url
            for name, origin in origins.items()
            if name not in self.kinds and self._carry(origin, name)
        }

    def write(self, name: str, values: Array, region: Region, *bins: slice) -> None:
        columns = region.columns(self.cube.array(name).shape[1], self.cube.layout.cables)
        self.cube.write(name, values, region.rows, columns, *bins)

    def link(self, origins: Mapping[str, str], region: Region) -> None:
        """Link the region's chunks of the arrays that `create` left to the tasks."""
        layout = self.cube.layout
        rows = range(region.first // layout.chunk_rows, -(-region.stop // layout.chunk_rows))
        cables = range(layout.cables) if region.cable is None else [region.cable]
        for name, origin in origins.items():
            tail = "/0" * (self.cube.array(name).ndim - 2)
            for row, cable in itertools.product(rows, cables):
                self._duplicate(origin, f"{name}/c/{row}/{cable}{tail}")

    def _carry(self, origin: Cube, name: str) -> bool:
        """Copy a small array's description, and its chunks unless they follow the tasks' grid."""
        array, layout = origin.array(name), origin.layout
        dimensions = getattr(array.metadata, "dimension_names", None) or ()
        on_grid = dimensions[:2] == ("shot", "channel")
        if name == "time" or (on_grid and "time" in dimensions) or array.dtype.kind == "c":
            return False
        chunks = (min(layout.chunk_rows, layout.shots), layout.width, *array.shape[2:])
        if on_grid and array.chunks == chunks:
            self._duplicate(origin.url, f"{name}/zarr.json")
            return True
        system, path = storage.filesystem(origin.url)
        for key in system.find(f"{path}/{name}"):
            self._duplicate(origin.url, key.removeprefix(f"{path}/"))
        return False

    def _duplicate(self, origin: str, key: str) -> None:
        try:
            storage.duplicate(storage.join(origin, key), storage.join(self.cube.url, key))
        except FileNotFoundError:
            raise MissingChunkError(origin, key) from None
