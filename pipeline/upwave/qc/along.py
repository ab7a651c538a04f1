"""Figures from shot to shot, in which a bad one stands out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.deghosting.depth_from_notches import estimate_depth
from upwave.qc.measures import decibels
from upwave.qc.sample import Sample, spread

_NOTCH_SHOTS, _NOTCH_TRACES = 24, 64
_NEIGHBOURS = 4
_LEAST_DECIBELS = 1.5


@dataclass(frozen=True, eq=False)
class Trends:
    """Values for each of the sample's rows, NaN where there is none.

    `level` is the first data's energy against its median, and `changes` what each step did to
    the energy, both in dB. `depths` are by their labels.
    """

    level: Real
    changes: dict[tuple[str, ...], Real]
    depths: dict[str, Real]

    @classmethod
    def of(cls, sample: Sample) -> Self:
        energy = first = sample.energy(sample.first)
        changes = {}
        for change in sample.changes:
            if change.before:
                before, energy = energy, sample.energy(change.after)
                changes[change.steps] = decibels(energy, before)
        return cls(decibels(first, middle(first)), changes, _depths(sample))

    def odd(self, sample: Sample) -> Indices:
        """The places of the shots that are unlike their neighbours, the oddest first."""
        lines = np.searchsorted([line.stop for line in sample.layout.lines], sample.rows, "right")
        cuts = np.flatnonzero((np.diff(sample.rows) > 1) | (np.diff(lines) > 0)) + 1
        oddness = np.zeros(len(sample.rows))
        for values in (self.level, *self.changes.values()):
            departure = np.concatenate([_departure(part) for part in np.split(values, cuts)])
            oddness = np.maximum(oddness, departure / max(_LEAST_DECIBELS, 8 * middle(departure)))
        return np.argsort(-oddness, kind="stable")[: np.sum(oddness > 1)]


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


def _depths(sample: Sample) -> dict[str, Real]:
    """The depths that the run was given, those it estimated, and the notches' own."""
    geometry, channels = sample.geometry, sample.channels(sample.cable)
    given, depths = sample.run.settings.get("survey", {}), {}
    recorded = sample.run.snapshot("input")
    if recorded.layout.lines != sample.layout.lines:
        return {}
    known = sample.geometry_of(recorded, sample.rows, channels) if recorded.has() else geometry
    ends = {"receiver": ("Cable", known.receivers), "source": ("Source", known.sources)}
    for side, (what, positions) in ends.items():
        overruled = given.get(f"{side}_depth")
        if positions[..., 2].any() and (recorded.has() or (sample.has_input and not overruled)):
            depths[f"{what}, headers"] = positions[..., 2].mean(axis=1)
        if overruled:
            depths[f"{what}, workflow"] = np.full(len(sample.rows), overruled)
        if sample.last.has(name := f"estimated_{side}_depth"):
            estimated = sample.read(sample.last, name, sample.rows, channels).mean(axis=1)
            depths[f"{what}, estimated"] = np.where(estimated > 0, estimated, np.nan)
    if sample.has_input:
        notches = np.full(len(sample.rows), np.nan)
        alive = np.flatnonzero(geometry.live.sum(axis=1) >= 8)
        # Only the whole of a cable that is not level has the mean depth of the headers.
        level = np.ptp(geometry.receivers[..., 2], axis=1).max() < 1
        most = _NOTCH_TRACES if level else sample.layout.width
        for place in alive[spread(len(alive), _NOTCH_SHOTS if level else _NOTCH_SHOTS // 4)]:
            gather = sample.gather(sample.first, sample.around(place, sample.cable, most))
            notches[place] = estimate_depth(gather) or np.nan
        depths["Cable, from its notch"] = notches
    return {name: values for name, values in depths.items() if np.isfinite(values).any()}
