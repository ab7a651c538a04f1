"""Feeds a pass's `stream` from its cube, and collects its results, a few shots at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from upwave.cube.store.cube import Cube
from upwave.engine.planning.regions import Part, Region
from upwave.engine.tasks.failed_shot import blamed
from upwave.engine.tasks.memory import on_disk
from upwave.engine.tasks.reading import Reader
from upwave.files import storage
from upwave.physics.core.gather import Block, Gather
from upwave.steps.contract.passes import Batch, Stream

# Object storage is slow to answer, so several chunks are asked for at once.
_REMOTE_CHUNKS = 4


def pieces_of(region: Region, grid: Cube) -> list[Region]:
    """The region, cut between chunks, at rows that do not depend on where it starts."""
    step = grid.layout.chunk_rows * (_REMOTE_CHUNKS if storage.is_remote(grid.url) else 1)
    return [
        Region(max(first, region.first), min(first + step, region.stop), region.cable)
        for first in range(region.first // step * step, region.stop, step)
    ]


class Feed:
    """The own shots of one part, with their `halo`. It holds the samples of one piece."""

    def __init__(self, reader: Reader, part: Part, halo: int, spills: bool = False) -> None:
        self._reader, self._own = reader, part.own
        self._whole = replace(reader, reads=()).batch(part, halo)
        if spills:
            self._whole = replace(self._whole, scratch=on_disk)
        self._turn = reader.facing(self._whole)
        self._first = int(self._whole.rows[0])
        region = Region(self._first, self._first + len(self._whole.rows), part.own.cable)
        self._pieces = pieces_of(region, reader.grid)
        self._held: dict[int, Gather] = {}
        self._failure: Exception | None = None

    def results(self, name: str, stream: Stream) -> Iterator[Batch]:
        """What the stream of the pass `name` makes of each piece of the own shots."""
        try:
            gathers = stream(self._turn(self._whole), self._read)
            for piece in pieces_of(self._own, self._reader.grid):
                block = Block.of(list(islice(gathers, piece.stop - piece.first)))
                yield self._turn(self._blank(piece).with_block(block))
        except Exception as error:
            # Trouble with the storage is no fault of a shot, and the engine may mend it.
            if error is self._failure:
                raise
            rows = range(self._own.first, self._own.stop)
            raise blamed(name, self._reader, rows, error) from error

    def _read(self, shot: int) -> Gather:
        if shot not in self._held:
            row, self._held = self._first + shot, {}
            piece = next(part for part in self._pieces if row < part.stop)
            try:
                traces = self._reader.read("pressure", piece)
            except Exception as error:
                self._failure = error
                raise
            batch = self._blank(piece)
            block = self._turn(batch.with_block(batch.block.with_traces(traces))).block
            self._held = dict(enumerate(block, piece.first - self._first))
        return self._held[shot]

    def _blank(self, piece: Region) -> Batch:
        own = slice(piece.first - self._first, piece.stop - self._first)
        return replace(self._whole, own=own).cropped()
