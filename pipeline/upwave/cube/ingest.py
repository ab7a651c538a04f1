"""SEG-Y or SU to a cube."""

import json
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from upwave.cube.gains import Gains
from upwave.cube.geometry.shot_channel_grid import Grid
from upwave.cube.geometry.trace_sources import Files, Origin, Stored
from upwave.cube.inventory import Inventory
from upwave.cube.store.chunk_io import StoredArray
from upwave.cube.store.cube import Cube, Variable
from upwave.cube.store.layout import POSITIONS, Layout
from upwave.cube.time_axis import RECORDED, onto_axis
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.jobs import Job
from upwave.files.long_arrays import blocks, filled, numbered
from upwave.files.ranges import read_records
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Side
from upwave.segy.file import TraceFile
from upwave.segy.options import HeaderOptions
from upwave.segy.trace_headers import Headers

PIECE_BYTES = 2**27  # Of traces in one task: some tenths of a second of work.
# What the pieces need to know of each cell. It lies in the cube until they are done.
_PLAN = "plan.partial"
_CELL = np.dtype(
    [("trace", "<i8"), ("shift", "<f8"), ("live", "?"), *((name, "<f8") for name in POSITIONS)]
)


def ingest_job(inventory: Inventory, url: str) -> Job:
    """The job that writes the cube at `url`, in place of any cube that is there."""
    grid, layout, origin = inventory.grid, inventory.layout, inventory.origin
    if grid is None:
        raise InputError(f"{inventory.cube}: this is a cube already.\nUse it as it is.")
    cube = Cube(url)
    spares = inventory.traces - int((grid.rows >= 0).sum())
    piece = _Piece(cube.url, origin if isinstance(origin, Stored) else None, layout, spares)
    _refuse_to_replace(cube.url, origin)
    plan = storage.join(cube.url, _PLAN)

    def finish(prepared: None, results: list[None]) -> None:
        storage.remove(plan)
        Cube(url).finish()

    prepare = partial(_prepare, inventory, grid, cube.url, piece)
    pieces = piece.grid_pieces + -(-spares // piece.spare_rows)
    return Job(pieces, prepare, piece, finish, lambda prepared: storage.exists(plan), piece.rows_of)


def describe_shot(cube: Cube, row: int) -> str:
    """Where a row of the grid came from, for messages."""
    word = "record" if cube.layout.gathers == "shot" else "node"
    file = Stored(cube).files[int(cube.read("file", slice(row, row + 1))[0])]
    return f"{file.url}, {word} {cube.read('record', slice(row, row + 1))[0]}"


def _refuse_to_replace(url: str, origin: Origin) -> None:
    inputs = [origin.cube.url] if isinstance(origin, Stored) else [f.url for f in origin.files]
    if any(storage.lies_in(path, url) or storage.lies_in(url, path) for path in inputs):
        raise InputError(f"{url}: the cube would replace its own input.\nGive it another path.")
    system, path = storage.filesystem(url)
    names = [name for name in storage.names_in(url) if not name.endswith(".partial")]
    if system.isfile(path) or (names and not Cube(url).is_upwaves()):
        raise InputError(
            f"{url}: something is there already that is not a cube as Upwave left it.\n"
            "Give the cube a new path, such as survey.zarr."
        )
    if names and (others := Cube(url).other_files()):
        raise InputError(
            f"{url}: the cube that is there holds {others[0]}, which is no part of it.\n"
            "Move that out, or give the new cube another path."
        )


def _prepare(inventory: Inventory, grid: Grid, url: str, piece: "_Piece") -> None:
    layout, origin, table = inventory.layout, inventory.origin, grid.table
    kept = numbered(origin.starts[-1]) if inventory.kept is None else inventory.kept
    attributes = {
        key: getattr(inventory, key)
        for key in ("depths", "offsets", "counts", "notes", "unfit", "timed", "sensor", "doubts")
    }
    attributes["delays_differ"] = layout.samples > origin.samples
    attributes["gains"] = asdict(inventory.gains)
    if isinstance(origin, Stored) and "moved_depths" in origin.cube.attributes:
        attributes["moved_depths"] = []
    storage.make_folder(url)
    for name in storage.names_in(url):
        if name != "zarr.json":
            storage.remove(storage.join(url, name))
    storage.remove(storage.join(url, "zarr.json"))
    cube = Cube.create(url, layout, {**attributes, **inventory.settings})
    cube.add_traces("pressure")
    cube.add_geometry()
    cube.add("headers", Variable("uint8", (("byte", origin.header_bytes),)))
    if layout.samples > origin.samples:
        cube.add(RECORDED, Variable("float64", (("end", 2),), "s"))
    cube.put("record", ("shot",), inventory.records.astype(np.int64))
    cube.put("row", ("shot",), np.arange(layout.shots))
    last_rows = grid.for_each_shot(lambda rows: rows.max(axis=1))
    cube.put("file", ("shot",), origin.file_of(table["trace"][last_rows]))
    cube.put("water_depth", ("shot",), _water_depths(inventory, grid, last_rows), "m")
    _store_files(cube, origin, kept)

    places = np.searchsorted(kept, table["trace"])
    cells = filled(len(kept), -1, np.int64)
    cells[places] = grid.cells
    used = filled(len(kept), False, bool)
    used[places] = grid.used
    if piece.spares:
        repeated = filled(len(kept), False, bool)
        repeated[places] = table["live"]
        cube.put_list("spare_twin", "spare", np.where(repeated, cells, -1)[~used])
        cube.put_list("spare_trace", "spare", kept[~used].astype(np.int64))
        for name, dimension, size, dtype in (
            ("spare_headers", "byte", origin.header_bytes, "uint8"),
            ("spare_samples", "sample", origin.samples, "float32"),
        ):
            chunk = (min(piece.spares, piece.spare_rows), size)
            cube.define(name, ("spare", dimension), (piece.spares, size), chunk, dtype)
    cells[~used] = -1 - numbered(piece.spares)
    cube.put_list("trace_cell", "trace", cells)
    if layout.samples > origin.samples:
        shifts = filled(len(kept), 0, float)
        shifts[places] = table["shift"]
        cube.put_list("trace_shift", "trace", shifts)
    _store_plan(cube, grid)


def _water_depths(inventory: Inventory, grid: Grid, rows: Indices) -> Real:
    """At each shot or node: from the navigation, or else from its header in the table's `rows`."""
    origin = inventory.origin
    traces, back = np.unique(grid.table["trace"][rows], return_inverse=True)
    raw, depths = origin.headers(traces), np.zeros(len(traces), np.float32)
    options = HeaderOptions(**inventory.settings["headers"])
    side: Side = "source" if grid.gathers == "shot" else "receiver"
    for index, run in origin.by_file(traces):
        depths[run] = Headers(raw[run], origin.files[index], options).water_depth(side)
    if side == "receiver" or "water_depth" not in grid.table.columns:
        return depths[back]
    surveyed = grid.table["water_depth"][rows]
    return np.where(surveyed > 0, surveyed, depths[back])


def _store_files(cube: Cube, origin: Origin, kept: Indices) -> None:
    content, entries = bytearray(), []
    for index, count in enumerate(np.diff(np.searchsorted(kept, origin.starts))):
        bounds = [len(content)]
        for part in origin.wrapping(index):
            content += part
            bounds.append(len(content))
        entries.append(
            {"file": origin.files[index].to_json(), "kept": int(count), "wrapping": bounds}
        )
    cube.put_list("file_table", "table_byte", np.frombuffer(json.dumps(entries).encode(), "u1"))
    if content:
        cube.put_list("file_headers", "file_byte", np.frombuffer(content, np.uint8))


def _store_plan(cube: Cube, grid: Grid) -> None:
    system, path = storage.filesystem(storage.join(cube.url, _PLAN))
    with system.open(path, "wb") as file:
        for shots in blocks(grid.shots, grid.channels):
            rows, geometry = grid.rows_of(shots), grid.geometry(shots)
            plan = np.empty(rows.shape, _CELL)
            plan["trace"] = np.where(rows >= 0, grid.table["trace"][rows], -1)
            plan["shift"], plan["live"] = grid.table["shift"][rows], geometry.live
            for index, name in enumerate(POSITIONS):
                plan[name] = (geometry.sources, geometry.receivers)[index // 3][..., index % 3]
            file.write(plan.tobytes())


@dataclass(frozen=True)
class _Piece:
    """Fills some chunks of the grid, or one of the traces that have no cell."""

    url: str
    source: Stored | None
    layout: Layout
    spares: int

    @property
    def spare_rows(self) -> int:
        return max(1, PIECE_BYTES // 16 // (240 + 4 * self.layout.samples))

    @property
    def rows(self) -> int:
        return min(self.layout.chunk_rows, self.layout.shots)

    @property
    def chunks(self) -> int:
        return -(-self.layout.shots // self.rows) * self.layout.cables

    @property
    def share(self) -> int:
        size = self.rows * (self.layout.shot_bytes + 240 * self.layout.width)
        return max(1, min(256, PIECE_BYTES // size))

    @property
    def grid_pieces(self) -> int:
        return -(-self.chunks // self.share)

    def rows_of(self, index: int) -> range:
        """The rows of the grid that a piece writes."""
        if index >= self.grid_pieces:
            return range(0)
        first, stop = index * self.share, min(self.chunks, (index + 1) * self.share)
        blocks = first // self.layout.cables, -(-stop // self.layout.cables)
        return range(blocks[0] * self.rows, min(self.layout.shots, blocks[1] * self.rows))

    def __call__(self, index: int, prepared: None) -> None:
        cube = Cube(self.url)
        origin = self.source or Files(
            [TraceFile.from_json(e["file"]) for e in Stored(cube).entries]
        )
        if index >= self.grid_pieces:
            index -= self.grid_pieces
            spares = np.arange(
                index * self.spare_rows, min(self.spares, (index + 1) * self.spare_rows)
            )
            headers, samples = origin.read(cube.array("spare_trace").take(spares, verify=True))
            cube.array("spare_headers").write_chunk((index,), headers)
            cube.array("spare_samples").write_chunk((index,), samples)
            return
        arrays = {name: cube.array(name) for name in ("pressure", "headers", "live", *POSITIONS)}
        if self.layout.samples > origin.samples:
            arrays[RECORDED] = cube.array(RECORDED)
        for chunk in range(index * self.share, min(self.chunks, (index + 1) * self.share)):
            self._fill(
                origin, Gains.of_cube(cube.attributes), arrays, *divmod(chunk, self.layout.cables)
            )

    def _fill(
        self, origin: Origin, gains: Gains, arrays: dict[str, StoredArray], block: int, cable: int
    ) -> None:
        layout = self.layout
        shots = np.arange(block * self.rows, min(layout.shots, (block + 1) * self.rows))
        address, size = storage.join(self.url, _PLAN), layout.width * _CELL.itemsize
        plan = read_records(address, 0, size, shots * layout.cables + cable).view(_CELL)
        traces, shifts = plan["trace"].ravel(), plan["shift"].ravel()
        cells = np.argsort(traces, kind="stable")[np.sum(traces < 0) :]
        headers, samples = origin.read(traces[cells])
        samples = gains.apply(samples, headers, origin.files, origin.file_of(traces[cells]))
        samples = onto_axis(samples, shifts[cells], layout.samples)
        in_order = len(cells) == len(traces) and (np.diff(cells) > 0).all()
        if not in_order:
            read_headers, read_samples = headers, samples
            headers = np.zeros((len(traces), origin.header_bytes), np.uint8)
            samples = np.zeros((len(traces), layout.samples), np.float32)
            headers[cells], samples[cells] = read_headers, read_samples
        arrays["pressure"].write_chunk((block, cable), samples.reshape(*plan.shape, -1))
        arrays["headers"].write_chunk((block, cable), headers.reshape(*plan.shape, -1))
        if RECORDED in arrays:
            ends = plan["shift"][..., None] + [0, origin.samples - 1]
            arrays[RECORDED].write_chunk((block, cable), layout.start + layout.dt * ends)
        for name in ("live", *POSITIONS):
            arrays[name].write_chunk((block, cable), plan[name])
