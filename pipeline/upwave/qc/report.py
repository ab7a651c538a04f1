"""The report: what a run did, in words and pictures, in one file that needs no network."""

from dataclasses import dataclass, field
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from upwave._version import __version__
from upwave.engine.run_folder.own_files import publish
from upwave.engine.run_folder.result import Run
from upwave.files import yaml_tree
from upwave.files.words import count, duration
from upwave.qc import doubts
from upwave.qc.along import Trends
from upwave.qc.midpoint_sections import MidpointSections
from upwave.qc.packing import PAGE_BYTES, Packer
from upwave.qc.sample import Sample, Shown
from upwave.qc.step_sections import GatherSections
from upwave.qc.survey_plots import geometry_section, trend_section
from upwave.qc.text import with_table
from upwave.qc.viewers import Section
from upwave.qc.wavelets import wavelet_section
from upwave.workflow.schema import QC

_DATA = '<script type="application/json" id="data">'


@dataclass
class _Content:
    """`settings` are what the page's script needs besides the viewers."""

    sections: list[Section]
    warnings: list[str]
    shown: list[Shown] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=lambda: {"gathers": [], "first": 0})


def write_page(run: Run, qc: QC) -> str:
    """Write report.html in the run's folder, with the gathers that `qc` asks for."""
    samples = Sample.by_grid(run, qc)
    content = _content(run, samples, qc)
    loader = jinja2.PackageLoader("upwave.qc", "page")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(count=count, duration=duration, with_table=with_table)
    page = environment.get_template("report.html").render(
        run=run,
        source=lambda name: Markup(loader.get_source(environment, name)[0]),
        version=__version__,
        inputs=_inputs(run, qc),
        workflow=yaml_tree.dump(run.settings),
        cleaned=any(len(sample.kept) < len(sample.snapshots) for sample in samples),
        **vars(content),
    )
    packer = Packer([viewer for section in content.sections for viewer in section.viewers])
    data = {**content.settings, **packer.packed(PAGE_BYTES - len(page))}
    page = page.replace(_DATA, _DATA + str(htmlsafe_json_dumps(data, allow_nan=False)))
    # A file's name need not be valid Unicode.
    return publish(run.directory, "report.html", page.encode(errors="replace"))


def _content(run: Run, samples: list[Sample], qc: QC) -> _Content:
    """From a sample on each grid. The one that went through most steps also shows the survey."""
    wavelet, samples = wavelet_section(run), [sample for sample in samples if sample.kept]
    if not samples:
        return _Content([wavelet] if wavelet else [], list(run.warnings))
    main = max(samples, key=lambda sample: len(sample.changes()))
    trends = Trends.of(main)
    if (odd := trends.odd(main)).size:
        main.show_too(int(odd[0]))
    shown = main.shown(odd.tolist())
    gathers, midpoints = (
        GatherSections(main, shown, trends.changes),
        MidpointSections(main, shown, qc),
    )
    drawn = [
        gathers if sample is main else GatherSections(sample, sample.shown()[:1], {})
        for sample in samples
        if sample is main or sample.changes()
    ]
    steps = [(sections, change) for sections in drawn for change in sections.changes]
    parts = [
        geometry_section(main, trends, shown),
        gathers.overview(),
        midpoints.moveout(),
        midpoints.sections(),
        trend_section(main, trends, odd) if len(trends.rows) > 1 else None,
        wavelet,
        *(own.step(change, f"step-{n}") for n, (own, change) in enumerate(steps, 1)),
    ]
    warnings = [*run.warnings, *doubts.survey_doubts(main, trends, odd), *doubts.idle_steps(drawn)]
    return _Content([part for part in parts if part], warnings, shown, _settings(main, shown))


def _settings(sample: Sample, shown: list[Shown]) -> dict[str, Any]:
    row, cable = int(sample.choice.rows[0]), int(sample.choice.cables[0])
    gather = sample.gather(list(sample.kept)[-1], row, sample.near_channels(row, cable, 16))
    return {
        "gathers": [
            {"line": one.line.name, "row": one.row, "cable": one.cable, "name": one.name}
            for one in shown
        ],
        "first": [(one.row, one.cable) for one in shown].index((row, cable)),
        "water": gather.conditions.velocity,
        "period": gather.period,
    }


def _inputs(run: Run, qc: QC) -> dict[str, list[str]]:
    """Every file that the run read, by what it holds."""
    inputs = {"Input" + f" {key}" * (key != "pressure"): urls for key, urls in run.inputs.items()}
    if navigation := run.settings["input"].get("navigation"):
        inputs["Navigation"] = navigation["files"]
    if wavelet := run.settings.get("survey", {}).get("wavelet"):
        inputs["Wavelet"] = [wavelet]
    return inputs | ({"Velocities": [qc.velocity]} if isinstance(qc.velocity, str) else {})
