"""The cubes of a run, each keyed by all that went into it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from upwave.cube.gathers import Depths
from upwave.cube.store.cube import POSITIONS, Cube
from upwave.cube.store.layout import Layout
from upwave.engine.planning.cache_keys import digest
from upwave.engine.planning.core_hours import ingest_name
from upwave.engine.planning.inputs import Source
from upwave.engine.planning.plan import Stage
from upwave.engine.tasks.reading import Partner, Reader
from upwave.engine.tasks.writing import STATUS, Writer, has_traces, is_bulky, stored_kinds
from upwave.errors import InputError
from upwave.files import storage
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract.passes import Facts, Kind, SlicePass, Spectra, regrids, written

GRID = tuple(name for name in POSITIONS if name not in STATUS)
_RINGING = 1e-3  # the share of its peak from which a filter's ringing counts


@dataclass(eq=False)
class Node:
    """A cube, made either by ingesting a `source` or by running a `stage` on the state `before`."""

    name: str
    key: str
    url: str
    source: Source | None = None
    stage: Stage | None = None
    before: "State | None" = None

    @property
    def title(self) -> str:
        return f"{self.name}-{self.key}"

    @property
    def layout(self) -> Layout:
        if self.stage:
            return self.stage.result.layout
        assert self.source
        return self.source.inventory.layout

    def needs(self) -> list["Node"]:
        if self.stage is None or self.before is None:
            return []
        return [*self.before.needs(self.stage), *self.before.carried(self.stage).values()]

    def writer(self) -> Writer:
        assert self.stage
        assert self.before
        work, before = self.stage.work, self.before
        widths = {name: before.inputs[name].layout.channels for name in before.partners()}
        carried = {name: Cube(node.url) for name, node in before.carried(self.stage).items()}
        grid = Cube(before.holders["source_x"].url)
        moved = before.moved + getattr(work, "moves", ())
        return Writer(Cube(self.url), work, self.layout, widths, grid, carried, moved)


@dataclass(frozen=True)
class State:
    """Which cube holds each variable at one point of the run, and what is known by then."""

    holders: Mapping[str, Node]
    inputs: Mapping[str, Node]
    facts: Facts
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    moved: tuple[str, ...] = ()

    @classmethod
    def ingested(cls, sources: Mapping[str, Source], facts: Facts, cubes: str) -> Self:
        inputs = {}
        for key, source in sources.items():
            name = ingest_name(key)
            url = source.inventory.cube or storage.join(cubes, f"{name}-{source.key}.zarr")
            inputs[key] = Node(name, source.key, url, source)
        holders = {**dict.fromkeys((*GRID, *STATUS), inputs["pressure"]), **inputs}
        return cls(
            holders, inputs, {**facts, "impulse": Wavelet(np.ones(1), inputs["pressure"].layout.dt)}
        )

    def key(self, stage: Stage) -> str:
        return digest(stage.name, stage.settings, [n.key for n in self.needs(stage)], self.facts)

    def needs(self, stage: Stage) -> list[Node]:
        reads = stage.work.reads
        if absent := [name for name in reads if name not in self.holders]:
            raise InputError(
                f"{stage.name} reads `{absent[0]}`, which no input or earlier pass provides here."
            )
        partners = [self.inputs[name] for name in reads if name in self.partners()]
        return [*(self.holders[name] for name in (*GRID, *STATUS, *reads)), *partners]

    def carried(self, stage: Stage) -> dict[str, Node]:
        """The small variables that a stage's cube takes over, so that their own cubes can go."""
        sliced = isinstance(stage.work, SlicePass)
        if regrids(stage.work) or not (sliced or has_traces(stage.work)):
            return {}
        small = (name for name, kind in self.kinds.items() if not is_bulky(kind))
        return {name: self.holders[name] for name in (*small, *(STATUS if sliced else ()))}

    def after(self, stage: Stage, cubes: str) -> tuple[Node, Self]:
        key, kinds = self.key(stage), written(stage.work)
        url = storage.join(cubes, f"{stage.name}-{key}.zarr")
        node = Node(stage.name, key, url, stage=stage, before=self)
        # Nothing that was on the old grid goes on to a new one.
        kept = replace(self, holders={}, kinds={}) if regrids(stage.work) else self
        names = [*stored_kinds(stage.work), *self.carried(stage)]
        names += GRID if has_traces(stage.work) else ()
        return node, replace(
            self,
            holders={**kept.holders, **dict.fromkeys(names, node)},
            kinds={**kept.kinds, **kinds},
            moved=self.moved + getattr(stage.work, "moves", ()),
        )

    def knowing(self, facts: Facts) -> Self:
        return replace(self, facts={**self.facts, **facts})

    def without_spectra(self, but: Collection[str]) -> Self:
        kinds = {n: k for n, k in self.kinds.items() if n in but or not isinstance(k, Spectra)}
        dropped = set(self.kinds) - set(kinds)
        holders = {name: node for name, node in self.holders.items() if name not in dropped}
        return replace(self, holders=holders, kinds=kinds)

    def extra_traces(self) -> set[str]:
        """The large variables besides the pressure and the second inputs."""
        return {name for name, kind in self.kinds.items() if is_bulky(kind)} - set(self.inputs)

    def results(self, but: Collection[str] = ()) -> list[Node]:
        """The cubes that hold the outcome so far: all but those of the second inputs."""
        return [node for name, node in self.holders.items() if name not in {*self.partners(), *but}]

    def stored_name(self, name: str) -> str:
        """Ingest calls every input's traces "pressure"."""
        return "pressure" if self.holders[name] is self.inputs.get(name) else name

    def reader(self, stage: Stage) -> Reader:
        reads, cubes = stage.work.reads, {node: Cube(node.url) for node in self.needs(stage)}
        names = (*GRID, *STATUS, *reads)
        reads = tuple(name for name in reads if name not in stage.work.on_demand)
        return Reader(
            {name: (cubes[self.holders[name]], self.stored_name(name)) for name in names},
            reads,
            _given_depths(self.holders["live"]),
            {
                name: Partner(cubes[self.inputs[name]], _given_depths(self.inputs[name]))
                for name in reads
                if name in self.partners()
            },
            replace(stage.conditions, precursor=_precursor(self.facts["impulse"])),
            self.facts,
            stage.work.on_demand,
            stage.needed,
        )

    def partners(self) -> set[str]:
        return set(self.inputs) - {"pressure"}


def unmade(wanted: Iterable[Node], made: set[Node]) -> set[Node]:
    """The nodes to compute in order to have `wanted`. Those found complete are added to `made`."""
    missing: set[Node] = set()
    queue = list(wanted)
    while queue:
        node = queue.pop()
        if node in made or node in missing:
            continue
        if Cube(node.url).is_complete():
            made.add(node)
        else:
            missing.add(node)
            queue += node.needs()
    return missing


def _precursor(impulse: Wavelet) -> float:
    """The seconds for which the steps' response to a spike rings ahead of it."""
    size = abs(impulse.samples)
    return max(0.0, -float(impulse.times[(size >= _RINGING * size.max()).argmax()]))


def _given_depths(node: Node) -> Depths:
    """The user's depths replace those of an ingested cube; later cubes already have them."""
    return node.source.depths if node.source else Depths()
