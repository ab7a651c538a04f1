"""Turns a workflow and its headers into a list of stages, without touching the traces."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from upwave.cube.gathers import block_of
from upwave.cube.store.layout import Layout
from upwave.engine.planning.cache_keys import digest
from upwave.engine.planning.inputs import Source, same_file
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.wavelets import read_wavelet
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Conditions, Side
from upwave.steps.contract.passes import Facts, Pass
from upwave.steps.contract.step import Step, Survey
from upwave.steps.preprocessing import receiver_arrays, trace_editing
from upwave.workflow.schema import Workflow

SIDES: tuple[Side, ...] = ("source", "receiver")
_BAND_TRACES = 256
_WITH_ARRAYS = ("estimate_wavelet", "remove_direct_wave")


@dataclass(frozen=True)
class Stage:
    """One pass of one step. `settings` is a digest of all the options that bear on it."""

    step: str
    work: Pass
    conditions: Conditions
    settings: str

    @property
    def name(self) -> str:
        name = self.work.name
        return name if name.startswith(self.step) else f"{self.step}.{name}"


@dataclass(frozen=True, eq=False)
class Plan:
    workflow: Workflow
    sources: Mapping[str, Source]
    outputs: Mapping[str, list[str]]
    stages: tuple[Stage, ...]
    facts: Facts
    band: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def layout(self) -> Layout:
        return self.sources["pressure"].inventory.layout


def make_plan(
    workflow: Workflow, sources: Mapping[str, Source], outputs: Mapping[str, list[str]]
) -> Plan:
    survey = _survey(workflow, sources)
    common = workflow.survey.model_dump(exclude={"wavelet"}), survey.band, survey.has_wavelet
    stages: list[Stage] = []

    def add(name: str, passes: list[Pass], step: Step | None = None) -> None:
        before = [(earlier.name, earlier) for earlier in survey.before]
        for work in passes:
            options = step and step.model_dump(mode="json", exclude=set(work.ignores))
            stages.append(Stage(name, work, survey.conditions, digest(common, before, options)))

    def compensate_arrays() -> Survey:
        if survey.conditions.group is not None:
            add("receiver_arrays", receiver_arrays.passes(survey))
        return replace(survey, conditions=replace(survey.conditions, group=None))

    add("screening", trace_editing.passes(survey))
    for step, place in zip(workflow.steps, workflow.step_places, strict=True):
        if step.name not in _WITH_ARRAYS:
            survey = compensate_arrays()
        try:
            add(step.name, step.plan(survey), step)
        except InputError as error:
            raise InputError(f"{place}, {step.name}: {error}") from None
        survey = _after(survey, step)
    compensate_arrays()
    _check_outputs(workflow, stages)
    notes, warnings = (tuple(dict.fromkeys(said)) for said in (survey.notes, survey.warnings))
    facts = _given_facts(workflow, survey.layout)
    return Plan(workflow, sources, outputs, tuple(stages), facts, survey.band, notes, warnings)


def _survey(workflow: Workflow, sources: Mapping[str, Source]) -> Survey:
    settings, main = workflow.survey, sources["pressure"]
    layout, conditions = main.inventory.layout, settings.conditions()
    notes = [note for source in sources.values() for note in source.inventory.notes]
    for side in SIDES:
        given, (least, greatest) = getattr(main.depths, side), main.inventory.depths[side]
        if given is not None and greatest > 0 and not np.allclose([least, greatest], given):
            span = f"{least:g}" if least == greatest else f"{least:g} to {greatest:g}"
            notes.append(f"survey.{side}_depth, {given:g} m, overrules the headers' {span} m.")
    if layout.gathers == "receiver" and settings.earth != "flat":
        notes.append("Each node's gather is processed by itself, as with `earth: flat`.")
    band = settings.max_frequency or useful_band(
        main.inventory.sample_traces(_BAND_TRACES), layout.dt
    )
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
    )


def _example(source: Source, main: Layout, conditions: Conditions) -> Block:
    line = max(main.lines, key=lambda line: line.shots)
    row, layout = (line.first + line.stop) // 2, source.inventory.layout
    geometry = source.inventory.geometry(slice(row, row + 1))
    empty = np.zeros((1, layout.channels, 0), np.float32)
    return block_of(empty, geometry, layout, line, conditions, source.depths)


def _after(survey: Survey, step: Step) -> Survey:
    depths, example = dict(survey.depths), survey.examples["pressure"]
    for side in SIDES:
        if (depth := step.moved_depth(side)) is not None:
            depths[side], example = (depth, depth), example.at_depth(side, depth)
    return replace(
        survey,
        depths=depths,
        examples={**survey.examples, "pressure": example},
        has_wavelet=survey.has_wavelet or step.finds_wavelet(),
        before=(*survey.before, step),
    )


def _given_facts(workflow: Workflow, layout: Layout) -> Facts:
    if workflow.survey.wavelet is None:
        return {}
    return {"wavelet": read_wavelet(workflow.survey.wavelet, layout.dt), "wavelet_origin": "given"}


def _check_outputs(workflow: Workflow, stages: list[Stage]) -> None:
    steps = {stage.step for stage in stages}
    if workflow.output.multiples and "remove_multiples" not in steps:
        raise InputError(
            f"{workflow.output.multiples}: no step makes a multiple model.\n"
            "Add remove_multiples, or remove output.multiples."
        )
    written = storage.join(workflow.output.directory, "wavelet.txt")
    given = workflow.survey.wavelet
    if given and "estimate_wavelet" in steps and same_file(given, written):
        raise InputError(
            f"{given}: estimate_wavelet would write over this input.\n"
            "Move the file, or choose another output.directory."
        )
