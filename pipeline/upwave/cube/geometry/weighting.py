"""Decides whether the trace weighting factor (bytes 169-170) is still to be applied.

The standard says that a sample stands for its value times 2^-N. But programs that convert integers
to floats often apply the factor and leave the field as it was, so the traces are asked.
"""

import numpy as np

from upwave.cube.gains import LARGEST_WEIGHT
from upwave.cube.geometry.header_table import Table
from upwave.physics.core.arrays import Indices
from upwave.segy.sample_formats import FLOAT_FORMATS

_PAIRS = 32  # Neighbouring traces of different weight whose levels are compared.
_CLEAR = 0.25  # Octaves by which one reading must make the levels more even than the other.


def is_weighted(table: Table, asked: bool | None) -> bool:
    """Whether to apply the factor. `asked` is `input.headers.weighting`."""
    weights = table["weight"][table["live"]]
    if asked is not None or not weights.any():
        return bool(asked)
    if np.median(abs(weights.astype(int))) > LARGEST_WEIGHT:
        return False
    integers = any(file.format not in FLOAT_FORMATS for file in table.origin.files)
    gain = _evenness_gained(table)
    weighted = integers if abs(gain) < _CLEAR else gain > 0
    field = "The trace weighting factor (bytes 169-170)"
    table.notes.append(
        f"{field} is applied, and taken off again in the output."
        if weighted
        else f"{field} is set, but the traces look as if it has been applied already. If it has "
        "not, set input.headers.weighting to true."
    )
    return weighted


def _evenness_gained(table: Table) -> float:
    """By how many octaves the weights bring the RMS levels of neighbouring traces closer."""
    pairs = np.concatenate([_neighbours(table, key) for key in ("record", "channel")])
    if not len(pairs):
        return 0.0
    rows, back = np.unique(pairs, return_inverse=True)
    samples = table.origin.read(table["trace"][rows])[1].astype(float)
    with np.errstate(all="ignore"):
        levels = np.log2(samples.std(axis=1))[back.reshape(pairs.shape)]
        steps = np.diff(levels)[:, 0]
        gains = abs(steps) - abs(steps - np.diff(table["weight"][pairs].astype(float))[:, 0])
    return float(gains[np.isfinite(gains)].mean()) if np.isfinite(gains).any() else 0.0


def _neighbours(table: Table, shared: str) -> Indices:
    """[pair, 2] rows that follow each other in one shot, or one channel, and differ in weight."""
    other = "channel" if shared == "record" else "record"
    rows = np.flatnonzero(table["live"])
    rows = rows[np.lexsort((table[other][rows], table[shared][rows]))]
    changes = np.flatnonzero(
        (np.diff(table[shared][rows]) == 0) & (np.diff(table["weight"][rows]) != 0)
    )
    changes = changes[:: 1 + len(changes) // _PAIRS]
    return np.c_[rows[changes], rows[changes + 1]]
