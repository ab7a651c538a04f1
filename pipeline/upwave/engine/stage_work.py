"""Makes the graph's work out of a run's cubes, measurements and exports."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from upwave.cube.ingest import ingest_job
from upwave.cube.store.cube import is_cube
from upwave.engine.cluster.submit import Pool
from upwave.engine.cluster.worker import retrying
from upwave.engine.graph import Work
from upwave.engine.lineage import Node, State
from upwave.engine.planning.inputs import Source
from upwave.engine.planning.plan import Stage
from upwave.engine.planning.regions import Region, Tile, tiling
from upwave.engine.planning.task_size import SLICE_BINS, Sizer
from upwave.engine.resume import resume
from upwave.engine.run_folder.clean import remove_cube
from upwave.engine.run_folder.status import Progress
from upwave.engine.tasks.kinds import MidpointTask, ShotTask, ShotWork, SliceTask
from upwave.engine.tasks.measuring import Decision, Probe
from upwave.files import storage
from upwave.files.jobs import Job
from upwave.steps.contract.passes import Measure, MidpointPass, ShotPass, SlicePass

Then = Callable[[], None]


@dataclass(frozen=True)
class WorkMaker:
    """Each method prepares or resumes its work, and `then` is called when that is finished."""

    directory: str
    pool: Pool
    sizer: Sizer

    def record(self, title: str) -> str:
        """Where a stage's findings or counts are kept."""
        return storage.join(self.directory, "stages", f"{title}.json")

    def ingest(self, group: Sequence[Node], then: Then) -> Work:
        (node,) = group
        assert node.source
        job = ingest_job(node.source.inventory, node.url)

        def prepare() -> Any:
            remove_cube(node.url)
            return job.prepare()

        afresh = replace(job, prepare=prepare, intact=lambda p: is_cube(node.url) and job.intact(p))
        work = self._marked(afresh, node.title, [node.name], then, _bytes(node.source))
        work.writes = [region for i in range(job.pieces) for region in _regions(job, i)]
        return work

    def export(self, job: Job, name: str, title: str, then: Then) -> Work:
        return replace(self._marked(job, title, [name], then), reads=lambda i: _regions(job, i))

    def passes(self, group: Sequence[Node], then: Then) -> Work:
        """The cubes of one pass, or of several that share their tasks."""
        stages = [node.stage for node in group if node.stage]
        stage, rows = stages[0], self.sizer.rows(stages)
        writers, urls = [node.writer() for node in group], [node.url for node in group]
        regions = tiling(stage.result.layout, rows, stage.work.all_cables)
        bands = _bands(stage)

        @lru_cache(1)
        def tile(index: int) -> Tile:
            region, band = divmod(index, len(bands))
            return replace(stage.tile(regions[region]), bins=bands[band])

        def finish(prepared: Any, results: list[Any]) -> None:
            for index, (node, writer) in enumerate(zip(group, writers, strict=True)):
                totals = Counter[str]()
                for result in results:
                    totals.update(result[index]["tally"])
                storage.write_json(self.record(node.title), totals)
                writer.finish()

        job = Job(
            len(regions) * len(bands),
            lambda: {"rows": rows, "cubes": urls, "links": [writer.create() for writer in writers]},
            _task(group, self.sizer.spills(stage), self.sizer.is_large(stages)),
            finish,
            lambda stored: (
                [stored["rows"], stored["cubes"]] == [rows, urls] and all(map(is_cube, urls))
            ),
        )
        return replace(
            self._marked(job, group[0].title, [node.name for node in group], then),
            item=lambda index: (index, tile(index)),
            reads=lambda index: tile(index).reads(stage.work.halo),
            writes=[region for region in regions for _ in bands],
            shares=lambda result: [member["seconds"] for member in result],
        )

    def measure(self, stage: Stage, work: Measure, state: State, record: str) -> Work:
        """The probes and the decision, which writes its findings to `record`."""
        tiles, pool = stage.sample(), self.pool
        return Work(
            [pool.journal.begin(Progress(stage.name, len(tiles) + 1))],
            pool.function(stage.name, Probe(stage.name, work, state.reader(stage), record)),
            len(tiles),
            tiles.__getitem__,
            lambda index: tiles[index].reads(work.halo),
            lambda: None,
            decide=pool.function(stage.name, Decision(work, state.facts, record)),
        )

    def _marked(self, job: Job, title: str, names: list[str], then: Then, size: int = 0) -> Work:
        marks, pool = storage.join(self.directory, "progress", title), self.pool
        piece, results = retrying(lambda: resume(job, marks))
        size, done = size or _bytes(self.sizer.plan.sources["pressure"]), len(results)

        def finish() -> None:
            retrying(lambda: job.finish(piece.prepared, [results[i] for i in range(job.pieces)]))
            storage.remove(marks)
            then()

        return Work(
            [pool.journal.begin(Progress(n, job.pieces, done, done, size=size)) for n in names],
            pool.function("+".join(names), piece),
            job.pieces,
            lambda index: (index, index),
            lambda index: (),
            finish,
            results=results,
        )


def _bytes(source: Source) -> int:
    """Of the input's files, less the shots that were not chosen."""
    found = source.inventory
    return found.size * found.traces // int(found.origin.starts[-1])


def _regions(job: Job, index: int) -> list[Region]:
    rows = job.rows(index) if job.rows else None
    return [Region(rows.start, rows.stop)] if rows else []


def _bands(stage: Stage) -> Sequence[slice | None]:
    if not isinstance(stage.work, SlicePass):
        return [None]
    count = stage.work.writes[1].frequencies
    return [slice(first, min(first + SLICE_BINS, count)) for first in range(0, count, SLICE_BINS)]


def _task(group: Sequence[Node], spills: bool, large: bool) -> Callable[[Any, Any], Any]:
    members = []
    for node in group:
        assert node.stage
        assert node.before
        work, reader = node.stage.work, node.before.reader(node.stage)
        if isinstance(work, SlicePass):
            return SliceTask(node.name, work, reader, node.writer())
        if isinstance(work, MidpointPass):
            return MidpointTask(node.name, work, reader, node.writer())
        assert isinstance(work, ShotPass)
        members.append(ShotWork(node.name, work, reader, node.writer(), spills))
    return ShotTask(tuple(members), large)
