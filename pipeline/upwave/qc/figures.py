"""The part of the report that looks at single gathers, and at trends along the line."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.engine.run_folder.result import Snapshot
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Gather
from upwave.qc import pictures, plots, survey_plots
from upwave.qc.along import Trends, middle
from upwave.qc.pictures import Picture
from upwave.qc.sample import Change, Sample
from upwave.qc.style import Plot
from upwave.qc.wavelets import wavelets_of

_SHOWN = 3


@dataclass(frozen=True)
class Shown:
    """A gather that the report shows at every step: its row and channels, and its name."""

    cells: tuple[Indices, Indices]
    label: str


def draw_figures(sample: Sample, samples: list[Sample]) -> dict[str, Any]:
    """The page's content, from a sample on each grid. The main `sample` also shows the survey."""
    data = _data(sample) if sample.kept else None
    wavelets = wavelets_of(sample.run)
    if data:
        steps = (data["steps"] if other is sample else _on_another_grid(other) for other in samples)
        data["steps"] = [step for own in steps for step in own]
    return {
        "layout": sample.layout,
        "wavelet": plots.plot_wavelets(wavelets, band=sample.run.band) if wavelets else None,
        "wavelet_origins": list(wavelets),
        "data": data,
        "odd": data["odd"] if data else [],
        "cleaned": any(len(other.kept) < len(other.snapshots) for other in samples),
    }


def _on_another_grid(sample: Sample) -> list[dict[str, Any]]:
    if not sample.changes:
        return []
    shown = _shown(sample, np.zeros(0, int))[:1]
    return [_step(sample, change, shown, {}) for change in sample.changes]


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
        "steps": [_step(sample, change, shown, trends.changes) for change in changes],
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


def _step(
    sample: Sample, change: Change, shown: list[Shown], energies: dict[tuple[str, ...], Real]
) -> dict[str, Any]:
    states = {"Before": change.before, "After" if change.steps else "Input": change.after}
    shots = [
        {name: sample.gather(held, one.cells) for name, held in states.items() if held}
        for one in shown
    ]
    band, declared = sample.run.band, [sample.run.declared(step) for step in change.steps]
    ghosts = {events for step in declared for events in step.removes if events.endswith("_ghost")}
    side = "source" if ghosts == {"source_ghost"} else "receiver"
    maps = {name: title for step in declared for name, title in step.pictures.items()}
    views = []
    for one, shot in zip(shown, shots, strict=True):
        first = next(iter(shot.values()))
        depth = float(first.source[2] if side == "source" else first.receivers[:, 2].mean())
        views.append(
            {
                "gathers": pictures.gathers(shot | _removed(sample, change, one, shot)),
                "fk": pictures.fk_spectra(shot, band, depth) if len(first.traces) > 1 else None,
                "autocorrelations": pictures.autocorrelations(shot),
                "maps": [
                    _map(sample, change.after, name, title, one)
                    for name, title in maps.items()
                    if change.after.has(name)
                ],
            }
        )
    spectra = {name: [shot[name] for shot in shots] for name in shots[0]}
    return {
        "name": ", ".join(change.steps) or "input",
        "options": [step.options for step in declared],
        "change": middle(energies[change.steps]) if change.steps in energies else np.nan,
        "wavelets": _wavelets(sample, change),
        "side": side,
        "views": views,
        "spectra": plots.plot_spectra(spectra, band=band),
    }


def _removed(
    sample: Sample, change: Change, one: Shown, shot: dict[str, Gather]
) -> dict[str, Gather]:
    """The steps' further outputs, and the difference unless it is one of them."""
    outputs = sample.outputs(change).items()
    removed = {title: sample.gather(change.after, one.cells, name) for name, title in outputs}
    if "Before" not in shot:
        return removed
    difference = shot["Before"].traces - shot["After"].traces
    rounding = 1e-5 * abs(shot["Before"].traces).max()
    if any(abs(gather.traces - difference).max() <= rounding for gather in removed.values()):
        return removed
    return {"Difference": shot["After"].with_traces(difference), **removed}


def _map(sample: Sample, after: Snapshot, name: str, title: str, one: Shown) -> Picture:
    cube, stored = after.variables[name]
    unit = cube.array(stored).attributes.get("units", "")
    values = sample.read(after, name, *one.cells)[0]
    return pictures.attribute(title, values, unit, sample.gather(after, one.cells))


def _wavelets(sample: Sample, change: Change) -> Plot | None:
    """The wavelet before and after, if the steps changed it."""
    known = [wavelet for step in change.steps for wavelet in sample.run.wavelets(step)]
    if not known or np.array_equal(known[0].samples, known[-1].samples):
        return None
    return plots.plot_wavelets({"Before": known[0], "After": known[-1]}, band=sample.run.band)
