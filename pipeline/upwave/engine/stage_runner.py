"""Walks a plan, and computes the cubes that are wanted and not there yet."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from upwave.cube.export import export_job
from upwave.cube.ingest import ingest_job
from upwave.cube.store.cube import Cube, MissingChunkError, is_cube
from upwave.engine.cluster.submit import Pool
from upwave.engine.lineage import Node, State, unmade
from upwave.engine.planning.cache_keys import digest, fingerprint, from_json, to_json
from upwave.engine.planning.memory_and_disk import Sizer
from upwave.engine.planning.plan import Plan, Stage
from upwave.engine.resume import run_job
from upwave.engine.run_folder.clean import remove_cube
from upwave.engine.run_folder.status import Progress
from upwave.engine.tasks.kinds import ProbeTask, ShotTask, ShotWork, SliceTask, Tiling
from upwave.files import storage
from upwave.files.jobs import Job
from upwave.steps.contract.passes import Measure, ShotPass, SlicePass, shares_task


class Runner:
    def __init__(self, plan: Plan, pool: Pool, sizer: Sizer) -> None:
        self.plan, self.pool, self.sizer, self.journal = plan, pool, sizer, pool.journal
        self.directory = plan.workflow.output.directory
        self.state = State.ingested(plan.sources, plan.facts, self._url("cubes"))
        self.after: dict[str, State] = {"input": self.state}
        self.nodes = list(self.state.inputs.values())
        self._made: set[Node] = set()
        self._told: set[Node] = set()
        self._mended: set[Node] = set()

    def compute(self) -> None:
        stages = self.plan.stages
        self.journal.status.pending = [
            *(node.name for node in self.nodes),
            *(stage.name for stage in stages if not isinstance(stage.work, Measure)),
            *map(_export_name, self.plan.outputs),
        ]
        for stage, following in zip(stages, [*stages[1:], None], strict=True):
            if stage.work.when and not stage.work.when(self.state.facts):
                self.journal.skip(stage.name)
            elif isinstance(stage.work, Measure):
                self._measure(stage, stage.work)
            else:
                node, self.state = self.state.after(stage, self._url("cubes"))
                self.nodes.append(node)
            if following is None or following.step != stage.step:
                self.after[stage.step] = self.state = self.state.without_spectra()
        self._with(self.state.results(), self._tell)

    def export(self) -> None:
        for variable in self.plan.outputs:
            self._with(self.state.results(), lambda: self._export(variable))  # noqa: B023

    def _with(self, wanted: Sequence[Node], action: Any) -> Any:
        """Make the wanted cubes, then act. A cube of this run that lost a chunk is made again."""
        while True:
            try:
                self._make(wanted)
                return action()
            except MissingChunkError as error:
                node = next((node for node in self.nodes if node.url == error.args[0]), None)
                if node is None or node in self._mended or not self._owns(node):
                    raise
                self.journal.say(f"{node.url} had lost a chunk, so it was made again.", True)
                self._mended.add(node)
                self._delete(node)

    def _make(self, wanted: Iterable[Node]) -> None:
        missing = unmade(wanted, self._made)
        for group in _fused([node for node in self.nodes if node in missing]):
            self._tell(until=group[0])
            self._compute(group)
            self._made.update(group)
            self._tell(until=group[-1], inclusive=True)
            self._free(wanted)

    def _compute(self, group: Sequence[Node]) -> None:
        source, names = group[0].source, [node.name for node in group]
        if source:
            job = ingest_job(source.inventory, group[0].url)
            run_job(
                _afresh(job, group[0]), self._marks(group), self.pool, names, source.inventory.size
            )
            return
        stages = [node.stage for node in group if node.stage]
        rows, writers = self.sizer.rows(stages), [node.writer() for node in group]
        task, urls = self._task(group, rows), [node.url for node in group]

        def finish(prepared: Any, results: list[Any]) -> None:
            for index, node in enumerate(group):
                totals = Counter[str]()
                for result in results:
                    totals.update(result[index]["tally"])
                storage.write_json(self._record(node.title), totals)
                Cube(node.url).finish()

        job = Job(
            len(task),
            lambda: {"rows": rows, "cubes": urls, "links": [writer.create() for writer in writers]},
            task,
            finish,
            lambda stored: (
                [stored["rows"], stored["cubes"]] == [rows, urls] and all(map(is_cube, urls))
            ),
        )
        size = self.plan.sources["pressure"].inventory.size
        run_job(job, self._marks(group), self.pool, names, size, _seconds)

    def _task(self, group: Sequence[Node], rows: int) -> ShotTask | SliceTask:
        layout, members = self.plan.layout, []
        for node in group:
            assert node.stage
            assert node.before
            work, reader = node.stage.work, node.before.reader(node.stage)
            if isinstance(work, SlicePass):
                tiling = Tiling(layout.shots, rows, layout.cables)
                return SliceTask(node.name, work, reader, node.writer(), tiling)
            assert isinstance(work, ShotPass)
            members.append(ShotWork(node.name, work, reader, node.writer()))
        cables = None if members[0].work.all_cables else layout.cables
        return ShotTask(tuple(members), Tiling(layout.shots, rows, cables))

    def _measure(self, stage: Stage, work: Measure) -> None:
        record = self._record(f"{stage.name}-{self.state.key(stage)}")
        if storage.exists(record):
            self._tell()
            self.journal.begin(Progress(stage.name, 1, 1, 1, reused=True))
        else:
            findings = self._with(self.state.needs(stage), lambda: self._probe(stage, work))
            storage.write_json(record, to_json(findings))
        # Fresh findings go through JSON too, so that a resumed run has the very same facts.
        stored = from_json(storage.read_json(record))
        self.state = self.state.knowing(stored["facts"])
        for kind in ("notes", "warnings"):
            for text in stored[kind]:
                self.journal.say(text, kind == "warnings")

    def _probe(self, stage: Stage, work: Measure) -> dict[str, Any]:
        self._tell()
        task = ProbeTask(stage.name, work, self.state.reader(stage))
        places, results = task.places(self.plan.layout), {}
        progress, started = (
            self.journal.begin(Progress(stage.name, len(places))),
            time.perf_counter(),
        )
        for index, result in self.pool.completed(stage.name, task, enumerate(places)):
            results[index] = result
            progress.done, progress.seconds = len(results), time.perf_counter() - started
            self.journal.listener.progressed(progress)
        with threadpool_limits(1):
            findings = work.decide([results[index] for index in sorted(results)], self.state.facts)
        progress.seconds = time.perf_counter() - started
        return {**asdict(replace(findings, facts={})), "facts": dict(findings.facts)}

    def _export(self, variable: str) -> None:
        output, name = self.plan.workflow.output, _export_name(variable)
        node, files = self.state.holders[variable], self.plan.outputs[variable]
        title = f"{name}-{digest(node.key, variable, files, output.format)}"

        def stamps() -> list[Any]:
            return [storage.exists(file) and fingerprint(file) for file in files]

        if (
            storage.exists(self._record(title))
            and storage.read_json(self._record(title)) == stamps()
        ):
            self.journal.begin(Progress(name, 1, 1, 1, reused=True))
            return
        target = output.segy if variable == "pressure" else output.multiples
        job = export_job(node.url, str(target), variable=variable, sample_format=output.format)
        size = self.plan.sources["pressure"].inventory.size
        run_job(job, self._url("progress", title), self.pool, [name], size)
        storage.write_json(self._record(title), stamps())

    def _tell(self, until: Node | None = None, inclusive: bool = False) -> None:
        """Report the nodes that are done, by this run or an earlier one, in their order."""
        stop = len(self.nodes) if until is None else self.nodes.index(until) + inclusive
        for node in self.nodes[:stop]:
            record = self._record(node.title)
            if node in self._told or (node.stage and not storage.exists(record)):
                continue
            self._told.add(node)
            if node.name in self.journal.status.pending:
                self.journal.begin(Progress(node.name, 1, 1, 1, reused=True))
            if tell := node.stage and getattr(node.stage.work, "tell", None):
                for text in tell(Counter(storage.read_json(record))):
                    self.journal.say(text)

    def _free(self, wanted: Iterable[Node]) -> None:
        if self.plan.workflow.output.intermediates == "keep":
            return
        partners = [node for name, node in self.state.inputs.items() if name != "pressure"]
        needed = {*wanted, *self.state.holders.values(), *partners}
        if self.plan.workflow.qc.report:
            needed |= set(self.after.get("screening", self.state).results())
        needed |= {need for node in unmade(needed, self._made) for need in node.needs()}
        for node in self._made - needed:
            if self._owns(node):
                self._delete(node)

    def _delete(self, node: Node) -> None:
        self._made.discard(node)
        remove_cube(node.url)

    def _owns(self, node: Node) -> bool:
        return node.url.startswith(self._url("cubes", ""))

    def _marks(self, group: Sequence[Node]) -> str:
        return self._url("progress", group[0].title)

    def _record(self, title: str) -> str:
        return self._url("stages", f"{title}.json")

    def _url(self, *names: str) -> str:
        return storage.join(self.directory, *names)


def _fused(nodes: Sequence[Node]) -> Iterator[list[Node]]:
    """Runs of nodes that one task can compute: each after the first needs only its own shots."""
    group: list[Node] = []
    for node in nodes:
        first = group[0].stage.work if group and group[0].stage else None
        work = node.stage.work if node.stage else None
        if group and not shares_task(first, work):
            yield group
            group = []
        group.append(node)
    if group:
        yield group


def _afresh(job: Job, node: Node) -> Job:
    def prepare() -> Any:
        remove_cube(node.url)
        return job.prepare()

    return replace(job, prepare=prepare, intact=lambda p: is_cube(node.url) and job.intact(p))


def _seconds(result: list[dict[str, Any]]) -> list[float]:
    return [member["seconds"] for member in result]


def _export_name(variable: str) -> str:
    return "export" if variable == "pressure" else f"export_{variable}"
