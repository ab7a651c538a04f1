"""Where traces come from: files, or a cube that gives back the files it was made from.

Traces are numbered through all the files, in order.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from upwave.cube.gains import Gains
from upwave.cube.store.cube import POSITIONS, Cube
from upwave.cube.subset import Subset, subset_of
from upwave.cube.time_axis import off_axis
from upwave.files.ranges import Bytes, runs
from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.gather import Side
from upwave.segy.file import TraceFile
from upwave.segy.options import HeaderOptions
from upwave.segy.sample_formats import decode
from upwave.segy.trace_headers import Headers

_WINDOW_BYTES = 2**24  # Of a file, read at a time for its headers.


class Origin(ABC):
    """Reads give a file's own numbers, with headers and samples padded to the longest file's."""

    @property
    @abstractmethod
    def files(self) -> Sequence[TraceFile]: ...

    @abstractmethod
    def headers(self, traces: Indices) -> Bytes:
        """The raw headers of `traces`, which rise."""

    @abstractmethod
    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        """The raw headers and the samples of `traces`, which rise."""

    @abstractmethod
    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        """The bytes ahead of a file's traces, and those after them."""

    @cached_property
    def starts(self) -> Indices:
        """The number of each file's first trace, and then the total."""
        return np.cumsum([0, *(file.traces for file in self.files)])

    @cached_property
    def samples(self) -> int:
        return max(file.samples for file in self.files)

    @cached_property
    def header_bytes(self) -> int:
        return max(file.header_bytes for file in self.files)

    def file_of(self, traces: Any) -> Any:
        return np.searchsorted(self.starts, traces, side="right") - 1

    def by_file(self, traces: Indices) -> list[tuple[int, slice]]:
        files = self.file_of(traces)
        return [(int(files[run.start]), run) for run in runs(files)]

    def describe(self, trace: int) -> str:
        file = self.file_of(trace)
        return f"{self.files[file].url}, trace {trace - self.starts[file] + 1}"


class Files(Origin):
    """SEG-Y and SU files. If `frugal`, reads fetch as few bytes as they can."""

    def __init__(self, files: Sequence[TraceFile], frugal: bool = False) -> None:
        self._files, self.frugal = tuple(files), frugal

    @property
    def files(self) -> Sequence[TraceFile]:
        return self._files

    def headers(self, traces: Indices) -> Bytes:
        headers = np.zeros((len(traces), self.header_bytes), np.uint8)
        for index, run in self.by_file(traces):
            file = self.files[index]
            step = max(1, _WINDOW_BYTES // file.record_bytes)
            rows, into = traces[run] - self.starts[index], headers[run, : file.header_bytes]
            for at in range(0, len(rows), step):
                records = file.records(rows[at : at + step], self.frugal, file.header_bytes)
                into[at : at + step] = records[:, : file.header_bytes]
            file.check_unchanged()
        return headers

    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        headers, samples = [], []
        for index, run in self.by_file(traces):
            file = self.files[index]
            records = file.records(traces[run] - self.starts[index], self.frugal)
            headers.append(records[:, : file.header_bytes].copy())
            samples.append(decode(records, file.header_bytes, file.format, file.order))
            file.check_unchanged()
        return _stack(headers, self.header_bytes, "u1"), _stack(samples, self.samples, "f4")

    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        return self.files[file].wrapping()


def _stack(parts: list[Array], width: int, dtype: str) -> Array:
    if len(parts) == 1 and parts[0].shape[1] == width:
        return parts[0]
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]
    return np.concatenate([np.zeros((0, width), dtype), *padded])


