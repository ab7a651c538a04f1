"""Cosine tapers."""

import numpy as np

from upwave.physics.core.arrays import Real


def fade(distance: Real) -> Real:
    """1 up to a `distance` of 0, falling as cos² to 0 at a distance of 1."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(distance, 0, 1).astype(np.float32))


def fading(count: int) -> Real:
    """`count` weights that fall as cos² from just under 1 to just over 0."""
    return fade(np.arange(1, count + 1) / (count + 1))
