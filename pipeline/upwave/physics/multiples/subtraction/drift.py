"""The drift in time between a flat-earth prediction and the multiples of an earth that dips.

A shot that stands for its whole line sees the dip of each bounce only once. Its predicted
multiples then lead or lag the true ones by about rate * offset * time, which one degree of dip
makes a whole period. Offsets that are a little wrong in the headers do much the same.
"""

import numba
import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Real
from upwave.physics.interpolation.sinc import MARGIN, WEIGHTS, add_samples, tick_of, with_margins
from upwave.physics.multiples.subtraction.balance import BACKGROUND, Balance

# The sine of the steepest dip that is sought.
_STEEPEST = 0.1
# Rates are tried in steps that move the farthest trace's first multiple by this many periods.
_STEP = 0.15
# A drift must raise the correlation by this factor, or chance could have done it.
_WORTH = 1.05


def drifted(traces: Real, times: Real, direct: Real, rate: float) -> Real:
    """Each trace delayed by `rate` * `direct` * time, `direct` being its offset over c."""
    if not rate:
        return traces
    dt = times[1] - times[0]
    return _stretched(with_margins(traces), times[0] / dt, rate * direct, WEIGHTS)


def drift_rate(
    data: Real, model: Real, times: Real, direct: Real, seabed: float, balance: Balance, lead: float
) -> float:
    """The rate, per second, at which `model` best correlates with `data`, in any phase.

    Both are whitened [trace, time]. The model may be up to `lead` seconds late as a whole.
    `seabed` is the water layer's two-way time.
    """
    period = balance.period
    data, model = (_gained(traces, balance, times[1] - times[0]) for traces in (data, model))
    dt, size = times[1] - times[0], fft.next_fast_len(len(times) * 5 // 4, real=True)
    step = _STEP * period / (2 * seabed * max(direct.max(), period))
    count = int(_STEEPEST / (2 * seabed) / step)
    lags = np.arange(-round(lead / dt), round(0.5 * period / dt) + 1)
    spectra = fft.rfft(data.astype(np.float32), size)

    def correlation(rate: float) -> float:
        moved = fft.rfft(drifted(model, times, direct, rate).astype(np.float32), size)
        return float(abs(fft.ifft(np.vecdot(moved.T, spectra.T), size)[lags]).max())

    rates = step * np.arange(-count, count + 1)
    scores = np.array([correlation(rate) for rate in rates])
    best = int(np.argmax(scores))
    if scores[best] <= _WORTH * scores[count]:
        return 0.0
    return float(max(rates[best] + step * np.linspace(-0.5, 0.5, 5), key=correlation))


def _gained(traces: Real, balance: Balance, dt: float) -> Real:
    """The traces with half of the variation in their level taken out."""
    traces = traces / (abs(traces).max() or 1)
    level = balance.power(traces, dt, BACKGROUND)
    return traces / (level + 1e-3 * level.mean() + 1e-30) ** 0.25


@numba.njit(cache=True, nogil=True, fastmath=True)
def _stretched(padded: Real, first: float, stretches: Real, sincs: Real) -> Real:
    samples = padded.shape[1] - 2 * MARGIN
    result, ticks = np.zeros((len(padded), samples), np.float32), np.empty(samples, np.uint32)
    for row in range(len(padded)):
        for n in range(samples):
            ticks[n] = tick_of(n - stretches[row] * (first + n), samples)
        add_samples(result[row], np.float32(1), padded[row], ticks, sincs)
    return result
