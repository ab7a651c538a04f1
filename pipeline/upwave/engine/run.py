"""A run from end to end: check, plan, compute, record."""

import io
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np

from upwave._version import __version__
from upwave.engine.cluster.backends import check_cluster
from upwave.engine.cluster.base import worker_memory
from upwave.engine.cluster.submit import Pool
from upwave.engine.cluster.versions import Versions
from upwave.engine.cluster.worker import NO_ROOM
from upwave.engine.lineage import Node
from upwave.engine.planning.cache_keys import to_json
from upwave.engine.planning.disk import check_disk
from upwave.engine.planning.inputs import find_files, output_files, read_sources, same_file
from upwave.engine.planning.modelled_inputs import stand_ins, write_modelled_inputs
from upwave.engine.planning.plan import Plan, make_plan
from upwave.engine.planning.task_size import Sizer
from upwave.engine.run_folder import own_files
from upwave.engine.run_folder.clean import sweep
from upwave.engine.run_folder.provenance import provenance
from upwave.engine.run_folder.result import RUN_FORMAT, Run, StepRecord
from upwave.engine.run_folder.status import Journal, Listener
from upwave.engine.stage_runner import Runner
from upwave.errors import UpwaveError
from upwave.files import storage
from upwave.files.wavelets import format_wavelet
from upwave.workflow.schema import Workflow

# Below this size the client reads the headers itself, so that faults show before workers start.
_SMALL_INPUT = 4 * 2**30


def check(workflow: Workflow) -> Sizer:
    """Plan a run, and write nothing. Raises `InputError` if the run could not finish."""
    settings = workflow.cluster
    check_cluster(workflow)
    with stand_ins(workflow) as modelled:
        files = find_files(workflow, modelled)
        outputs = output_files(workflow, files)
        if (wavelet := workflow.survey.wavelet) in modelled:
            survey = workflow.survey.model_copy(update={"wavelet": modelled[wavelet]})
            workflow = workflow.model_copy(update={"survey": survey})
        sources = read_sources(workflow, files, _threaded, modelled, frugal=True)
        plan = make_plan(workflow, sources, outputs)
    unknown = settings.scheduler and not settings.memory
    memory = float("inf") if unknown else worker_memory(settings) / settings.threads
    return _fitted(plan, memory, settings.threads)


def execute(
    workflow: Workflow,
    listener: Listener,
    write_report: Callable[[Run], str],
    client: Any = None,
    restart: bool = False,
) -> Run:
    directory = workflow.output.directory
    if client is None:
        check_cluster(workflow)
    try:
        if workflow.model is None:
            output_files(workflow, find_files(workflow))
        with Journal(directory, listener).kept() as journal, ThreadPoolExecutor(1) as aside:
            with ExitStack() as stack:
                versions = Versions.of(workflow.steps)
                pool = Pool(workflow.cluster, journal, stack, client, versions)
                runner = _prepare(workflow, pool)
                if restart:
                    sweep(directory, records=True)
                _publish(journal, "resolved-workflow.yaml", workflow.to_yaml())
                runner.run()
                # The workers shut down while the report is drawn.
                closed = aside.submit(stack.pop_all().close)
            for source in runner.plan.sources.values():
                source.check_unchanged()
            _write_wavelet(runner)
            _write_tables(runner)
            record = _record(runner)
            storage.write_json(storage.join(directory, "run.json"), record)
            own_files.withdraw(directory, "report.html")
            if workflow.qc.report:
                _report(write_report, journal)
            if workflow.output.intermediates == "delete":
                sweep(directory, record["results"])
            if error := closed.exception():
                journal.say(f"The cluster may not have been removed: {error}", warning=True)
            return Run(directory)
    except OSError as error:
        cure = "Free some space" if error.errno in NO_ROOM else "Check the storage"
        raise UpwaveError(
            f"{error.filename or directory}: {error.strerror or error}.\n"
            f"{cure}, and run again: the finished work is kept."
        ) from error


