"""Figures from shot to shot, in which a bad one stands out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.engine.run_folder.report_sample import spread
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import FEWEST_TRACES
from upwave.physics.deghosting.depth_from_notches import estimate_depth
from upwave.qc.measures import decibels
from upwave.qc.sample import Sample

NOTCH_DEPTH = "Cable, from its notch"

_RUNS = 24  # Of consecutive shots, spread over the survey.
_RUN_SHOTS = 16  # The most that a chunk holds.
_ENERGY_TRACES = 8  # The nearest of each shot.
_NOTCH_SHOTS = 12  # In which the ghost's notch is looked for.
_NOTCH_TRACES = 64  # The nearest of each, which is enough to resolve angles.
_LEVEL = 0.1  # A cable whose depth varies by less than this share of it is level.
_NEIGHBOURS = 4  # On either side, with which a shot is compared.
_LEAST_DECIBELS = 1.5  # A smaller departure from them is never odd.


@dataclass(frozen=True, eq=False)
class Trends:
    """Values for some `rows` on one `cable`, NaN where there is none.

    `level` is the first data's energy against its median, and `changes` what each step did to
    the energy, both in dB. `depths` are by their labels, and `used` is the cable's in the run.
    """

    rows: Indices
    cable: int
    level: Real
    changes: dict[tuple[str, ...], Real]
    depths: dict[str, Real]
    used: float

    @classmethod
    def of(cls, sample: Sample) -> Self:
        usable, cable = sample.usable, sample.layout.cables // 2
        starts = _RUN_SHOTS * spread(-(-len(usable) // _RUN_SHOTS), _RUNS)
        places = (starts[:, None] + np.arange(_RUN_SHOTS)).ravel()
        rows, channels = usable[places[places < len(usable)]], sample.first.channels(cable)
        cells = sample.first.positions(rows, channels)
        near = sample.by_offset(cells)[:, :_ENERGY_TRACES]
        live = np.take_along_axis(cells.live, near, axis=1)
        times = np.maximum(cells.start + cells.dt * np.arange(sample.layout.samples), 0)

        def energy(stage: str) -> Real:
            traces = sample.kept[stage].traces("pressure", rows, channels[near])
            squares = np.square(traces * np.float32(sample.scales[stage])) @ times**2
            total = np.where(live, squares, 0).sum(axis=1)
            return np.where(total > 0, total / np.maximum(live.sum(axis=1), 1), np.nan)

        after = first = energy(next(iter(sample.kept)))
        changes = {}
        for change in sample.changes():
            if change.before:
                before, after = after, energy(change.after)
                changes[change.steps] = decibels(after, before)
        depths = (
            _depths(sample, rows, cable) if sample.layout.lines == sample.run.layout.lines else {}
        )
        used = middle(cells.receivers[..., 2].mean(axis=1))
        return cls(rows, cable, decibels(first, middle(first)), changes, depths, used)

    def odd(self, sample: Sample) -> Indices:
        """The rows that are unlike their neighbours, the oddest first."""
        lines = np.searchsorted([line.stop for line in sample.layout.lines], self.rows, "right")
        cuts = np.flatnonzero((np.diff(self.rows) > 1) | (np.diff(lines) > 0)) + 1
        oddness = np.zeros(len(self.rows))
        for values in (self.level, *self.changes.values()):
            departure = np.concatenate([_departure(part) for part in np.split(values, cuts)])
            oddness = np.maximum(oddness, departure / max(_LEAST_DECIBELS, 8 * middle(departure)))
        return self.rows[np.argsort(-oddness, kind="stable")[: np.sum(oddness > 1)]]


def middle(values: Real) -> float:
    """The median of the values that are not NaN, or NaN."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _departure(values: Real) -> Real:
    departure, known = np.zeros(len(values)), np.isfinite(values)
    if known.sum() > _NEIGHBOURS:
        usual = ndimage.median_filter(values[known], 2 * _NEIGHBOURS + 1, mode="reflect")
        departure[known] = abs(values[known] - usual)
    return departure


def _depths(sample: Sample, rows: Indices, cable: int) -> dict[str, Real]:
    """The depths that the run was given, those it estimated, and the notches' own."""
    channels, depths = sample.first.channels(cable), {}
    given, recorded = sample.run.settings.get("survey", {}), sample.run.snapshot("input")
    for side, what in (("receiver", "Cable"), ("source", "Source")):
        overruled = given.get(f"{side}_depth")
        if recorded.has() or (sample.has_input and not overruled):
            stated = (recorded if recorded.has() else sample.first).take(
                f"{side}_depth", rows, channels
            )
            depths[f"{what}, headers"] = np.where(stated.any(axis=1), stated.mean(axis=1), np.nan)
        if overruled:
            depths[f"{what}, workflow"] = np.full(len(rows), overruled)
        if sample.last.has(name := f"estimated_{side}_depth"):
            estimated = sample.last.take(name, rows, channels).mean(axis=1)
            depths[f"{what}, estimated"] = np.where(estimated > 0, estimated, np.nan)
    if sample.has_input:
        depths[NOTCH_DEPTH] = _notch_depths(sample, rows, cable)
    return {name: values for name, values in depths.items() if np.isfinite(values).any()}


def _notch_depths(sample: Sample, rows: Indices, cable: int) -> Real:
    data, notches = sample.first, np.full(len(rows), np.nan)
    alive = np.flatnonzero(data.take("live", rows, data.channels(cable)).sum(1) >= FEWEST_TRACES)
    stated = data.take("receiver_depth", rows, data.channels(cable))
    # Only the whole of a cable that is not level has the mean depth of the headers.
    level = np.ptp(stated, axis=1).max() <= _LEVEL * stated.max()
    most = _NOTCH_TRACES if level else sample.layout.width
    for place in alive[spread(len(alive), _NOTCH_SHOTS if level else _NOTCH_SHOTS // 4)]:
        channels = sample.near_channels(rows[place], cable, most)
        gather = sample.gather(sample.run.labels[0], rows[place], channels)
        notches[place] = estimate_depth(gather) or np.nan
    return notches
