"""Turns a workflow and its headers into a list of stages, without touching the traces."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from upwave.cube.depth_check import SIDES, doubts_of_depths
from upwave.cube.gathers import block_of
from upwave.cube.regrid import check_time_axis
from upwave.cube.store.layout import Layout
from upwave.engine.planning.cache_keys import digest
from upwave.engine.planning.inputs import Source, same_file, with_shots
from upwave.engine.planning.neighbours import further_shots, marking_needed
from upwave.engine.planning.regions import Grid, Region, Tile
from upwave.engine.run_folder.report_sample import named_lines
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.words import count
from upwave.physics.core.arrays import Indices, Mask
from upwave.physics.core.frequency_axis import dominant_period, useful_band
from upwave.physics.core.gather import Block, Conditions
from upwave.segy.signature import read_signature
from upwave.steps import chain
from upwave.steps.contract.passes import (
    Facts,
    Measure,
    MidpointPass,
    Pass,
    ShotPass,
    Traces,
    regrids,
    written,
)
from upwave.steps.contract.source_hash import source_hash
from upwave.steps.contract.step import Step
from upwave.steps.contract.survey import Survey
from upwave.steps.registry import installed_steps
from upwave.workflow.schema import Workflow, line_names

_BAND_TRACES = 256  # whose spectra show where the signal ends


@dataclass(frozen=True, eq=False)
class Stage:
    """One pass of the step with the label `step`, from its `grid` to that of its `result`.

    `settings` is a digest of all the options and the code that bear on it. `needed` marks the
    rows whose results bear on an output, unless all do.
    """

    step: str
    name: str
    work: Pass
    conditions: Conditions
    settings: str
    grid: Grid
    result: Grid
    needed: Mask | None = None

    def tile(self, region: Region) -> Tile:
        return self.grid.tile(self.work, region, self.result)

    def sample(self) -> list[Tile]:
        """What the probes of a `Measure` read."""
        assert isinstance(self.work, Measure)
        every = np.arange(self.grid.layout.shots)
        return self.grid.sample(self.work, every if self.needed is None else every[self.needed])


@dataclass(frozen=True, eq=False)
class Plan:
    """`steps` are by their labels, with those that every run adds; so are the `surveys` seen.

    `chosen` are the rows that go into the outputs, if others are read for their sake.
    """

    workflow: Workflow
    sources: Mapping[str, Source]
    outputs: Mapping[str, list[str]]
    steps: Mapping[str, Step]
    surveys: Mapping[str, Survey]
    stages: tuple[Stage, ...]
    facts: Facts
    band: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    chosen: list[int] | None = None

    @property
    def layout(self) -> Layout:
        """The input's."""
        return self.sources["pressure"].inventory.layout

    @property
    def records(self) -> Indices:
        """The shot number of each of the input's rows."""
        return self.sources["pressure"].inventory.records


def read_by(stages: Iterable[Stage]) -> set[str]:
    return {name for stage in stages for name in stage.work.reads}


def make_plan(
    workflow: Workflow, sources: Mapping[str, Source], outputs: Mapping[str, list[str]]
) -> Plan:
    """Plan every step. A choice of shots is widened by the neighbours that the steps read."""
    if workflow.input.lines is not None:
        return _plan_of_lines(workflow, sources, outputs)
    chosen, said = workflow.input.shot_numbers(), list[str]()
    if chosen and workflow.input.neighbours and workflow.steps:
        try:
            whole = _plan(workflow, with_shots(workflow, sources, None), outputs)
            if further := further_shots(whole, np.isin(whole.records, chosen)):
                plan = _plan(workflow, with_shots(workflow, sources, [*chosen, *further]), outputs)
                return _choosing(plan, np.isin(plan.records, chosen))
        except InputError as error:
            cause = str(error).partition("\n")[0]
            said = [f"The chosen shots are processed without their neighbours, because of: {cause}"]
    sources = {name: replace(source, reader=None) for name, source in sources.items()}
    plan = _plan(workflow, sources, outputs)
    return replace(plan, notes=(*plan.notes, *said))


def _plan_of_lines(
    workflow: Workflow, sources: Mapping[str, Source], outputs: Mapping[str, list[str]]
) -> Plan:
    """The `sources` hold every shot. So does the plan, if other lines share the chosen numbers."""
    settings, unread = workflow.input, {n: replace(s, reader=None) for n, s in sources.items()}
    whole = _plan(workflow, unread, outputs)
    if whole.layout.gathers != "shot":
        raise InputError("input.lines: nodes are not sorted by sail line.\nUse input.shots.")
    rows = np.zeros(whole.layout.shots, bool)
    for line in named_lines(whole.layout.lines, line_names(settings.lines), "input.lines"):
        rows[line.first : line.stop] = True
    rows &= np.isin(whole.records, settings.shot_numbers() or whole.records)
    if not rows.any():
        raise InputError("input.shots names no shot of input.lines.\nCorrect one of the two.")
    chosen = np.unique(whole.records[rows]).tolist()
    if np.isin(whole.records[~rows], chosen).any():
        return _choosing(whole, rows)
    further = further_shots(whole, rows) if settings.neighbours else []
    plan = _plan(workflow, with_shots(workflow, sources, [*chosen, *further]), outputs)
    return _choosing(plan, np.isin(plan.records, chosen)) if further else plan


