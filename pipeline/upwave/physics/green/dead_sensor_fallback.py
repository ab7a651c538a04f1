"""The fallback for a shot whose second sensor is dead."""

import numpy as np

from upwave.physics.core.gather import Gather, Side, subset
from upwave.physics.deghosting.fk.shot_gather import deghost_receiver, deghost_source
from upwave.physics.green.surface.cables import cables_of


def is_lost(second: Gather, pressure: Gather) -> bool:
    """Whether too few traces of a second input are live for the rest to be interpolated."""
    return bool((second.live & pressure.live).sum() < 0.5 * pressure.live.sum())


def upgoing_by_cable(
    gather: Gather,
    output_depth: float | None,
    sigma: float | None,
    band: float | None,
    peak_time: float,
    side: Side = "receiver",
) -> Gather:
    """Each cable of a gather, deghosted from its pressure alone."""
    method = deghost_receiver if side == "receiver" else deghost_source
    traces = np.zeros_like(gather.traces)
    for cable in cables_of(gather.receivers):
        traces[cable] = method(
            subset(gather, cable),
            output_depth=output_depth,
            sigma=sigma,
            max_frequency=band,
            peak_time=peak_time,
        ).traces
    result = gather.with_traces(traces)
    return result if output_depth is None else result.at_depth(side, output_depth)