class Stored(Origin):
    """The traces of a cube's `variable`: in the input's order, and as the input had them.

    Parameters
    ----------
    records
        Only the traces with these shot numbers. A cube that xarray cut down to some of its shots
        likewise gives only theirs.
    with_geometry
        Write the cube's positions and depths into the headers.
    rows
        Of the `records`, only the shots in these rows of the cube.
    """

    def __init__(
        self,
        cube: Cube,
        variable: str = "pressure",
        records: Collection[int] | None = None,
        with_geometry: bool = False,
        rows: Sequence[int] | None = None,
    ) -> None:
        self.cube, self.variable = cube, variable
        self.records, self.with_geometry, self._rows = records, with_geometry, rows
        self._verify = True

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cube, self.variable, self.records, self.with_geometry, self._rows)

    @cached_property
    def entries(self) -> list[dict[str, Any]]:
        """Each input `file`, the traces `kept` of it, and its `wrapping` in "file_headers"."""
        return json.loads(self.cube.read("file_table").tobytes())

    @cached_property
    def _whole_files(self) -> list[TraceFile]:
        return [TraceFile.from_json({**e["file"], "traces": e["kept"]}) for e in self.entries]

    @cached_property
    def files(self) -> Sequence[TraceFile]:
        if self._subset is None:
            return self._whole_files
        starts = np.cumsum([0, *(file.traces for file in self._whole_files)])
        counts = np.diff(np.searchsorted(self._subset.traces, starts)).tolist()
        return [replace(f, traces=n) for f, n in zip(self._whole_files, counts, strict=True)]

    @cached_property
    def options(self) -> HeaderOptions:
        return HeaderOptions.model_validate(self.cube.attributes["headers"])

    @cached_property
    def _subset(self) -> Subset | None:
        return subset_of(self.cube, self.records, self._whole_files, self.options, self._rows)

    def cells(self, traces: Indices) -> Indices:
        """The flat cell of each trace, or of the one that it repeats; negative if it has none."""
        cells = self._own_cells(traces)
        if (spare := cells < 0).any():
            twins = self._moved_cells(self._take("spare_twin", -1 - cells[spare]))
            cells[spare] = np.where(twins >= 0, twins, cells[spare])
        return cells

    def rows_of(self, first: int, stop: int) -> range:
        """The rows of the grid that the traces `first` to `stop` lie in."""
        cells = self._own_cells(np.arange(first, stop))
        rows = cells[cells >= 0] // self.cube.layout.channels
        return range(int(rows.min()), int(rows.max()) + 1) if rows.size else range(0)

    def verify_share(self, share: int, shares: int) -> None:
        """Check one share of the chunks now, in place of each chunk that a read touches.

        That is for readers that divide all the traces among them, and each touch most chunks.
        """
        self._verify = False
        for name in {self.variable, "headers", "spare_headers", "spare_samples"}:
            if name in self.cube.names():
                self.cube.array(name).verify(share, shares)

    def _take(self, name: str, items: Indices) -> Array:
        array = self.cube.array(name)
        return array.take(
            items, self._verify or array.ndim == 1 or name in POSITIONS, name == self.variable
        )

    def _listed(self, name: str, traces: Indices) -> Array:
        return self._take(name, traces if self._subset is None else self._subset.traces[traces])

    def _own_cells(self, traces: Indices) -> Indices:
        return self._moved_cells(self._listed("trace_cell", traces))

    def _moved_cells(self, cells: Indices) -> Indices:
        return cells if self._subset is None else self._subset.moved(cells)

    def _either(self, name: str, spare: str, cells: Indices) -> Array:
        """Rows of the grid's array where `cells` is a cell, and of the spare array elsewhere."""
        gridded = cells >= 0
        found = self._take(name, cells[gridded])
        if gridded.all():
            return found
        others = self._take(spare, -1 - cells[~gridded])
        whole = np.zeros((len(cells), found.shape[1]), found.dtype)
        whole[gridded], whole[~gridded, : others.shape[1]] = found, others
        return whole

    def headers(self, traces: Indices) -> Bytes:
        headers = self._either("headers", "spare_headers", self._own_cells(traces))
        moved: list[Side] = self.cube.attributes.get("moved_depths") or []
        sides: list[Side] = ["source", "receiver"] if self.with_geometry else moved
        for index, run in self.by_file(traces) if sides else []:
            cells = self.cells(traces[run])
            view = Headers(headers[run], self.files[index], self.options)
            names = POSITIONS if self.with_geometry else [f"{side}_depth" for side in sides]
            values = {name: self._take(name, np.maximum(cells, 0)) for name in names}
            view.set_depths({side: values[f"{side}_depth"] for side in sides}, cells >= 0)
            if self.with_geometry:
                ends = (np.c_[values[f"{side}_x"], values[f"{side}_y"]] for side in sides)
                view.set_positions(next(ends), next(ends), cells >= 0)
        return headers

    def read(self, traces: Indices) -> tuple[Bytes, Real]:
        # Once a cube is processed, a repeated trace gives way to the one that was used.
        processed = "moved_depths" in self.cube.attributes
        cells = self.cells(traces) if processed else self._own_cells(traces)
        headers, gridded = self.headers(traces), cells >= 0
        samples = self._either(self.variable, "spare_samples", cells).astype(np.float32, copy=False)
        if samples.shape[1] > self.samples:
            shifts = np.where(gridded, self._listed("trace_shift", traces), 0)
            samples = off_axis(samples, shifts, self.samples)
        if (gains := Gains.of_cube(self.cube.attributes)) != Gains():
            files = self.file_of(traces[gridded])
            samples[gridded] = gains.undo(samples[gridded], headers[gridded], self.files, files)
        return headers, samples

    def wrapping(self, file: int) -> tuple[bytes, bytes]:
        first, middle, stop = self.entries[file]["wrapping"]
        if first == stop:
            return b"", b""
        content = self._take("file_headers", np.arange(first, stop)).tobytes()
        return content[: middle - first], content[middle - first :]