def _choosing(plan: Plan, rows: Mask) -> Plan:
    """The plan with only these `rows` in its outputs."""
    note = (
        f"The chosen shots need {count(int((~rows).sum()), 'neighbouring shot')}, which are read "
        "too and left out of the outputs. To do without them, set input.neighbours to false."
    )
    if (
        plan.workflow.input.lines is not None
        and np.isin(plan.records[~rows], plan.records[rows]).any()
    ):
        note = "The sail lines share their shot numbers, so all are read for the chosen ones."
    stages, chosen = marking_needed(plan, rows), np.flatnonzero(rows).tolist()
    return replace(plan, stages=stages, notes=(*plan.notes, note), chosen=chosen)


def _plan(
    workflow: Workflow, sources: Mapping[str, Source], outputs: Mapping[str, list[str]]
) -> Plan:
    first = survey = _survey(workflow, sources)
    given = workflow.survey.model_dump(exclude={"wavelet"})
    common = given, survey.band, survey.period, survey.has_wavelet
    grid = Grid.recorded(survey.layout, sources["pressure"].inventory.geometry)
    places, steps = zip(
        *chain.whole_chain(workflow.steps, bool(survey.conditions.group)), strict=True
    )
    labelled = dict(zip(chain.labels([step.name for step in steps]), steps, strict=True))
    stages, surveys = list[Stage](), dict[str, Survey]()
    for place, (label, step) in zip(places, labelled.items(), strict=True):
        surveys[label] = survey
        basis = common, [(s.name, s) for s in survey.before], source_hash(type(step))
        try:
            passes = _passes(step, survey)
            for work in passes:
                options = step.model_dump(mode="json", exclude=set(work.ignores))
                name, result = _stage_name(label, step, work), grid.after(work)
                settings = digest(basis, options)
                stages.append(Stage(label, name, work, survey.conditions, settings, grid, result))
                if regrids(work):
                    check_time_axis(result.layout)
                grid = result
        except InputError as error:
            where = "" if place is None else f"{workflow.step_places[place]}, "
            raise InputError(f"{where}{step.name}: {error}") from None
        survey = _after(survey, step, passes, grid.layout)
    _check_outputs(workflow, stages)
    facts = _given_facts(workflow, first)
    notes, warnings = (tuple(dict.fromkeys(said)) for said in (survey.notes, survey.warnings))
    return Plan(
        workflow,
        sources,
        outputs,
        labelled,
        surveys,
        tuple(stages),
        facts,
        first.band,
        notes,
        warnings,
    )


def _passes(step: Step, survey: Survey) -> list[Pass]:
    passes = list(step.plan(survey))
    if step.applies_to_partners:
        passes = [chain.on_partners(work, survey.inputs[1:]) for work in passes]
    for work in passes:
        if not re.fullmatch(r"\w+", work.name):
            raise InputError(
                f"its pass `{work.name}` needs a name of letters, digits and underscores."
            )
        removed = [name for name, kind in written(work).items() if kind == Traces(removed=True)]
        in_place = isinstance(work, ShotPass) and not regrids(work) and "pressure" in work.reads
        if removed and not (
            in_place and "pressure" in {*written(work)} - {*removed} and not removed[1:]
        ):
            raise InputError(
                f"its pass `{work.name}` can store `{removed[-1]}` as a difference only if that is "
                "the one such variable, and the pass reads and writes the pressure on one grid."
            )
    # A second input that is not laid out like the cables cannot be shared out among their tasks.
    shape = survey.examples["pressure"].live.shape
    apart = {name for name, example in survey.examples.items() if example.live.shape != shape}
    return [replace(w, all_cables=True) if apart & set(written(w)) else w for w in passes]


def _stage_name(label: str, step: Step, work: Pass) -> str:
    if work.name.startswith(step.name):
        return label + work.name.removeprefix(step.name)
    return f"{label}.{work.name}"


