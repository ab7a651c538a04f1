"""The parts of the report that look at moveout, and along whole lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upwave.cube.store.layout import Line
from upwave.engine.run_folder import own_files
from upwave.engine.run_folder.report_sample import spread
from upwave.engine.stacking.midpoint_gathers import MidpointGather, pick_line
from upwave.engine.stacking.sections import Bins, stack_section
from upwave.engine.stacking.work import PICKS
from upwave.files.words import count
from upwave.physics.core.arrays import Indices
from upwave.physics.core.gather import FEWEST_TRACES
from upwave.physics.stacking.moveout import flattened
from upwave.physics.stacking.semblance import Semblance
from upwave.physics.stacking.velocities import Velocities
from upwave.qc import pictures
from upwave.qc.drawings import Axis
from upwave.qc.sample import Sample, Shown
from upwave.qc.viewers import Scene, Section, Viewer
from upwave.workflow.schema import QC

_STRETCH = 1.8  # At which a flattened gather is muted: later than a stack, to show the moveout.
_ANALYSES = 12  # That the report makes, on all its lines, if it has to pick velocities.
_FEW_SHOTS = 12  # A shorter line's section shows several traces of each shot.
_SECTION_SHOTS = 400  # About the pixels across a panel.
_STACKED_SAMPLES = 16_000_000  # Read for the stacks of one stage, on all the lines.
_LEAST_FOLD = 24  # Long lines are cut short before their stacks get a lower one.
_CURVE_POINTS = 120  # Of a velocity function.


@dataclass(frozen=True, eq=False)
class MidpointSections:
    """Draws what lies under the `shown` gathers, with the velocities of `qc` or of the run."""

    sample: Sample
    shown: Sequence[Shown]
    qc: QC

    @cached_property
    def _states(self) -> dict[str, tuple[str, str]]:
        """By title, the stage and the variable: the data before and after, and their multiples."""
        sample, stages = self.sample, list(self.sample.kept)
        states = {"Input": (stages[0], "pressure")} if sample.has_input else {}
        removed: dict[str, tuple[str, str]] = {}
        last = None
        for change in sample.changes():
            declared = [sample.run.declared(step) for step in change.steps]
            models = [d.outputs for d in declared if any("multiples" in e for e in d.removes)]
            if models and not removed and change.before not in (None, stages[0]):
                states[f"Before {change.steps[0]}"] = (str(change.before), "pressure")
            for name, title in (next(iter(model.items())) for model in models if model):
                if sample.kept[change.after].has(name):
                    removed[title] = (change.after, name)
            if models:
                last = change
        if last and last.after != sample.changes()[-1].after:
            states[f"After {last.steps[-1]}"] = (last.after, "pressure")
        if sample.changes() or not states:
            states["Result"] = (stages[-1], "pressure")
        titled = (states | removed).items()
        return {sample.titled(title, state[0], stages[0]): state for title, state in titled}

    @cached_property
    def _velocities(self) -> tuple[Velocities, str]:
        """With words for where they come from."""
        sample, water = self.sample, self.sample.run.conditions.velocity
        if given := self.qc.velocities(water, sample.run.layout):
            return given, "qc.velocity"
        if url := own_files.locate(sample.run.directory, PICKS):
            picked = QC(velocity=url).velocities(water, sample.layout)
            assert picked
            return picked, "the velocities that the run picked for output.stack"
        lines = list(dict.fromkeys(one.line for one in self.shown))
        most = max(1, _ANALYSES // len(lines))
        picks = [pick_line(sample.last, sample.rows_of(ln), sample.origin, most) for ln in lines]
        if not (table := np.concatenate(picks)).size:
            return Velocities.everywhere(water), "the water's velocity, for want of any event"
        return Velocities(table), "velocities picked from the result's semblance"

    def moveout(self) -> Section | None:
        """None if the gathers have too few traces to show any."""
        if self.sample.layout.width < FEWEST_TRACES:
            return None
        gathers, semblances = zip(*map(self._moveout, self.shown), strict=True)
        viewers = [
            Viewer("Midpoint gathers", gathers, "tall"),
            Viewer("Semblance", semblances, "tall"),
        ]
        return Section("moveout", "Moveout", viewers)

    def _moveout(self, one: Shown) -> tuple[Scene, Scene]:
        sample, (velocities, source), read = self.sample, self._velocities, {}
        cells = MidpointGather.under(sample.first, sample.rows_of(one.line), one.row, one.cable)
        for title, (stage, name) in self._states.items():
            gather = cells.read(sample.kept[stage], name)
            read[title] = gather.with_traces(gather.traces * sample.scales[stage])
        (speeds,), points = (
            velocities.at(cells.place[None], gather.times),
            spread(len(gather.times), _CURVE_POINTS),
        )
        delays = {title: sample.delay(stage) for title, (stage, _) in self._states.items()}
        flat = {title: flattened(read[title], speeds, delays[title], _STRETCH) for title in read}
        data = [title for title, (_, name) in self._states.items() if name == "pressure"]
        found = {title: Semblance.of(read[title], delays[title]) for title in data[len(data) > 2 :]}
        subject = "{}: the midpoint at x = {:.0f} m, y = {:.0f} m".format(one.subject, *cells.place)
        subject = f"{one.subject}, in place of a midpoint gather" if cells.of_one_shot else subject
        moved = f"Flattened with {source}. Primaries are level, and multiples curve down."
        scanned = "Of whitened and balanced traces. Multiples lie to the left of the primaries."
        return (
            Scene(pictures.gathers(flat), subject, moved),
            Scene(
                pictures.semblances(found, gather.times[points], speeds[points]), subject, scanned
            ),
        )

    def sections(self) -> Section | None:
        """None if there is only one shot to show."""
        if len(self.sample.usable) < 2:
            return None
        tracks = dict.fromkeys((one.line, one.cable) for one in self.shown)
        near = {track: self._near_offsets(*track, len(tracks)) for track in tracks}
        stacks = {track: self._stack(*track, len(tracks)) for track in tracks}
        viewers = [
            Viewer(heading, [scenes[one.line, one.cable] for one in self.shown], "tall")
            for heading, scenes in (("Near offsets", near), ("Stack", stacks))
        ]
        return Section("sections", "Sections and stack", viewers)

    def _subject(self, line: Line, cable: int, rows: Indices) -> str:
        name, (first, last) = (
            self.sample.track_name(line, cable),
            self.sample.records[rows[[0, -1]]],
        )
        return f"{name[0].upper()}{name[1:]}, {self.sample.noun}s {first} to {last}"

    def _near_offsets(self, line: Line, cable: int, tracks: int) -> Scene:
        sample, rows = self.sample, self.sample.rows_of(line)
        step = -(-len(rows) // max(_FEW_SHOTS, int(_SECTION_SHOTS / np.sqrt(tracks))))
        rows, channels = rows[::step], sample.first.channels(cable)
        each = min(len(channels), 1 if len(rows) >= _FEW_SHOTS else max(4, 64 // len(rows)))
        near = channels[sample.by_offset(sample.first.positions(rows, channels))[:, :each]]
        cells = sample.first.positions(rows, near)
        blocks = {
            t: sample.block(stage, cells, rows, near, name)
            for t, (stage, name) in self._states.items()
        }
        axis = Axis.naming(sample.noun.capitalize(), sample.records[rows])
        which = f"each {sample.noun}" if step == 1 else f"one {sample.noun} in {step}"
        traces = "nearest live trace" if each == 1 else f"{each} nearest live traces"
        note = f"The {traces} of {which}."
        return Scene(pictures.sections(blocks, axis, each), self._subject(line, cable, rows), note)

    def _stack(self, line: Line, cable: int, tracks: int) -> Scene:
        """Of as many shots and channels as the line's share of the reading allows."""
        sample, layout, rows = self.sample, self.sample.layout, self.sample.rows_of(line)
        traces = max(1, _STACKED_SAMPLES // (tracks * layout.samples))
        step = int(
            np.clip(-(-len(rows) * layout.width // traces), 1, max(1, layout.width // _LEAST_FOLD))
        )
        channels = sample.first.channels(cable)[::step]
        shots = int(np.clip(traces // len(channels), 1, len(rows)))
        rows = rows[(len(rows) - shots) // 2 :][:shots]
        group = sample.first.positions(rows[:1], channels).gather(0).spacing
        # Bins of one shot interval have a trace of each channel.
        spacing = min(group / 2, line.shot_interval or np.inf) if step > 1 else None
        bins = Bins.of(sample.first, rows, channels[None], spacing)
        velocities, source = self._velocities
        states = {
            title: (sample.kept[stage], name) for title, (stage, name) in self._states.items()
        }
        stacks, _ = stack_section(
            states, bins, range(bins.count), channels, velocities, sample.origin
        )
        x = Axis.through("Midpoint along the line (m)", bins.points(range(bins.count), 0)[:, 0])
        times, panels = layout.start + layout.dt * np.arange(layout.samples), []
        for title, (stage, _) in self._states.items():
            values = stacks[title].traces * np.float32(sample.scales[stage])
            panels.append(pictures.traces(title, values, x, times, sample.run.conditions))
        fold = max(stack.fold.max() for stack in stacks.values())
        which = "all channels" if step == 1 else f"one channel in {step}"
        note = f"{count(shots, sample.noun)} and {which}, to a fold of {fold}, with {source}."
        return Scene(panels, self._subject(line, cable, rows), note)
