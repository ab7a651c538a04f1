"""Keeps a shot that is full of noise out of the response, which all shots within a cable share."""

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices
from upwave.physics.core.gather import Block

# The shots on either side with which each is compared.
NEIGHBOURS = 4
# A shot with this many times their median power would make the series diverge around it.
_WILD = 4.0


def stand_ins(block: Block) -> Indices:
    """For each shot, its own index, or that of the nearest sound shot if it is wild."""
    shots, counts = np.arange(len(block)), block.live.sum(axis=1)
    energies = np.einsum("sct,sct->sc", block.traces, block.traces, dtype=float) * block.live
    alive = np.flatnonzero(counts)
    if not alive.size:
        return shots
    power = energies.sum(axis=1)[alive] / counts[alive]
    wild = power > _WILD * ndimage.median_filter(power, 2 * NEIGHBOURS + 1, mode="mirror")
    sound = alive[~wild]
    shots[alive[wild]] = sound[abs(alive[wild, None] - sound).argmin(axis=1)]
    return shots
