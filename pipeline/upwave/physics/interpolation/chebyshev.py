"""Interpolates an operator that varies smoothly with depth between a few Chebyshev depths."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from upwave.physics.core.arrays import Real


def chebyshev_nodes(values: Real, count: int) -> tuple[list[float], list[Real]]:
    """`count` nodes over the range of the `values`, and each one's weights `[*values.shape, 1]`."""
    middle, half = float(values.max() + values.min()) / 2, float(np.ptp(values)) / 2
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    basis = chebvander((values - middle) / (half or 1), count - 1).reshape(*values.shape, count)
    weights = basis @ np.linalg.inv(chebvander(nodes, count - 1))
    columns = [weights[..., [node]].astype(np.float32) for node in range(count)]
    return (middle + half * nodes).tolist(), columns
