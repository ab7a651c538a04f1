"""Finds the channels of a gather whose polarity or gain is wrong, by comparing neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.frequency_axis import mean_period
from upwave.physics.core.gather import FEWEST_TRACES, Gather
from upwave.physics.interpolation.water_nmo import moved_out

# Mean periods in a window in which two traces are compared.
_PERIODS = 3
# The correlation that neighbours must usually have, for one pair's to mean anything.
_COHERENT = 0.5
# Traces on either side that show the usual correlation and size.
_REACH = 4
# The most channels in a row that are taken to be reversed: two sections of a streamer.
_LONGEST_RUN = 24
# A smaller error of gain than this factor is within what hydrophones and the earth give.
LEAST_GAIN_ERROR = 1.25
# The share of the loudest window's amplitude below which a window holds only rounding errors.
_SILENT = 1e-3


def channel_factors(gather: Gather) -> Real:
    """What each trace has been multiplied by: 1 if it is sound, and NaN if that cannot be told."""
    factors, rows = np.full(len(gather.live), np.nan), np.flatnonzero(gather.live)
    if len(rows) < FEWEST_TRACES or len(gather.times) < 16 or not gather.spacing:
        return factors
    # Steps from sample to sample hold little swell.
    steps = np.diff(gather.traces[rows] / (abs(gather.traces).max() or 1), append=np.float32(0))
    offsets, velocity = gather.offsets[rows], gather.conditions.velocity
    window = int(
        np.clip(_PERIODS * mean_period(steps, gather.dt) / gather.dt, 4, len(steps[0]) / 4)
    )
    moved = moved_out(steps[1:], gather.times, offsets[1:], offsets[:-1], velocity)
    first, second = (_in_windows(traces, window) for traces in (steps[:-1], moved))
    sizes = [np.sqrt(np.einsum("ijk,ijk->ij", x, x, dtype=float)) for x in (first, second)]
    loud = np.logical_and(*(x > _SILENT * x.max(axis=1, keepdims=True) for x in sizes))
    likeness = loud * np.einsum("ijk,ijk->ij", first, second) / (sizes[0] * sizes[1] + 1e-300)
    apart = np.linalg.norm(np.diff(gather.receivers[rows, :2], axis=0), axis=1)
    # Only windows in which the other pairs agree hold signal that follows the moveout.
    usual = _running_median(likeness)
    used = (abs(usual) > _COHERENT) & loud & (apart < 3.5 * gather.spacing)[:, None]
    counts = used.sum(axis=1)
    agreement = np.sum(used * likeness * np.sign(usual), axis=1) / np.maximum(counts, 1)
    known = (counts >= 2) & (abs(agreement) > 0.6 * _COHERENT)
    if not known.any():
        return factors
    ratios = np.log((sizes[1] + 1e-300) / (sizes[0] + 1e-300))
    # Spreading and the earth change the size smoothly.
    ratios = np.where(used & (abs(likeness) > _COHERENT), ratios - _running_median(ratios), np.nan)
    ratios[~(known & np.isfinite(ratios).any(axis=1))] = 0
    rise = np.nanmedian(ratios, axis=1)
    # A wrong gain is the same at all times.
    steady = np.nanmedian(abs(ratios - rise[:, None]), axis=1) < 0.3 * abs(rise)
    levels = np.append(0, np.cumsum(rise * steady))
    levels -= _running_median(levels, 2 * _REACH)
    least = max(np.log(LEAST_GAIN_ERROR), 8 * float(np.median(abs(rise))))
    gains = np.where(abs(levels) > least, np.exp(levels), 1.0)
    compared = np.append(known, False) | np.append(False, known)
    factors[rows] = np.where(
        compared, gains * _signs(np.flatnonzero(known & (agreement < 0)), rows), np.nan
    )
    return factors


def _in_windows(traces: Real, window: int) -> Real:
    return traces[:, : traces.shape[1] // window * window].reshape(len(traces), -1, window)


def _running_median(values: Real, reach: int = _REACH) -> Real:
    """Along the first axis. Near an end the span stays whole, so that no end value sets its own."""
    size = min(2 * reach + 1, len(values))
    medians = np.median(sliding_window_view(values, size, axis=0), axis=-1)
    return medians[np.clip(np.arange(len(values)) - reach, 0, len(medians) - 1)]


def _signs(opposed: Indices, rows: Indices) -> Real:
    """-1 for the short runs of traces that the `opposed` pairs part from the rest."""
    turns = np.zeros(len(rows), int)
    turns[opposed + 1] = 1
    runs = np.cumsum(turns)
    odd = runs % 2 == 1
    minority = odd if 2 * odd.sum() < len(rows) else ~odd
    return np.where(minority & (np.bincount(runs)[runs] <= _LONGEST_RUN), -1.0, 1.0)
