"""The part of the report that looks at single gathers, and at trends along the line."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.engine.run_folder.result import Run
from upwave.physics.core.arrays import Indices
from upwave.physics.core.gather import Gather
from upwave.qc import pictures, plots, survey_plots
from upwave.qc.along import Trends, middle
from upwave.qc.pictures import Picture
from upwave.qc.rendering import FILTERS
from upwave.qc.report import Figures, render
from upwave.qc.sample import Change, Sample
from upwave.qc.sections import section_rows
from upwave.qc.wavelets import wavelets_of

_SHOWN = 3


@dataclass(frozen=True)
class Shown:
    """A gather that the report shows at every step: its row and channels, and its name."""

    cells: tuple[Indices, Indices]
    label: str


def draw_figures(run: Run) -> Figures:
    sample = Sample(run)
    data = _data(sample) if sample.kept else None
    results = [sample.gather(sample.last, one.cells) for one in data["shown"]] if data else []
    wavelets = wavelets_of(run, results)
    content = {
        "run": run,
        "wavelet": plots.plot_wavelets(wavelets, band=run.band) if wavelets else None,
        "wavelet_origins": list(wavelets),
        "data": data,
    }
    return Figures(
        links=render("links.html", content),
        body=render("figures.html", content, FILTERS),
        odd=data["odd"] if data else [],
        cleaned=len(sample.kept) < len(sample.snapshots),
        any_data=bool(data),
    )


def _data(sample: Sample) -> dict[str, Any]:
    trends = Trends.of(sample)
    odd = trends.odd(sample)
    shown = _shown(sample, odd)
    changes = sample.changes or [Change((), None, sample.first)]
    whole = sample.has_input and len(changes) > 1
    return {
        "sampled": len(sample.rows),
        "cable": sample.cable + 1,
        "has_input": sample.has_input,
        "shown": shown,
        "odd": sample.records[odd].tolist(),
        "depths": {name: middle(values) for name, values in sorted(trends.depths.items())},
        "map": survey_plots.survey_map(sample),
        "faults": survey_plots.fault_picture(sample),
        "fault_colours": survey_plots.FAULT_COLOURS,
        "trends": survey_plots.trend_chart(sample, trends, odd) if len(sample.rows) > 1 else None,
        "overview": [_overview(sample, one) for one in shown] if whole else None,
        "steps": [_step(sample, change, shown, trends) for change in changes],
        "has_sections": section_rows(sample) is not None,
    }


def _shown(sample: Sample, odd: Indices) -> list[Shown]:
    """Gathers from the middle of the survey and from either side, or else the oddest."""
    layout = sample.layout
    alive = np.flatnonzero(sample.geometry.live.any(axis=1))
    alive = alive if alive.size else np.zeros(1, int)
    places = [int(alive[int(share * len(alive))]) for share in (0.5, 0.15, 0.85)]
    chosen = list(dict.fromkeys(zip(places, (sample.cable, 0, layout.cables - 1), strict=True)))
    oddest = (int(odd[0]), sample.cable) if odd.size else None
    if oddest and oddest not in chosen:
        chosen = [*chosen[: _SHOWN - 1], oddest]
    shown = []
    for place, cable in chosen:
        label = f"{'Shot' if layout.gathers == 'shot' else 'Node'} {sample.records[place]}"
        label += f", cable {cable + 1}" * (layout.cables > 1)
        label += " (stands out)" * ((place, cable) == oddest)
        shown.append(Shown(sample.around(place, cable), label))
    return shown


def _overview(sample: Sample, one: Shown) -> list[Picture]:
    first, last = (sample.gather(held, one.cells) for held in (sample.first, sample.last))
    difference = last.with_traces(first.traces - last.traces)
    return pictures.gathers({"Input": first, "Result": last, "Difference": difference})


def _step(sample: Sample, change: Change, shown: list[Shown], trends: Trends) -> dict[str, Any]:
    states = {"Before": change.before, "After" if change.steps else "Input": change.after}
    shots = [
        {name: sample.gather(held, one.cells) for name, held in states.items() if held}
        for one in shown
    ]
    band = sample.run.band
    side = "source" if change.steps == ("deghost_source",) else "receiver"
    views = []
    for one, shot in zip(shown, shots, strict=True):
        first = next(iter(shot.values()))
        depth = float(first.source[2] if side == "source" else first.receivers[:, 2].mean())
        views.append(
            {
                "gathers": pictures.gathers(shot | _removed(sample, change, one, shot)),
                "fk": pictures.fk_spectra(shot, band, depth) if len(first.traces) > 1 else None,
                "autocorrelations": pictures.autocorrelations(shot),
                "delays": _delays(sample, change, one, shot["After"]) if change.steps else [],
            }
        )
    spectra = {name: [shot[name] for shot in shots] for name in shots[0]}
    steps = [step for step in sample.run.settings["steps"] if isinstance(step, dict)]
    return {
        "name": ", ".join(change.steps) or "input",
        "options": [step[name] for step in steps for name in step if name in change.steps],
        "change": middle(trends.changes[change.steps]) if change.before else np.nan,
        "side": side,
        "views": views,
        "spectra": plots.plot_spectra(spectra, band=band),
    }


def _removed(
    sample: Sample, change: Change, one: Shown, shot: dict[str, Gather]
) -> dict[str, Gather]:
    removed = {}
    if "Before" in shot and change.steps != ("remove_multiples",):
        difference = shot["Before"].traces - shot["After"].traces
        removed["Difference"] = shot["After"].with_traces(difference)
    if change.after.has("multiples"):
        removed["Multiple model"] = sample.gather(change.after, one.cells, "multiples")
    return removed


def _delays(sample: Sample, change: Change, one: Shown, result: Gather) -> list[Picture]:
    picked = {
        f"{side.capitalize()} ghost": sample.read(change.after, f"{side}_delay", *one.cells)[0]
        for side in ("receiver", "source")
        if f"deghost_{side}" in change.steps and change.after.has(f"{side}_delay")
    }
    return pictures.delays(picked, result) if picked else []
