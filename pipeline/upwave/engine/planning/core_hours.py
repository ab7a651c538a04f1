"""How long each stage takes one core, from the costs that the passes declare."""

from upwave.cube.store.layout import Layout
from upwave.engine.planning.plan import Plan, Stage
from upwave.steps.contract.passes import Measure

_COPYING_COST = 10.0  # nanoseconds for each sample that is ingested or exported


def ingest_name(key: str) -> str:
    return "ingest" if key == "pressure" else f"ingest_{key}"


def export_name(variable: str) -> str:
    return "export" if variable == "pressure" else f"export_{variable}"


def core_seconds(plan: Plan) -> dict[str, float]:
    """By the name of each stage, in order, on a core like that of the benchmarks."""
    ingests = {
        ingest_name(key): 0 if found.cube else _COPYING_COST * _samples(found.layout)
        for key, found in ((key, source.inventory) for key, source in plan.sources.items())
    }
    passes = {stage.name: stage.work.cost * _samples_of(stage) for stage in plan.stages}
    export = _COPYING_COST * _samples(plan.stages[-1].result.layout)
    exports = dict.fromkeys(map(export_name, plan.outputs), export)
    return {name: 1e-9 * cost for name, cost in (ingests | passes | exports).items()}


def _samples(layout: Layout) -> int:
    return layout.shots * layout.channels * layout.samples


def _samples_of(stage: Stage) -> int:
    layout, work = stage.grid.layout, stage.work
    if not isinstance(work, Measure):
        return _samples(layout)
    shots = min(work.places * work.shots, layout.shots)
    return shots * (layout.channels if work.all_cables else layout.width) * layout.samples
