"""A line's bins, and the stack of some of them on one cable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.cube.regrid import on_map
from upwave.engine.run_folder.snapshot import Snapshot
from upwave.engine.stacking.midpoint_gathers import midpoints_of
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import group_interval
from upwave.physics.stacking.moveout import Stack
from upwave.physics.stacking.velocities import Velocities

_ROWS = 16  # Shots that are read at a time.


@dataclass(frozen=True)
class Bins:
    """`count` midpoints along one line, from `first` metres on at this `spacing`.

    `rows` are its shots in groups, `reach` is the least and the greatest midpoint of each group,
    and `across` is each cable's mean distance from the line. All are plain values, for JSON.
    """

    first: float
    spacing: float
    count: int
    rows: list[list[int]]
    reach: list[list[float]]
    across: list[float]

    @classmethod
    def of(
        cls, data: Snapshot, rows: Indices, channels: Indices, spacing: float | None = None
    ) -> Self:
        """For these rows of a line, and `channels[cable, channel]`.

        By default the bins are half a group interval long.
        """
        groups, reach, across = np.split(rows, range(_ROWS, len(rows), _ROWS)), [], []
        for group in groups:
            midpoints = midpoints_of(data.positions(group, channels.ravel()))
            reach.append([float(midpoints[..., 0].min()), float(midpoints[..., 0].max())])
            across.append(midpoints[..., 1].reshape(len(group), *channels.shape).mean(axis=(0, 2)))
        middle = data.positions(rows[len(rows) // 2 :][:1], channels[len(channels) // 2])
        interval = data.layout.line_of(rows[0]).shot_interval
        spacing = spacing or middle.gather(0).spacing / 2 or interval
        spacing = spacing or group_interval(middle.gather(0))
        # The bins are centred on a trace, so that regular midpoints never lie on their edges.
        centre = midpoints_of(middle)[0, 0, 0]
        least, greatest = np.rint((np.array([np.min(reach), np.max(reach)]) - centre) / spacing)
        first, count = float(centre + least * spacing), int(greatest - least) + 1
        listed = [group.tolist() for group in groups]
        return cls(first, spacing, count, listed, reach, np.mean(across, axis=0).tolist())

    def points(self, bins: range, cable: int) -> Real:
        """[bin, (x, y)] in the line's frame."""
        x = self.first + self.spacing * np.array(bins)
        return np.c_[x, np.full(len(x), self.across[cable])]


def stack_section(
    states: Mapping[str, tuple[Snapshot, str]],
    bins: Bins,
    wanted: range,
    channels: Indices,
    velocities: Velocities,
    origin: float,
    cable: int = 0,
    verify: bool = False,
) -> tuple[dict[str, Stack], Real]:
    """The `wanted` bins of some variables, stacked from the `channels` of one cable.

    `cable` counts in `bins.across`. Also gives each bin's place on the map: its centre along the
    line, and its traces' mean across it. Only the traces in those bins are read.
    """
    data = next(iter(states.values()))[0]
    layout, points = data.layout, bins.points(wanted, cable)
    line, times = (
        layout.line_of(bins.rows[0][0]),
        layout.start + layout.dt * np.arange(layout.samples),
    )
    field = velocities.at(on_map(points, line), times)
    stacks = {title: Stack(field, layout.dt, layout.start, origin) for title in states}
    across = np.zeros(len(wanted))
    for group, (least, greatest) in zip(bins.rows, bins.reach, strict=True):
        if greatest < points[0, 0] - bins.spacing or least > points[-1, 0] + bins.spacing:
            continue
        rows = np.array(group)
        block = data.positions(rows, channels)
        midpoints = midpoints_of(block)
        places = np.rint((midpoints[..., 0] - bins.first) / bins.spacing).astype(int) - wanted.start
        inside = block.live & (places >= 0) & (places < len(wanted))
        across += np.bincount(places[inside], midpoints[inside, 1], len(wanted))
        for shot in np.flatnonzero(inside.any(axis=1)):
            own = inside[shot]
            for title, (snapshot, name) in states.items():
                traces = snapshot.take(name, rows[shot : shot + 1], channels[own], verify)[0]
                stacks[title].add(traces, block.offsets[shot, own], places[shot, own])
    fold = next(iter(stacks.values())).fold
    points[:, 1] = np.where(fold > 0, across / np.maximum(fold, 1), points[:, 1])
    return stacks, on_map(points, line)
