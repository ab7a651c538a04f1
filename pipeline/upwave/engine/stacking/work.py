"""The two stages of `output.stack`: each line's bins and velocities, and then the file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from upwave.cube.gathers import Depths
from upwave.cube.store.cube import Cube
from upwave.engine.graph import Work
from upwave.engine.lineage import State
from upwave.engine.planning.cache_keys import digest, fingerprint
from upwave.engine.planning.inputs import same_file
from upwave.engine.planning.plan import Plan
from upwave.engine.resume import read_record
from upwave.engine.run_folder import own_files
from upwave.engine.run_folder.report_sample import rows_on
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.engine.run_folder.status import Progress
from upwave.engine.stacking.midpoint_gathers import pick_line, wavelet_origin
from upwave.engine.stacking.sections import Bins
from upwave.engine.stacking.stack_file import StackFile
from upwave.engine.stage_work import WorkMaker
from upwave.files import storage
from upwave.files.jobs import Job
from upwave.files.velocities import format_velocities, parse_velocities
from upwave.physics.core.arrays import Indices
from upwave.physics.stacking.velocities import Velocities
from upwave.segy.sample_formats import IBM, IEEE

PICKS = "velocities.txt"


def stack_work(plan: Plan, state: State, maker: WorkMaker) -> Iterator[Callable[[], Work]]:
    """What makes the work of each stage that is left to do. Finish each before taking the next."""
    workflow, journal = plan.workflow, maker.pool.journal
    output, layout = workflow.output, state.holders["live"].layout
    given = workflow.qc.velocities(workflow.survey.water_velocity, plan.layout)
    own, named = own_files.locate(output.directory, PICKS), workflow.qc.velocity
    if own and not (isinstance(named, str) and same_file(named, own)):
        own_files.withdraw(output.directory, PICKS)
    if not output.stack:
        return
    cubes = {
        name: (Cube(node.url), state.stored_name(name)) for name, node in state.holders.items()
    }
    data = Snapshot(cubes, layout, workflow.survey.conditions(), Depths())
    rows, origin = np.arange(layout.shots), wavelet_origin(state.facts)
    if plan.chosen is not None and layout.lines == plan.layout.lines:
        rows = rows[plan.chosen]
    lines = [shots for line in layout.lines if (shots := rows_on(line, rows)).size]

    name = "stack.bins" if given else "stack.pick_velocities"
    key = digest(state.holders["pressure"].key, plan.chosen, origin)
    record = maker.record(f"{name}-{key}")
    if read_record(record) is None:
        survey = _Survey(data, lines, None if given else origin)
        job = Job(
            len(lines), lambda: None, survey, lambda _, found: storage.write_json(record, found)
        )
        yield partial(maker.export, job, name, f"{name}-{key}", lambda: None)
    else:
        journal.begin(Progress(name, 1, 1, 1, reused=True))
    found = storage.read_json(record)
    velocities = given or _published([row for line in found for row in line["picks"]], data, maker)

    title = f"stack-{digest(key, velocities.table, output.stack, output.format)}"
    record, url = maker.record(title), output.stack
    if storage.exists(url) and read_record(record) == fingerprint(url):
        journal.begin(Progress("stack", 1, 1, 1, reused=True))
        return
    bins, code = (
        tuple(Bins(**line["bins"]) for line in found),
        IBM if output.format == "ibm" else IEEE,
    )
    job = StackFile(url, code, data, bins, velocities, origin).job()
    yield partial(
        maker.export, job, "stack", title, lambda: storage.write_json(record, fingerprint(url))
    )


@dataclass(frozen=True, eq=False)
class _Survey:
    """Lays out one of the `lines`, and picks its velocities unless the `origin` is None."""

    data: Snapshot
    lines: list[Indices]
    origin: float | None

    def __call__(self, index: int, prepared: None) -> dict[str, Any]:
        rows, layout = self.lines[index], self.data.layout
        bins = Bins.of(self.data, rows, np.arange(layout.channels).reshape(layout.cables, -1))
        picks = [] if self.origin is None else pick_line(self.data, rows, self.origin).tolist()
        return {"bins": vars(bins), "picks": picks}


def _published(picks: list[list[float]], data: Snapshot, maker: WorkMaker) -> Velocities:
    """The picks as their file has them, so that it gives the same stack."""
    water, layout = data.conditions.velocity, data.layout
    text = format_velocities(np.array(picks or [[0, 0, 0, water]]))
    url = own_files.publish(maker.directory, PICKS, text.encode())
    maker.pool.journal.say(
        f"The stack's velocities were picked from the result's semblance, and are in "
        f"{storage.name_of(url)}. To use others, set qc.velocity."
    )
    return parse_velocities(text, url, water, layout.start + layout.dt * layout.samples)
