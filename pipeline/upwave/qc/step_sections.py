"""The parts of the report that look at single gathers: the whole run's, and each step's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from upwave.engine.stacking.midpoint_gathers import known_wavelet
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import FEWEST_TRACES, Gather
from upwave.qc import charts, measures, pictures, water_times
from upwave.qc.along import middle
from upwave.qc.drawings import Axis
from upwave.qc.packing import GATHER_BYTES
from upwave.qc.sample import Change, Sample, Shown
from upwave.qc.text import fact_table
from upwave.qc.viewers import Scene, Section, Viewer
from upwave.qc.water_times import WaterTimes
from upwave.qc.wavelets import wavelet_viewers

_NEAR_TRACES = 96  # Neighbouring ones, from which the spectra are made.
_FEWEST_SHOWN = 16  # Traces, however many gathers share the page.
_ROUNDING = 1e-5  # Of a gather's peak: a smaller difference is that of single precision.


@dataclass(frozen=True, eq=False)
class GatherSections:
    """Draws the `shown` gathers. `medians` has each change's effect on the survey's energy."""

    sample: Sample
    shown: Sequence[Shown]
    medians: Mapping[tuple[str, ...], Real]

    @cached_property
    def changes(self) -> list[Change]:
        return self.sample.changes() or [Change((), None, next(iter(self.sample.kept)))]

    @cached_property
    def _stride(self) -> int:
        """Every so many traces are shown, so that all the gathers fit in the page."""
        layout = self.sample.layout
        panels = 2 + sum(1 + max(1, len(self.sample.outputs(change))) for change in self.changes)
        size = panels * len(self.shown) * layout.width * layout.samples
        return int(np.clip(-(-size // GATHER_BYTES), 1, max(1, layout.width // _FEWEST_SHOWN)))

    @cached_property
    def _read(self) -> dict[tuple[Any, ...], Gather]:
        return {}

    @cached_property
    def _near(self) -> dict[Shown, Indices]:
        return {s: self.sample.near_channels(s.row, s.cable, _NEAR_TRACES) for s in self.shown}

    def _gather(self, one: Shown, stage: str, name: str = "pressure", near: bool = False) -> Gather:
        channels = (
            self._near[one] if near else self.sample.first.channels(one.cable)[:: self._stride]
        )
        if (key := (one.row, channels.tobytes(), stage, name)) not in self._read:
            self._read[key] = self.sample.gather(stage, one.row, channels, name)
        return self._read[key]

    @cached_property
    def _water(self) -> dict[Shown, WaterTimes | None]:
        return {one: self._water_times(one) for one in self.shown}

    def _water_times(self, one: Shown) -> WaterTimes | None:
        """With the result's delay. Its pick is the sharpest, unless it is of a direct wave."""
        sample, stages = self.sample, list(self.sample.kept)
        first, last = (self._gather(one, stages[index], near=True) for index in (0, -1))
        if sample.noun == "node":
            return water_times.at_node(last, sample.origin)
        later = sample.run.labels[sample.run.labels.index(stages[0]) + 1 :]
        events = {name for label in later for name in sample.run.declared(label).removes}
        found = water_times.under_streamer(last, sample.origin, ())
        recorded = water_times.under_streamer(first, sample.delay(stages[0]), events)
        # Deghosting can make what is left of the direct wave the strongest event.
        if found and recorded and 2 * found.seabed < recorded.seabed:
            found = recorded._replace(delay=sample.origin)
        if found and not known_wavelet(sample.run.facts):
            return water_times.with_unknown_delay(found, first)
        return found

    def _scene(self, one: Shown, stage: str, shot: Mapping[str, Gather], note: str = "") -> Scene:
        """The water's times are marked as they are after a `stage`."""
        subject = one.subject + f", one trace in {self._stride}" * (self._stride > 1)
        if water := self._water[one]:
            earlier = self.sample.delay(stage) - self.sample.origin
            water = water._replace(delay=water.delay + earlier)
            note += f" The water's two-way time is {water.multiple - water.seabed:.3g} s."
        return Scene(pictures.gathers(shot, water=water), subject, note.strip())

    def _pair(self, one: Shown, states: Mapping[str, str], near: bool = False) -> dict[str, Gather]:
        """The gather after some stages, by their titles."""
        first = next(iter(states.values()))
        return {
            self.sample.titled(title, stage, first): self._gather(one, stage, near=near)
            for title, stage in states.items()
        }

    def overview(self) -> Section | None:
        """The input and the result, if more than one step lies between them."""
        if not self.sample.has_input or len(self.changes) < 2:
            return None
        stages, scenes = list(self.sample.kept), []
        for one in self.shown:
            shot = self._pair(one, {"Input": stages[0], "Result": stages[-1]})
            scenes.append(self._scene(one, stages[-1], shot | _difference(shot, "Result")))
        return Section("overview", "Input and result", [Viewer("Gathers", scenes, "tall", "shots")])

    def changed_nothing(self, change: Change) -> bool:
        """Whether all that is sampled of the data after a change is as it was before."""
        along = self.medians.get(change.steps, np.zeros(1))
        if not change.before or (abs(along) > 20 * _ROUNDING).any():
            return False
        stages = change.before, change.after
        return all(_same(*(self._gather(one, s).traces for s in stages)) for one in self.shown)

    def step(self, change: Change, anchor: str) -> Section:
        run = self.sample.run
        named = {"Before": change.before, "After" if change.steps else "Input": change.after}
        states = {title: stage for title, stage in named.items() if stage}
        declared = [run.declared(step) for step in change.steps]
        ghosts = {events for step in declared for events in step.removes if "_ghost" in events}
        viewers = [
            self._gathers(change, states),
            *self._spectra(states, "source" if ghosts == {"source_ghost"} else "receiver"),
            self._autocorrelations(states),
        ]
        after, tables = self.sample.snapshots[change.after], []
        for step in declared:
            maps = (item for item in step.pictures.items() if after.has(item[0]))
            viewers += [self._map(change.after, name, title) for name, title in maps]
            facts = (item for item in step.panels.items() if item[0] in run.facts)
            viewers += [self._panels(run.facts[name], title) for name, title in facts]
            listed = (item for item in step.tables.items() if item[0] in run.facts)
            tables += [fact_table(name, heading, run.facts[name]) for name, heading in listed]
        known = [wavelet for step in change.steps for wavelet in run.wavelets(step)]
        if known and not np.array_equal(known[0].samples, known[-1].samples):
            viewers += wavelet_viewers({"Before": known[0], "After": known[-1]}, run.band)
        options = [f"{key}: {value}" for step in declared for key, value in step.options.items()]
        return Section(anchor, ", ".join(change.steps) or "Input", viewers, options, tables=tables)

    def _gathers(self, change: Change, states: Mapping[str, str]) -> Viewer:
        """Before and after, the further outputs, and the difference unless it is one of them."""
        outputs, shots = self.sample.outputs(change), [self._pair(s, states) for s in self.shown]
        further = [
            {title: self._gather(one, change.after, name) for name, title in outputs.items()}
            for one in self.shown
        ]
        differences = [_difference(shot, "After") for shot in shots]
        if differences[0] and any(
            all(
                _same(own[title].traces, less["Difference"].traces, shot["Before"].traces)
                for own, less, shot in zip(further, differences, shots, strict=True)
            )
            for title in outputs.values()
        ):
            differences = [{} for _ in shots]
        scenes = []
        for one, shot, less, own in zip(self.shown, shots, differences, further, strict=True):
            note = self._energy(one, change) if "After" in shot else ""
            scenes.append(self._scene(one, change.after, shot | less | own, note))
        return Viewer("Gathers", scenes, "tall", "shots")

    def _energy(self, one: Shown, change: Change) -> str:
        if not change.before:
            return ""
        before, after = (
            measures.near_energy(self._gather(one, stage, near=True))
            for stage in (change.before, change.after)
        )
        if not (before and after):
            return ""
        own = 10 * np.log10(after / before)
        note = f"In this gather the near traces' energy changes by {own:+z.1f} dB"
        median = middle(self.medians.get(change.steps, np.zeros(0)))
        return note + ("." if np.isnan(median) else f"; the survey's median is {median:+z.1f} dB.")

    def _spectra(self, states: Mapping[str, str], side: str) -> list[Viewer]:
        band, curves, planes = self.sample.run.band, [], []
        for one in self.shown:
            shot = self._pair(one, states, near=True)
            first = next(iter(shot.values()))
            chart = charts.spectra({title: [gather] for title, gather in shot.items()}, band)
            note = "The near traces. Notches are marked for the angle of their reflections."
            curves.append(Scene([chart], one.subject, note))
            if len(first.traces) >= FEWEST_TRACES:
                depth = float(first.source[2] if side == "source" else first.receivers[:, 2].mean())
                panels = pictures.fk_spectra(shot, band, depth)
                note = f"Of {len(first.traces)} near traces."
                note += f" Dashes mark the {side} ghost's notches." * bool(panels[0].curves)
                planes.append(Scene(panels, one.subject, note))
        viewers = [Viewer("Amplitude spectra", curves, tie="spectra", half=bool(planes))]
        return viewers + [Viewer("f-k spectra", planes, tie="f-k", half=True)] * bool(planes)

    def _autocorrelations(self, states: Mapping[str, str]) -> Viewer:
        note = "A ghost shows just under lag 0, and the seabed's multiples at the dashes."
        scenes = [
            Scene(
                pictures.autocorrelations(self._pair(one, states), self._water[one]),
                one.subject,
                note,
            )
            for one in self.shown
        ]
        return Viewer("Autocorrelations", scenes, tie="lags")

    def _map(self, stage: str, name: str, title: str) -> Viewer:
        data, scenes = self.sample.snapshots[stage], []
        cube, stored = data.variables[name]
        unit = cube.array(stored).attributes.get("units", "")
        for one in self.shown:
            values = data.take(name, np.array([one.row]), data.channels(one.cable)[:: self._stride])
            picture = pictures.attribute("", values[0], unit, self._gather(one, stage))
            scenes.append(Scene([picture], one.subject, "Blank where the gather has no event."))
        return Viewer(title, scenes, tie="shots")

    def _panels(self, fact: Mapping[str, Any], heading: str) -> Viewer:
        """A fact of the form that `Step.panels` describes."""
        x, panels = Axis.through(fact["label"], np.asarray(fact["positions"])), []
        for title, values in fact["records"].items():
            times = fact["start"] + fact["dt"] * np.arange(values.shape[1])
            panels.append(pictures.traces(title, values, x, times, self.sample.run.conditions))
        return Viewer(heading, [Scene(panels, fact.get("subject", ""))], "tall")


def _difference(shot: Mapping[str, Gather], second: str) -> dict[str, Gather]:
    """Nothing, unless there are two gathers and the `second` title shows no change of scale."""
    if len(shot) < 2 or second not in shot:
        return {}
    before, after = shot.values()
    return {"Difference": after.with_traces(before.traces - after.traces)}


def _same(first: Real, second: Real, scale: Real | None = None) -> bool:
    return bool(
        abs(first - second).max() <= _ROUNDING * abs(first if scale is None else scale).max()
    )
