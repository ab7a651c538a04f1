"""The kinds of work that a step can ask of the engine, and the region of the input that each reads.

The functions in a pass run on the workers, so they must pickle: bound methods of the step, or
module functions under `functools.partial`. They must give the same bytes every time.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Line
from upwave.physics.core.arrays import Array, Complex, Empty, Indices, Mask, Real
from upwave.physics.core.gather import Block, Gather, Side

# What the run has learnt so far: numbers, text, small arrays and wavelets, by name. "wavelet" is
# the signature, once there is one, and "wavelet_origin" is "given" or the method that found it.
Facts = Mapping[str, Any]
# In metres: a radius, or the distances along and across a line.
Aperture = float | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive shots of one line, on one cable or on all of them.

    Attributes
    ----------
    block
        The pressure, with positions in metres in the line's frame: x runs along the line.
    own
        The shots that this task answers for. The rest are the pass's halo.
    rows
        Each shot's row in the cube.
    line, cable
        The line, which is one gun on one sail line, and the cable's number from 0.
    facts
        What the run has learnt so far, by name. "wavelet" is the signature, once there is one.
    partners
        The second inputs that the pass reads: "vz", "pressure_under" or "pressure_extra".
    fields
        The other variables that it reads or writes, as [shot, channel, ...].
    neighbours
        The shots of other lines within the pass's `aperture`, also in this line's frame.
    records
        Each shot's number in the input.
    channels
        Each column's channel in the cube, counted from 1 through all the cables.
    needed
        For each shot, whether its result bears on an output. The others are there only to be read,
        for the sake of `input.shots`, and a dear pass may skip them.
    read
        `read(name, rows, cable)` gives one of the pass's `on_demand` as [shot, channel, ...], for a
        slice of the cube's rows within the batch or a neighbour. A further slice picks from the
        last axis, such as the frequencies of `Spectra`.
    water_depths
        At each shot, in metres, as the headers or the navigation give it; 0 where they do not.
    scratch
        `scratch(shape, dtype)` is as `numpy.empty`, but uses the worker's disk if memory is short.
    """

    block: Block
    own: slice
    rows: Indices
    line: Line
    cable: int
    facts: Facts
    partners: Mapping[str, Block] = field(default_factory=dict)
    fields: Mapping[str, Array] = field(default_factory=dict)
    neighbours: tuple["Batch", ...] = ()
    records: Indices = field(default_factory=lambda: np.zeros(0, int))
    channels: Indices = field(default_factory=lambda: np.zeros(0, int))
    needed: Mask = field(default_factory=lambda: np.zeros(0, bool))
    read: Callable[..., Array] | None = None
    water_depths: Real = field(default_factory=lambda: np.zeros(0))
    scratch: Empty = np.empty

    def cropped(self) -> Self:
        """Only the batch's own shots."""
        return replace(
            self,
            block=self.block.shots(self.own),
            own=slice(0, len(self.rows[self.own])),
            rows=self.rows[self.own],
            records=self.records[self.own],
            needed=self.needed[self.own],
            water_depths=self.water_depths[self.own],
            partners={name: block.shots(self.own) for name, block in self.partners.items()},
            fields={name: values[self.own] for name, values in self.fields.items()},
        )

    def with_block(self, block: Block) -> Self:
        """The batch with other pressure traces."""
        return replace(self, block=block)

    def with_partners(self, **partners: Block) -> Self:
        """The batch with these second inputs replaced."""
        return replace(self, partners={**self.partners, **partners})

    def with_fields(self, **fields: Array) -> Self:
        """The batch with these variables added or replaced."""
        return replace(self, fields={**self.fields, **fields})

    def each(self, method: Callable[..., Gather], *partners: str) -> Self:
        """Apply `method(gather, *partner gathers)` to each own shot that has a live trace."""
        batch = self.cropped()
        blocks = [batch.block, *(batch.partners[name] for name in partners)]
        shots = zip(*blocks, strict=True)
        results = [method(*shot) if shot[0].live.any() else shot[0] for shot in shots]
        # A shot that was passed over takes the others' time axis, which the method may change.
        if done := [result for result in results if result.live.any()]:
            results = [
                result if result.live.any() else _like(done[0], result) for result in results
            ]
        return batch.with_block(Block.of(results))


