"""From a cube's map positions to the blocks that the methods take."""

from dataclasses import dataclass

import numpy as np

from upwave.cube.store.layout import Geometry, Layout, Line
from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Conditions


@dataclass(frozen=True)
class Depths:
    """Depths that the user gave in place of the headers'."""

    source: float | None = None
    receiver: float | None = None


def block_of(
    traces: Real,
    geometry: Geometry,
    layout: Layout,
    line: Line,
    conditions: Conditions,
    depths: Depths | None = None,
) -> Block:
    """Shots of one line, in that line's frame.

    A node's gather becomes the shot gather that equals it over a flat earth: the gun and the node
    swap their places on the map, and keep their depths.
    """
    sources, receivers = in_frame(geometry.sources, line), in_frame(geometry.receivers, line)
    if layout.gathers == "receiver":
        sources[..., :2], receivers[..., :2] = receivers[..., :2].copy(), sources[..., :2].copy()
    if depths and depths.source is not None:
        sources[..., 2] = depths.source
    if depths and depths.receiver is not None:
        receivers[..., 2] = depths.receiver
    live = geometry.live
    if traces[~live].any():
        traces = np.where(live[..., None], traces, np.float32(0))
    shots = np.median(sources, axis=1)
    return Block(traces, layout.dt, shots, receivers, live, layout.start, conditions)


def in_frame(positions: Real, line: Line) -> Real:
    """Map positions [..., (x, y, depth)] in a line's frame."""
    east, north = positions[..., 0] - line.origin[0], positions[..., 1] - line.origin[1]
    cos, sin = np.cos(line.heading), np.sin(line.heading)
    return np.stack(
        [east * cos + north * sin, north * cos - east * sin, positions[..., 2]], axis=-1
    )