def _survey(workflow: Workflow, sources: Mapping[str, Source]) -> Survey:
    settings, main = workflow.survey, sources["pressure"]
    layout, sampled = main.inventory.layout, main.inventory.sample_traces(_BAND_TRACES)
    conditions = replace(settings.conditions(), period=dominant_period(sampled, layout.dt))
    warnings = [doubt for source in sources.values() for doubt in source.inventory.doubts]
    notes = [n for source in sources.values() for n in source.inventory.notes if n not in warnings]
    removed = {what for step in workflow.steps for what in step.removes}
    ghosted = [side for side in SIDES if f"{side}_ghost" in removed]
    warnings += doubts_of_depths(main.inventory, ghosted, conditions, main.depths)
    for side in SIDES:
        given, (least, greatest) = getattr(main.depths, side), main.inventory.depths[side]
        if given is not None and greatest > 0 and not np.allclose([least, greatest], given):
            span = f"{least:g}" if least == greatest else f"{least:g} to {greatest:g}"
            notes.append(f"survey.{side}_depth, {given:g} m, overrules the headers' {span} m.")
    if layout.gathers == "receiver" and settings.earth != "flat":
        notes.append("Each node's gather is processed by itself, as with `earth: flat`.")
    band = settings.max_frequency or useful_band(sampled, layout.dt)
    return Survey(
        layout=layout,
        conditions=conditions,
        flat_earth=settings.earth == "flat" or layout.gathers == "receiver",
        band=min(band, 0.5 / layout.dt),
        depths={side: main.depth_range(side) for side in SIDES},
        offsets=main.inventory.offsets,
        examples={name: _example(source, layout, conditions) for name, source in sources.items()},
        files={name: source.label for name, source in sources.items()},
        has_wavelet=settings.wavelet is not None,
        notes=notes,
        warnings=warnings,
    )


def _example(source: Source, main: Layout, conditions: Conditions) -> Block:
    line = max(main.lines, key=lambda line: line.shots)
    row, layout = (line.first + line.stop) // 2, source.inventory.layout
    geometry = source.inventory.geometry(slice(row, row + 1))
    empty = np.zeros((1, layout.channels, 0), np.float32)
    return block_of(empty, geometry, layout, line, conditions, source.depths)


def _after(survey: Survey, step: Step, passes: list[Pass], layout: Layout) -> Survey:
    """The survey as a step leaves it, on this layout."""
    depths, example = dict(survey.depths), survey.examples["pressure"]
    for side in SIDES:
        if (depth := step.moved_depth(side)) is not None:
            depths[side], example = (depth, depth), example.at_depth(side, depth)
    if any(isinstance(work, MidpointPass) for work in passes):
        receivers = np.repeat(example.sources[:, None], layout.channels, axis=1)
        blank = np.zeros((1, layout.channels, 0), np.float32)
        example = replace(
            example, traces=blank, receivers=receivers, live=np.ones(blank.shape[:2], bool)
        )
    conditions = survey.conditions
    if not step.keeps_receiver_arrays:
        conditions = replace(conditions, group=None)
    changed = {name for work in passes for name in written(work)}
    parts = any("pressure" in written(w) and not getattr(w, "mends", False) for w in passes)
    parted = set(survey.inputs) - changed if parts else set()
    examples = {**survey.examples, "pressure": example}
    return replace(
        survey,
        layout=layout,
        conditions=conditions,
        band=min(survey.band, 0.5 / layout.dt),
        depths=depths,
        examples={n: replace(e, dt=layout.dt, start=layout.start) for n, e in examples.items()},
        has_wavelet=survey.has_wavelet or step.finds_wavelet(),
        before=(*survey.before, step),
        unpaired={**survey.unpaired, **dict.fromkeys(parted, step.name)},
    )


def _given_facts(workflow: Workflow, survey: Survey) -> Facts:
    if workflow.survey.wavelet is None:
        return {}
    wavelet = read_signature(workflow.survey.wavelet, survey.layout.dt, survey.notes)
    return {"wavelet": wavelet, "wavelet_origin": "given"}


def _check_outputs(workflow: Workflow, stages: list[Stage]) -> None:
    output = workflow.output
    declared = {name for step in workflow.steps for name in step.outputs}
    made = {"pressure", *declared & {name for stage in stages for name in written(stage.work)}}
    for variable, path in output.targets().items():
        if variable not in made:
            steps = installed_steps()[0].items()
            makers = [n for n, kinds in steps if any(variable in k.outputs for k in kinds.values())]
            cure = f"Add {' or '.join(makers)}, or remove" if makers else "Remove"
            raise InputError(
                f"{path}: no step makes the output `{variable}`.\n{cure} {output.key_of(variable)}."
            )
    given = workflow.survey.wavelet
    if given and same_file(given, storage.join(output.directory, "wavelet.txt")):
        for step in (step for step in workflow.steps if step.finds_wavelet()):
            raise InputError(
                f"{given}: {step.name} would write over this input.\n"
                "Move the file, or choose another output.directory."
            )