def _like(model: Gather, dead: Gather) -> Gather:
    return replace(dead, traces=np.zeros_like(model.traces), dt=model.dt, start=model.start)


Stream = Callable[[Batch, Callable[[int], Gather]], Iterator[Gather]]


@dataclass(frozen=True)
class Traces:
    """A variable [shot, channel, time] on the survey's time axis.

    Parameters
    ----------
    removed
        Whether it is what the pass takes out of the pressure. It then needs no room on a disk: it
        is read as the pressure before the pass less that after it.
    """

    removed: bool = False


@dataclass(frozen=True)
class Spectra:
    """A complex64 variable [shot, column, frequency], stored so that slices can be read from it.

    The step decides what a column is. Each cable has `columns` of them. Zeros take no room, and
    `used` is the share of the columns that should hold anything else.
    """

    columns: int
    frequencies: int
    used: float = 1.0


Kind = Traces | Spectra | Variable


@dataclass(frozen=True, kw_only=True)
class _Pass:
    """What all passes have. `ShotPass` describes it."""

    name: str
    reads: tuple[str, ...] = ("pressure",)
    all_cables: bool = False
    halo: int = 0
    aperture: Aperture = 0.0
    on_demand: tuple[str, ...] = ()
    when: Callable[[Facts], bool] | None = None
    ignores: tuple[str, ...] = ()
    memory: float = 4.0
    fixed_memory: float = 0.0
    cost: float = 30.0


@dataclass(frozen=True, kw_only=True)
class ShotPass(_Pass):
    """Work on every shot gather. Neighbouring passes of this kind run in one task.

    Parameters
    ----------
    name
        An identifier, shown in the dashboard and the progress bars.
    apply
        Takes a `Batch` and returns it, cropped or not. The depths and the live mask of its block
        are kept, and the variables in `writes`. It must give the same bytes every time.
    reads
        The variables that it needs. Without "pressure", the block has no samples.
    writes
        The kind of each variable that it makes, by name. By default, the pressure.
    all_cables
        Whether a batch holds the whole spread, and not one cable.
    halo
        The further shots that a batch needs on either side, along its line.
    aperture
        In metres. `batch.neighbours` holds the shots of the other guns and sail lines that were
        fired within this distance of the batch's own. A pair gives it along and across the line.
    on_demand
        Those of `reads` that are too large to hold. They are in neither the batch nor its
        neighbours, and `batch.read` fetches them. `memory` then counts only the own shots' data.
    samples, dt, start
        The time axis of the result, in seconds, where it differs from the input's.
    moves
        The sides, "source" or "receiver", whose depth the output's headers must follow.
    tally, tell
        `tally` counts things in a result, and `tell` turns the survey's totals into notes.
    when
        Takes the facts. The pass is skipped if it returns false.
    ignores
        The step's options that have no bearing on this pass, so that it outlasts their change.
    memory
        Its peak use, in multiples of the data that it is handed.
    cost
        The nanoseconds of one core that it takes for each sample of its shots' traces. Reading
        them, an FFT there and back, and writing them take about 12.
    fixed_memory
        The bytes that it holds besides, however many shots it is handed.
    scratch
        The part of `memory` that a `stream` takes from `batch.scratch`.
    exact_halo
        Whether the halo holds all that bears on a shot, so that a task's size has no effect.
    shots
        The own shots that a task should have, where they share their work. It gets fewer only if
        the workers cannot hold them.
    mends
        Whether it changes few traces, and none in place. Unchanged chunks are then linked.
    stream
        For a long batch that should never be held. `stream(batch, read)` gets the batch without
        samples, and `read(index)` for its gathers, which is cheapest in their order. It yields
        each own shot in turn, and those go to `apply` a few at a time.
    """

    apply: Callable[[Batch], Batch]
    writes: Mapping[str, Kind] = field(default_factory=lambda: {"pressure": Traces()})
    samples: int | None = None
    dt: float | None = None
    start: float | None = None
    moves: tuple[Side, ...] = ()
    tally: Callable[[Batch], Mapping[str, float]] | None = None
    tell: Callable[[Mapping[str, float]], list[str]] | None = None
    mends: bool = False
    scratch: float = 0.0
    exact_halo: bool = False
    shots: int = 0
    stream: Stream | None = None

    @property
    def time_axis(self) -> dict[str, Any]:
        """The fields of the layout that the pass changes."""
        given = {"samples": self.samples, "dt": self.dt, "start": self.start}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class MidpointPass(_Pass):
    """Work that turns each line's shots into gathers at even midpoints, such as a stack.

    Later steps see the new gathers in place of the shots. The result is exported with new
    headers. The parameters that `ShotPass` has too mean the same.

    Parameters
    ----------
    apply
        `apply(batch, x)` gets some midpoints `x` along the line, in metres, and all the shots
        with a trace within half a `spacing` of them. It returns the batch with a block of one
        gather for each midpoint. A variable "fold" in `writes` goes into the headers.
    spacing
        The distance between midpoints, in metres.
    channels
        The traces in each new gather, for each cable, or for all with `all_cables`.
    """

    apply: Callable[[Batch, Real], Batch]
    spacing: float
    channels: int = 1
    writes: Mapping[str, Kind] = field(default_factory=lambda: {"pressure": Traces()})


