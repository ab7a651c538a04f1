"""Midpoint gathers from a cube of shots, and the velocities that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from upwave.cube.regrid import on_map
from upwave.engine.run_folder.report_sample import spread
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.stacking.picking import pick_velocities
from upwave.physics.stacking.semblance import Semblance

_MOST_TRACES = 64  # In a gather for velocity analysis. More add little to its semblance.
_LEAST_OFFSETS = 0.6  # The share of a shot's range of offsets that a midpoint gather must have.
_PLACES_PER_CABLE = 3  # Velocity analyses in one cable's length of a line.
_MOST_PLACES = 32  # On one line.


def known_wavelet(facts: Mapping[str, Any]) -> Wavelet | None:
    """The run's signature, or else any that a step found for its own use."""
    names = ["wavelet", *(name for name in facts if name.endswith("_wavelet"))]
    return next((facts[name] for name in names if isinstance(facts.get(name), Wavelet)), None)


def wavelet_origin(facts: Mapping[str, Any]) -> float:
    """The time of the wavelet's peak, from which moveout counts; 0 if no wavelet is known."""
    return wavelet.peak_time if (wavelet := known_wavelet(facts)) else 0.0


def midpoints_of(block: Block) -> Real:
    """[shot, channel, (x, y)]."""
    return (block.sources[:, None, :2] + block.receivers[..., :2]) / 2


@dataclass(frozen=True, eq=False)
class MidpointGather:
    """The cells `rows` and `channels`, whose midpoints lie near `place` on the map.

    `positions` has no samples. Where the shots are too few, it is one shot's gather, `of_one_shot`,
    which has the same moveout over a flat earth.
    """

    rows: Indices
    channels: Indices
    positions: Gather
    place: Real
    of_one_shot: bool

    @classmethod
    def under(cls, data: Snapshot, usable: Indices, row: int, cable: int) -> Self:
        """At the middle of what one shot covers, from the `usable` rows of its line.

        Each channel gives the trace whose midpoint is nearest, so the fold is that of a shot.
        """
        line, anchor = data.layout.line_of(row), np.array([row])
        channels = data.channels(cable)[spread(data.layout.width, _MOST_TRACES)]
        shot = data.positions(anchor, channels)
        midpoints = midpoints_of(shot)[0]
        place = midpoints[len(midpoints) // 2]
        rows, whole = np.full(len(channels), row), True
        if line.shot_interval and data.layout.gathers == "shot":
            shifts = place[0] - midpoints[:, 0]
            near = usable[abs(usable - row) <= abs(shifts).max() / line.shot_interval + 2]
            x = data.positions(near, channels[:1]).sources[:, 0] - shot.sources[0, 0]
            nearest = abs(x[:, None] - shifts).argmin(axis=0)
            reached = abs(x[nearest] - shifts) <= line.shot_interval
            if np.ptp(shot.offsets[0, reached]) >= _LEAST_OFFSETS * np.ptp(shot.offsets):
                rows, channels, whole = near[nearest][reached], channels[reached], False
        cells = data.positions(rows, channels[:, None])
        order = np.argsort(cells.offsets[:, 0], kind="stable")
        receivers = cells.receivers[order, 0] * [0, 0, 1]
        receivers[:, 0] = cells.offsets[order, 0]
        positions = replace(
            shot.gather(0),
            traces=cells.traces[:, 0],
            source=shot.sources[0] * [0, 0, 1],
            receivers=receivers,
            live=cells.live[order, 0],
        )
        return cls(rows[order], channels[order], positions, on_map(place, line), whole)

    def read(self, data: Snapshot, name: str = "pressure") -> Gather:
        return self.positions.with_traces(
            data.traces(name, self.rows, self.channels[:, None])[:, 0]
        )


def pick_line(data: Snapshot, rows: Indices, origin: float, most: int = _MOST_PLACES) -> Real:
    """Rows of `Velocities.table` for the `rows` of one line, from its middle cable.

    Each function is the median of its own picks and those on either side.
    """
    line, cable = data.layout.line_of(rows[0]), data.layout.cables // 2
    length = np.ptp(data.positions(rows[:1], data.channels(cable)).offsets)
    count = _PLACES_PER_CABLE * len(rows) * line.shot_interval / length if length else 1
    count = int(np.clip(np.ceil(count), 1, min(most, len(rows))))
    places, picks = [], []
    for row in rows[((np.arange(count) + 0.5) / count * len(rows)).astype(int)]:
        cells = MidpointGather.under(data, rows, row, cable)
        if (gather := cells.read(data)).traces.any():
            places.append(cells.place)
            picks.append(
                pick_velocities(Semblance.of(gather, origin), data.conditions.velocity, origin)
            )
    if not picks:
        return np.zeros((0, 4))
    times = max((times for times, _ in picks), key=len)
    curves = ndimage.median_filter(
        [np.interp(times, *pick) for pick in picks], (3, 1), mode="nearest"
    )
    return np.c_[np.repeat(places, len(times), axis=0), np.tile(times, len(picks)), curves.ravel()]