def _prepare(workflow: Workflow, pool: Pool) -> Runner:
    journal = pool.journal
    write_modelled_inputs(workflow, lambda text: journal.listener.said(text, False))
    files = find_files(workflow)
    outputs, paths = output_files(workflow, files), [p for group in files.values() for p in group]
    small = (
        not any(map(storage.is_remote, paths)) and sum(map(os.path.getsize, paths)) < _SMALL_INPUT
    )
    mapper = _threaded if small else lambda function, items: pool.map("scan", function, items)
    plan = make_plan(workflow, read_sources(workflow, files, mapper), outputs)
    sizer = _fitted(plan, *pool.capacity())
    for text in plan.notes:
        journal.say(text)
    for text in (*plan.warnings, *sizer.doubts()):
        journal.say(text, warning=True)
    return Runner(plan, pool, sizer)


def _report(write_report: Callable[[Run], str], journal: Journal) -> None:
    """The results stand even if their pictures cannot be drawn."""
    try:
        _tell_if_renamed(journal, "report.html", write_report(Run(journal.directory)))
    except Exception as error:
        journal.say(
            f"The report could not be written ({type(error).__name__}: {error}).", warning=True
        )


def _fitted(plan: Plan, memory: float, threads: int) -> Sizer:
    sizer = Sizer(plan, memory, threads)
    sizer.check_memory()
    check_disk(plan)
    return sizer


def _threaded(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    with ThreadPoolExecutor(2) as threads:
        yield from threads.map(function, items)


def _record(runner: Runner) -> dict[str, Any]:
    plan, journal = runner.plan, runner.journal

    def path(node: Node) -> str:
        return node.url.removeprefix(f"{runner.directory}/")

    stack = filter(None, [plan.workflow.output.stack])
    layouts = {label: state.holders["live"].layout for label, state in runner.after.items()}
    conditions = asdict(plan.workflow.survey.conditions())
    return {
        "format_version": RUN_FORMAT,
        "upwave": __version__,
        **provenance(plan.workflow, journal.status.started),
        "workflow": plan.workflow.settings(secrets=False),
        "inputs": {name: list(source.files) for name, source in plan.sources.items()},
        "outputs": [*(file for files in plan.outputs.values() for file in files), *stack],
        "layout": plan.layout.to_json(),
        "conditions": {name: conditions[name] for name in ("velocity", "density", "source")},
        "depths": asdict(plan.sources["pressure"].depths),
        "band": plan.band,
        "chosen_rows": plan.chosen,
        "notes": journal.notes,
        "warnings": journal.warnings,
        "timings": [asdict(stage) for stage in journal.status.stages],
        "seconds": time.time() - journal.status.started,
        "steps": {
            step: {
                name: [path(node), state.stored_name(name)] for name, node in state.holders.items()
            }
            for step, state in runner.after.items()
        },
        "declared": {label: asdict(StepRecord.of(step)) for label, step in plan.steps.items()},
        "layouts": {
            label: layout.to_json() for label, layout in layouts.items() if layout != plan.layout
        },
        "wavelets": to_json(runner.wavelets),
        "results": sorted({path(node) for node in runner.results()}),
        "facts": to_json(dict(runner.state.facts)),
    }


def _write_wavelet(runner: Runner) -> None:
    given, own = (
        runner.plan.workflow.survey.wavelet,
        own_files.locate(runner.directory, "wavelet.txt"),
    )
    if given and same_file(given, own or storage.join(runner.directory, "wavelet.txt")):
        return
    if (wavelet := runner.state.facts.get("wavelet")) is None:
        own_files.withdraw(runner.directory, "wavelet.txt")
    else:
        text = format_wavelet(wavelet.resampled(runner.state.holders["live"].layout.dt))
        _publish(runner.journal, "wavelet.txt", text)


def _write_tables(runner: Runner) -> None:
    for step in runner.plan.steps.values():
        for name in step.tables.keys() & runner.state.facts.keys():
            text = io.StringIO()
            np.savetxt(text, runner.state.facts[name], fmt="%.8g", header=step.tables[name])
            _publish(runner.journal, f"{name}.txt", text.getvalue())


def _publish(journal: Journal, name: str, text: str) -> None:
    _tell_if_renamed(journal, name, own_files.publish(journal.directory, name, text.encode()))


def _tell_if_renamed(journal: Journal, name: str, url: str) -> None:
    if storage.name_of(url) != name:
        journal.say(f"The folder's {name} is not Upwave's, so the run's is {storage.name_of(url)}.")
