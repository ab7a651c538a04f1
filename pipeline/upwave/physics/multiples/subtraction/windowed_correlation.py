"""Finds multiples whose prediction drifts too much in time for one filter to fit them.

That happens in deep water, when a dipping earth is taken as flat or the offsets are a little
wrong. Each small window may then choose its own delay and phase.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from upwave.physics.core.arrays import Mask, Real

_SECONDS, _TRACES, _DRIFT, _DECOYS = 0.4, 3, 0.02, 0.4


@dataclass(frozen=True)
class Likeness:
    """The data are about `gain` times the model, `lag` later.

    `explained` is the share of a typical window's energy that this accounts for, less what the
    model accounts for by chance at other lags.
    """

    gain: complex = 0j
    lag: float = 0.0
    explained: float = 0.0


def likeness(data: Real, model: Real, window: Mask, dt: float, lead: float) -> Likeness:
    """Compare [trace, time] inside `window`, with the model up to `lead` early."""
    length, reach = round(_SECONDS / dt), round(_DECOYS / dt)
    traces = len(data) // _TRACES * _TRACES
    if not traces or data.shape[1] < length:
        return Likeness()
    hop, size = length // 2, fft.next_fast_len(length + 2 * reach)

    def pieces(field: Real, margin: int) -> Real:
        padded = np.pad(field[:traces], ((0, 0), (margin, margin)))
        cut = sliding_window_view(padded, length + 2 * margin, axis=1)[:, ::hop]
        return cut.reshape(-1, _TRACES, *cut.shape[1:])

    near, wide = pieces(model * window, 0) * np.hanning(length), pieces(data, reach)
    taper = fft.rfft(np.hanning(length), size).conj()
    cross = (fft.rfft(wide, size) * fft.rfft(near, size).conj()).sum(axis=1)
    cross = 2 * fft.ifft(cross, size)[..., : 2 * reach + 1].reshape(-1, 2 * reach + 1)
    energy = fft.irfft(fft.rfft((wide**2).sum(axis=1), size) * taper, size)
    energy = abs(energy[..., : 2 * reach + 1]).reshape(cross.shape)
    own = (near * pieces(model, 0)).sum(axis=(1, 3)).ravel()
    if not own.any():
        return Likeness()
    floor = 1e-9 * own.max() * energy.max() + 1e-300
    share = abs(cross) ** 2 / (own[:, None] * energy + floor)
    drift = 2 * round(_DRIFT / dt) + 1
    weights = np.sqrt(own)

    def typical(values: Real) -> Real:
        return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")

    lags = dt * np.arange(-reach, reach + 1)
    curve = typical(ndimage.maximum_filter1d(share, drift, axis=1))
    allowed = np.flatnonzero((lags >= -lead) & (lags <= 0.02))
    best = allowed[np.argmax(ndimage.uniform_filter1d(curve, drift)[allowed])]
    if curve[best] < 0.85 * curve.max():
        return Likeness()
    around = slice(max(best - drift // 2, 0), best + drift // 2 + 1)
    size_of = typical(abs(cross[:, around]).max(axis=1) / (own + 1e-300))
    stack = (cross[:, around] / (weights[:, None] + 1e-150)).sum(axis=0)
    peak = np.argmax(abs(stack))
    return Likeness(
        complex(size_of * np.exp(1j * np.angle(stack[peak]))),
        float(lags[around][peak]),
        float(curve[best] - np.quantile(curve, 0.6)),
    )
