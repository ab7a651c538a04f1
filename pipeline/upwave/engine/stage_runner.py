"""Walks a plan, and computes the cubes that are wanted and not there yet."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from upwave.cube.export import export_job
from upwave.cube.store.cube import Cube, MissingChunkError
from upwave.engine.cluster.submit import Pool
from upwave.engine.graph import Graph, Work
from upwave.engine.lineage import Node, State, unmade
from upwave.engine.planning.cache_keys import digest, fingerprint, from_json
from upwave.engine.planning.core_hours import core_seconds, export_name
from upwave.engine.planning.disk import holds_input
from upwave.engine.planning.plan import Plan, Stage, read_by
from upwave.engine.planning.regions import Region
from upwave.engine.planning.task_size import Sizer
from upwave.engine.resume import read_record
from upwave.engine.run_folder.clean import remove_cube
from upwave.engine.run_folder.status import Progress
from upwave.engine.stacking.work import stack_work
from upwave.engine.stage_work import WorkMaker
from upwave.files import storage
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract.passes import Measure, is_work_space, shares_task
from upwave.steps.contract.step import Step

# Makes the work that ends a graph. It is given that which makes each cube.
Ending = Callable[[dict[Node, Work]], list[Work]]


class Runner:
    """`after` is the state after each step, and `wavelets` the one that it met and that it left.

    `outputs` has the cube of each further output.
    """

    def __init__(self, plan: Plan, pool: Pool, sizer: Sizer) -> None:
        self.plan, self.journal = plan, pool.journal
        self.directory = plan.workflow.output.directory
        self.state = State.ingested(plan.sources, plan.facts, self._url("cubes"))
        self.after: dict[str, State] = {"input": self.state}
        self.outputs: dict[str, Node] = {}
        self.wavelets: dict[str, tuple[Wavelet, Wavelet]] = {}
        self.nodes = list(self.state.inputs.values())
        self._graph, self._maker = Graph(pool), WorkMaker(self.directory, pool, sizer)
        self._made: set[Node] = set()
        self._told: set[Node] = set()
        self._mended: set[Node] = set()
        self._unexported = dict(plan.outputs)
        self._ahead = plan.stages
        self._holds_input = holds_input(plan)

    def run(self) -> None:
        """Take the decisions in turn, and then make the results and export them."""
        self.journal.expect(core_seconds(self.plan))
        for label, step in self.plan.steps.items():
            for stage in [stage for stage in self.plan.stages if stage.step == label]:
                if stage.work.when and not stage.work.when(self.state.facts):
                    self.journal.skip(stage.name)
                elif isinstance(stage.work, Measure):
                    self._measure(stage, stage.work)
                else:
                    node, self.state = self.state.after(stage, self._url("cubes"))
                    self.nodes.append(node)
                self._ahead = self._ahead[1:]
                own = [later for later in self._ahead if later.step == label]
                self.state = self.state.without_spectra(but=read_by(own))
            self._end_step(label, step)
        self._make(self.results(), self._exports)
        # An output with auxiliary traces has to wait for its whole cube.
        if self._unexported:
            self._make(self.results(), self._exports)
        for stage_of_stack in stack_work(self.plan, self.state, self._maker):
            self._make(self.results(), partial(self._afterwards, stage_of_stack))
        if self.plan.workflow.qc.report and self.plan.workflow.output.intermediates == "delete":
            self._make([*self.results(), *self._screened()], lambda making: [])

    def _afterwards(self, make: Callable[[], Work], making: dict[Node, Work]) -> list[Work]:
        """Work that waits for all the cubes that are being made."""
        whole = [Region(0, max(node.layout.shots for node in self.nodes))]
        return [_after(replace(make(), reads=lambda index: whole), making, making)]

    def results(self) -> list[Node]:
        """The cubes that are wanted at the end, or by a stage that is still ahead."""
        if self.plan.workflow.output.intermediates == "keep":
            return [*self.state.results(), *self.outputs.values()]
        spent = self.state.extra_traces() - read_by(self._ahead) - set(self.plan.outputs)
        exported = (node for name, node in self.outputs.items() if name in self.plan.outputs)
        return [*self.state.results(but=spent), *exported]

    def _screened(self) -> list[Node]:
        """The report compares the result with the data after the first step, which screens them."""
        return self.after.get(next(iter(self.plan.steps)), self.state).results()

    def _end_step(self, label: str, step: Step) -> None:
        facts, holders, survey = self.state.facts, self.state.holders, self.plan.surveys[label]
        wavelets = {name: fact for name, fact in facts.items() if isinstance(fact, Wavelet)}
        changed = {name: step.wavelet_after(old, survey, facts) for name, old in wavelets.items()}
        if "wavelet" in facts:
            self.wavelets[label] = wavelets["wavelet"], changed["wavelet"]
        self.after[label] = self.state = self.state.knowing(changed)
        self.outputs |= {name: holders[name] for name in step.outputs if name in holders}

    def _measure(self, stage: Stage, work: Measure) -> None:
        record = self._maker.record(f"{stage.name}-{self.state.key(stage)}")
        needs = self.state.needs(stage)

        def probes(making: dict[Node, Work]) -> list[Work]:
            return [_after(self._maker.measure(stage, work, self.state, record), needs, making)]

        if read_record(record) is None:
            storage.remove(record)
            self._make(needs, probes)
        else:
            self._tell()
            self.journal.begin(Progress(stage.name, 1, 1, 1, reused=True))
        stored = from_json(storage.read_json(record))
        self.state = self.state.knowing(stored["facts"])
        for kind in ("notes", "warnings"):
            for text in stored[kind]:
                self.journal.say(text, kind == "warnings")

    def _make(self, wanted: Sequence[Node], ending: Ending) -> None:
        """Make the wanted cubes. One of this run that has lost a chunk is made again."""
        while True:
            try:
                return self._run_graphs(wanted, ending)
            except MissingChunkError as error:
                node = next((node for node in self.nodes if node.url == error.args[0]), None)
                if node is None or node in self._mended or not self._owns(node):
                    raise
                self.journal.say(f"{node.url} had lost a chunk, so it was made again.", True)
                # Cubes share the small arrays that no step changes, and so any damage to them.
                name = error.args[1].partition("/")[0]
                shared = name not in self.plan.outputs and name != "pressure"
                for other in list(filter(self._owns, self.nodes)):
                    cube = Cube(other.url)
                    if other is node or (shared and cube.is_complete() and cube.is_damaged(name)):
                        self._mended.add(other)
                        self._delete(other)

    def _run_graphs(self, wanted: Sequence[Node], ending: Ending) -> None:
        missing = unmade(wanted, self._made)
        graphs = self._graphs(list(_fused([node for node in self.nodes if node in missing])))
        for groups in graphs:
            making: dict[Node, Work] = {}
            for group in groups:
                self._tell(until=group[0])
                make = self._maker.ingest if group[0].source else self._maker.passes
                work = make(group, partial(self._finished, group, wanted))
                _after(work, [need for node in group for need in node.needs()], making)
                making |= dict.fromkeys(group, work)
            works = list(dict.fromkeys(making.values()))
            if groups is graphs[-1]:
                self._tell()
                works += ending(making)
            self._graph.run(works)

    def _graphs(self, groups: list[list[Node]]) -> list[list[list[Node]]]:
        """One for all the groups, unless each must end so that its input can be deleted."""
        if self.plan.workflow.output.intermediates == "keep" or not groups:
            return [groups]
        return [[group] for group in groups]

    def _finished(self, group: Sequence[Node], wanted: Sequence[Node]) -> None:
        self._made.update(group)
        self._tell(until=group[-1], inclusive=True)
        self._free(wanted)

    def _exports(self, making: dict[Node, Work]) -> list[Work]:
        output, works = self.plan.workflow.output, []
        for variable, files in list(self._unexported.items()):
            name = export_name(variable)
            node = self.outputs.get(variable) or self.state.holders[variable]
            # Gathers at midpoints have numbers of their own.
            chosen = self.plan.chosen if node.layout.lines == self.plan.layout.lines else None
            key = digest(node.key, variable, files, output.format, output.geometry, chosen)
            title = f"{name}-{key}"
            record = self._maker.record(title)
            if read_record(record) == _stamps(files):
                self.journal.begin(Progress(name, 1, 1, 1, reused=True))
                del self._unexported[variable]
                continue
            target = output.targets()[variable]
            job = export_job(
                node.url,
                target,
                variable=variable,
                sample_format=output.format,
                records=chosen and set(self.plan.records[chosen].tolist()),
                only_rows=chosen,
                geometry=output.geometry,
                overwrite=True,  # The outputs were checked when the run began.
            )
            if job.rows or node not in making:
                work = self._maker.export(
                    job, name, title, partial(self._exported, variable, record)
                )
                works.append(_after(work, [node], making))
        return works

    def _exported(self, variable: str, record: str) -> None:
        storage.write_json(record, _stamps(self._unexported.pop(variable)))

    def _tell(self, until: Node | None = None, inclusive: bool = False) -> None:
        """Report the nodes that are done, by this run or an earlier one, in their order."""
        stop = len(self.nodes) if until is None else self.nodes.index(until) + inclusive
        for node in (node for node in self.nodes[:stop] if node not in self._told):
            if (
                totals := read_record(self._maker.record(node.title)) if node.stage else {}
            ) is None:
                continue
            self._told.add(node)
            if node.name in self.journal.status.pending:
                self.journal.begin(Progress(node.name, 1, 1, 1, reused=True))
            if tell := node.stage and getattr(node.stage.work, "tell", None):
                for text in tell(Counter(totals)):
                    self.journal.say(text)

    def _free(self, wanted: Iterable[Node]) -> None:
        keep = self.plan.workflow.output.intermediates == "keep"
        partners = self.state.partners()
        needed = {*wanted, *self.results(), *(self.state.inputs[name] for name in partners)}
        needed |= {node for name, node in self.state.holders.items() if name in partners}
        needed |= set(self._screened() if self._holds_input else ())
        needed |= {need for node in unmade(needed, self._made) for need in node.needs()}
        for node in self._made - needed:
            if self._owns(node) and (not keep or (node.stage and is_work_space(node.stage.work))):
                self._delete(node)

    def _delete(self, node: Node) -> None:
        self._made.discard(node)
        remove_cube(node.url)

    def _owns(self, node: Node) -> bool:
        return node.url.startswith(self._url("cubes", ""))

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


def _after(work: Work, needs: Iterable[Node], making: dict[Node, Work]) -> Work:
    """The work, tied to that which is still making the cubes that it needs."""
    work.upstream = list(dict.fromkeys(making[node] for node in needs if node in making))
    return work


def _stamps(files: Sequence[str]) -> list[Any]:
    return [storage.exists(file) and fingerprint(file) for file in files]