@dataclass(frozen=True)
class Findings:
    """What a `Measure` found.

    Parameters
    ----------
    facts
        Numbers, text, small arrays and wavelets by name, which later passes find in `batch.facts`.
    notes, warnings
        What to tell the user.
    """

    facts: Facts = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Measure(_Pass):
    """A decision about the whole survey, from a sample of it. All later work waits for it.

    The parameters that `ShotPass` has too mean the same.

    Parameters
    ----------
    probe
        Takes a `Batch`, and returns something small.
    decide
        Takes the probes' results in row order and the facts so far, and returns `Findings`.
    places
        The most batches to probe. They are spread over the lines and cables.
    shots
        The consecutive shots in each, or as many as the line has.
    """

    probe: Callable[[Batch], Any]
    decide: Callable[[list[Any], Facts], Findings]
    places: int = 8
    shots: int = 1


@dataclass(frozen=True, kw_only=True)
class SlicePass(_Pass):
    """Work on a few frequencies of a long stretch of one line.

    `reads` names `Spectra` variables. `apply(batch, bins)` finds their frequencies `bins` in the
    batch's fields, and returns [own shot, column, frequency], which is stored as `writes`.
    """

    apply: Callable[[Batch, slice], Complex]
    writes: tuple[str, Spectra]


Pass = ShotPass | MidpointPass | Measure | SlicePass


def written(work: Pass) -> Mapping[str, Kind]:
    if isinstance(work, SlicePass):
        return dict([work.writes])
    return {} if isinstance(work, Measure) else work.writes


def is_work_space(work: Pass) -> bool:
    """Whether the result is spectra, which go once the later passes of the step have read them."""
    kinds = set(map(type, written(work).values()))
    return Spectra in kinds and Traces not in kinds


def removed_by(work: Pass) -> str | None:
    """The variable that is stored as a difference."""
    return next((name for name, kind in written(work).items() if kind == Traces(True)), None)


def regrids(work: Pass) -> bool:
    """Whether the result lies on another grid than the input."""
    return isinstance(work, MidpointPass) or (isinstance(work, ShotPass) and bool(work.time_axis))


def shares_task(first: Pass | None, later: Pass | None) -> bool:
    """Whether a `later` pass can run on the shots of the `first` while they are in memory."""
    return (
        isinstance(first, ShotPass)
        and isinstance(later, ShotPass)
        and not (first.stream or later.stream or later.halo or later.aperture)
        and not (first.on_demand or later.on_demand)
        and not (regrids(first) or regrids(later))
        and first.all_cables == later.all_cables
    )
