"""The three kinds of work that a step can ask of the engine.

The functions in a pass run on the workers, so they must pickle: bound methods of the step, or
module functions under `functools.partial`. They must give the same bytes every time.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from upwave.cube.store.cube import Variable
from upwave.cube.store.layout import Line
from upwave.physics.core.arrays import Array, Complex, Indices
from upwave.physics.core.gather import Block, Gather, Side

# What the run has learnt so far: numbers, text, small arrays and wavelets, by name. "wavelet" is
# the signature, once there is one, and "wavelet_origin" is "given" or the method that found it.
Facts = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive shots of one line, in that line's frame, on one cable or on all of them.

    `own` picks the shots that this task answers for; the rest are their neighbours. `rows` holds
    each shot's row in the cube. `partners` are the other inputs that the pass reads ("vz",
    "pressure_under", "pressure_extra"), and `fields` the other variables, [shot, channel, ...].
    """

    block: Block
    own: slice
    rows: Indices
    line: Line
    cable: int
    facts: Facts
    partners: Mapping[str, Block] = field(default_factory=dict)
    fields: Mapping[str, Array] = field(default_factory=dict)

    def cropped(self) -> Self:
        """Only the batch's own shots."""
        return replace(
            self,
            block=self.block.shots(self.own),
            own=slice(0, len(self.rows[self.own])),
            rows=self.rows[self.own],
            partners={name: block.shots(self.own) for name, block in self.partners.items()},
            fields={name: values[self.own] for name, values in self.fields.items()},
        )

    def with_block(self, block: Block) -> Self:
        return replace(self, block=block)

    def with_partners(self, **partners: Block) -> Self:
        return replace(self, partners={**self.partners, **partners})

    def with_fields(self, **fields: Array) -> Self:
        return replace(self, fields={**self.fields, **fields})

    def each(self, method: Callable[..., Gather], *partners: str) -> Self:
        """Apply `method(gather, *partner gathers)` to each own shot that has a live trace."""
        batch = self.cropped()
        blocks = [batch.block, *(batch.partners[name] for name in partners)]
        shots = zip(*blocks, strict=True)
        results = [method(*shot) if shot[0].live.any() else shot[0] for shot in shots]
        return batch.with_block(Block.of(results))


Stream = Callable[[Batch, Callable[[int], Gather]], Iterator[Gather]]


@dataclass(frozen=True)
class Traces:
    """A variable [shot, channel, time] on the survey's time axis."""


@dataclass(frozen=True)
class Spectra:
    """A complex64 variable [shot, column, frequency], stored so that slices can be read from it.

    The step decides what a column is. Each cable has `columns` of them.
    """

    columns: int
    frequencies: int


@dataclass(frozen=True, kw_only=True)
class _Pass:
    """`name` is an identifier, shown in the dashboard and the progress bars.

    The pass is skipped unless `when(facts)`. `reads` names the variables it needs: "pressure"
    fills the block's traces, which otherwise have no samples. `ignores` lists the step's options
    that have no bearing on it, so that changing one does not recompute it. `memory` is its peak
    use, in multiples of the data it is handed.
    """

    name: str
    reads: tuple[str, ...] = ("pressure",)
    when: Callable[[Facts], bool] | None = None
    ignores: tuple[str, ...] = ()
    memory: float = 4.0


@dataclass(frozen=True, kw_only=True)
class ShotPass(_Pass):
    """Work on every shot gather. Neighbouring passes of this kind run in one task.

    With a `halo`, the batch has up to that many more shots on either side, which makes its
    common-receiver gathers whole. With `all_cables` it holds the whole spread. `apply` returns
    the batch, cropped or not; its block's depths and live mask are kept, and the variables in
    `writes`. `moves` names the depths that the output's headers must follow. `tally` counts
    things in the result, and `tell` turns the survey's totals into notes for the user. A pass
    that `mends` changes few traces, and none in place: chunks that it leaves alone are linked.

    With a `stream`, a long batch of pressure is never held. `stream(batch, read)` is given the
    batch without samples, and `read(index)` for its gathers, which is cheapest in their order. It
    yields each own shot in turn, and those go to `apply` a few at a time.
    """

    apply: Callable[[Batch], Batch]
    writes: Mapping[str, Traces | Spectra | Variable] = field(
        default_factory=lambda: {"pressure": Traces()}
    )
    halo: int = 0
    stream: Stream | None = None
    all_cables: bool = False
    mends: bool = False
    moves: tuple[Side, ...] = ()
    tally: Callable[[Batch], Mapping[str, float]] | None = None
    tell: Callable[[Mapping[str, float]], list[str]] | None = None


@dataclass(frozen=True)
class Findings:
    """New facts, and what to tell the user about them."""

    facts: Facts = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Measure(_Pass):
    """Learn something from a sample: `probe` at up to `places` spread over lines and cables.

    Each probe gets `shots` consecutive shots, or as many as the line has, and returns something
    small. `decide` takes those results in row order, and runs on the client.
    """

    probe: Callable[[Batch], Any]
    decide: Callable[[list[Any], Facts], Findings]
    places: int = 8
    shots: int = 1
    all_cables: bool = False


@dataclass(frozen=True, kw_only=True)
class SlicePass(_Pass):
    """Work on a few frequencies of a long stretch of one line, with `halo` more shots each side.

    `reads` names `Spectra` variables. `apply(batch, bins)` finds their frequencies `bins` in the
    batch's fields, and returns [own shot, column, frequency], which is stored as `writes`.
    """

    apply: Callable[[Batch, slice], Complex]
    writes: tuple[str, Spectra]
    halo: int = 0


Pass = ShotPass | Measure | SlicePass


def shares_task(first: Pass | None, later: Pass | None) -> bool:
    """Whether a `later` pass can run on the shots of the `first` while they are in memory."""
    return (
        isinstance(first, ShotPass)
        and isinstance(later, ShotPass)
        and not (first.stream or later.stream or later.halo)
        and first.all_cables == later.all_cables
    )
