"""Makes a stage's cube, and writes a task's share of it."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from upwave.cube.geometry.trace_sources import Stored
from upwave.cube.regrid import create_midpoints, create_retimed, retimed_headers
from upwave.cube.store.cube import BEFORE, Cube, MissingChunkError, Variable
from upwave.cube.store.layout import POSITIONS, Layout
from upwave.engine.planning.regions import Region
from upwave.engine.planning.task_size import SLICE_BINS, spectra_rows
from upwave.files import storage
from upwave.physics.core.arrays import Array
from upwave.steps.contract.passes import (
    Kind,
    MidpointPass,
    Pass,
    SlicePass,
    Spectra,
    Traces,
    regrids,
    written,
)

# What every pass over shots may change, and so writes again.
STATUS = {
    "live": Variable("bool"),
    "source_depth": Variable("float64", units="m"),
    "receiver_depth": Variable("float64", units="m"),
}


def stored_kinds(work: Pass) -> dict[str, Kind]:
    return {**({} if isinstance(work, SlicePass) else STATUS), **written(work)}


def has_traces(work: Pass) -> bool:
    return any(isinstance(kind, Traces) for kind in written(work).values())


def is_bulky(kind: Kind) -> bool:
    return not isinstance(kind, Variable) or "time" in dict(kind.trailing)


@dataclass(frozen=True)
class Writer:
    """The cube of a `work`, with this `layout`. `widths` are the channels of the second inputs.

    A cube with traces must open and export by itself, so it also gets links to the small arrays
    of `grid`. On another grid it gets its own. Any cube gets links to those named in `carried`.
    """

    cube: Cube
    work: Pass
    layout: Layout
    widths: Mapping[str, int]
    grid: Cube
    carried: Mapping[str, Cube]
    moved: tuple[str, ...]

    def create(self) -> dict[str, str]:
        """Start the cube afresh. Returns the arrays that tasks must link, with their cubes."""
        storage.remove(self.cube.url)
        moved = sorted({*self.grid.attributes.get("moved_depths", ()), *self.moved})
        attributes, kinds = {**self.grid.attributes, "moved_depths": moved}, stored_kinds(self.work)
        if regrids(self.work):
            create = create_midpoints if isinstance(self.work, MidpointPass) else create_retimed
            cube = create(self.cube.url, self.grid, self.layout, attributes)
            size = Stored(cube).header_bytes
            kinds |= dict.fromkeys(POSITIONS, Variable("float64", units="m"))
            kinds["headers"] = Variable("uint8", (("byte", size),))
        else:
            cube = Cube.create(self.cube.url, self.layout, attributes)
        for name, kind in kinds.items():
            self._define(cube, name, kind)
        return self._carry_all()

    def finish(self) -> None:
        """Declare the cube whole. Auxiliary traces may not have been there at its start."""
        self._carry_all(lambda name: name.startswith("spare_"))
        Cube(self.cube.url).finish()

    def write_retimed_grid(self, region: Region) -> None:
        """The positions and headers of a region, for a cube on another time axis."""
        where = region.rows, region.columns(self.layout.channels, self.layout.cables)
        for name in (name for name in POSITIONS if name not in STATUS):
            self.write(name, self.grid.read(name, *where), region)
        self.write("headers", retimed_headers(self.grid, *where, self.layout), region)

    def write(self, name: str, values: Array, region: Region, *bins: slice) -> None:
        columns = region.columns(self.cube.array(name).shape[1], self.cube.layout.cables)
        self.cube.write(name, values, region.rows, columns, *bins)

    def link(self, origins: Mapping[str, str], region: Region) -> None:
        """Link the region's chunks of the arrays that `create` left to the tasks."""
        layout = self.cube.layout
        rows = range(region.first // layout.chunk_rows, -(-region.stop // layout.chunk_rows))
        cables = range(layout.cables) if region.cable is None else [region.cable]
        for name, origin in origins.items():
            theirs, tail = "pressure" if name == BEFORE else name, self.cube.array(name).ndim - 2
            for row, cable in itertools.product(rows, cables):
                chunk = f"/c/{row}/{cable}{'/0' * tail}"
                self._duplicate(origin, theirs + chunk, name + chunk)

    def _define(self, cube: Cube, name: str, kind: Kind) -> None:
        layout = self.layout
        if isinstance(kind, Variable):
            cube.add(name, kind)
        elif isinstance(kind, Spectra):
            cube.define(
                name,
                ("shot", f"{name}_column", f"{name}_frequency"),
                (layout.shots, layout.cables * kind.columns, kind.frequencies),
                (min(spectra_rows(layout), layout.shots), kind.columns, SLICE_BINS),
                "complex64",
            )
        elif kind.removed:
            cube.add_traces(BEFORE, removed=name)
        elif (width := self.widths.get(name, layout.channels)) != layout.channels:
            shape = (layout.shots, width, layout.samples)
            chunks = (min(layout.chunk_rows, layout.shots), *shape[1:])
            cube.define(name, ("shot", f"{name}_channel", "time"), shape, chunks, "float32")
        else:
            cube.add_traces(name)

    def _carry_all(self, wanted: Callable[[str], bool] = bool) -> dict[str, str]:
        whole = has_traces(self.work) and not regrids(self.work)
        origins = {**dict.fromkeys(self.grid.names() if whole else (), self.grid), **self.carried}
        return {
            name: origin.url
            for name, origin in origins.items()
            if name not in stored_kinds(self.work) and wanted(name) and self._carry(origin, name)
        }

    def _carry(self, origin: Cube, name: str) -> bool:
        """Copy a small array's description, and its chunks unless they follow the tasks' grid."""
        array, layout = origin.array(name), origin.layout
        dimensions = array.dimension_names
        on_grid = dimensions[:2] == ("shot", "channel")
        if "time" in dimensions or array.dtype.kind == "c":
            return False
        chunks = (min(layout.chunk_rows, layout.shots), layout.width, *array.shape[2:])
        if on_grid and array.chunks == chunks:
            self._duplicate(origin.url, f"{name}/zarr.json")
            return True
        system, path = storage.filesystem(origin.url)
        for key in system.find(f"{path}/{name}"):
            self._duplicate(origin.url, key.removeprefix(f"{path}/"))
        return False

    def _duplicate(self, origin: str, key: str, ours: str | None = None) -> None:
        try:
            storage.duplicate(storage.join(origin, key), storage.join(self.cube.url, ours or key))
        except FileNotFoundError:
            raise MissingChunkError(origin, key) from None
