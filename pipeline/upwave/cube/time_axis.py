"""Moves traces with different recording delays onto one time axis, and back.

A fraction of a sample is a phase shift over an odd number of samples. That has no Nyquist term, so
the way back restores the trace to the rounding of single precision.
"""

import numpy as np
from scipy import fft

from upwave.cube.store.cube import Cube
from upwave.physics.core.arrays import Indices, Real

# The array [shot, channel, 2] of the times of each trace's first and last samples, if they differ.
RECORDED = "recorded"


def axis_length(samples: int, shifts: Real) -> int:
    """The samples of an axis that holds traces of `samples`, which start `shifts` samples late."""
    whole = np.floor(shifts)
    return int((whole + np.where(shifts > whole, _odd_length(samples), samples)).max())


def onto_axis(traces: Real, shifts: Real, length: int) -> Real:
    """`traces[trace, sample]`, each `shifts` samples late on an axis of `length`."""
    samples = traces.shape[1]
    if length == samples:
        return traces
    placed, whole = np.zeros((len(traces), length), np.float32), np.floor(shifts).astype(int)
    _windows(placed, samples)[np.arange(len(traces)), whole] = traces
    _shift_in_place(placed, whole, shifts - whole, _odd_length(samples))
    return placed


def off_axis(placed: Real, shifts: Real, samples: int) -> Real:
    """Undo `onto_axis`. `placed` is changed."""
    whole = np.floor(shifts).astype(int)
    _shift_in_place(placed, whole, whole - shifts, _odd_length(samples))
    return _windows(placed, samples)[np.arange(len(placed)), whole]


def only_recorded(traces: Real, grid: Cube, rows: slice, channels: slice) -> Real:
    """A region's `traces`, with zeros again at the times when each was not being recorded.

    What a step puts there, such as a subtracted direct wave, would be data to the next step.
    """
    layout = grid.layout
    if not grid.attributes.get("delays_differ") or traces.shape[1:] != (
        channels.stop - channels.start,
        layout.samples,
    ):
        return traces
    ends = (grid.read(RECORDED, rows, channels) - layout.start) / layout.dt
    samples = np.arange(layout.samples)
    # A delay between samples spreads a trace over one more at each end.
    inside = (samples > ends[..., :1] - 0.99) & (samples < ends[..., 1:] + 0.99)
    return np.where(inside, traces, np.float32(0))


def _odd_length(samples: int) -> int:
    return samples + 1 + samples % 2


def _windows(placed: Real, length: int) -> Real:
    return np.lib.stride_tricks.sliding_window_view(placed, length, axis=1, writeable=True)


def _shift_in_place(placed: Real, firsts: Indices, fractions: Real, length: int) -> None:
    # A trace with a NaN stays as it is, or the NaN would fill it.
    rows = np.flatnonzero(fractions)
    rows = rows[np.isfinite(placed[rows]).all(axis=1)]
    if rows.size:
        windows = _windows(placed, length)
        spectra = fft.rfft(windows[rows, firsts[rows]].astype(float))
        spectra *= np.exp(-2j * np.pi * fft.rfftfreq(length) * fractions[rows, None])
        windows[rows, firsts[rows]] = fft.irfft(spectra, length)
