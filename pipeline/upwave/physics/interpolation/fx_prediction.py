"""Carries a gather past the ends of its cable by f-x prediction.

A cut-off event diffracts in every wavenumber operator. At one frequency a few locally straight
events are a sum of exponentials in x, which Burg's stable prediction filter continues.
"""

import numba
import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.tapers import fading


def extended(spectra: Complex, size: int, reach: int, order: int = 8, window: int = 40) -> Complex:
    """`spectra[trace, frequency]` on a periodic axis of `size` traces, ready for an FFT along it.

    The data keep their indices. Up to `reach` predicted and tapered traces follow the last one,
    and as many precede the first, wrapped round to the end. Each filter has `order` terms and is
    fitted to the `window` traces at its end.
    """
    count = len(spectra)
    whole = np.zeros((size, spectra.shape[1]), np.complex64)
    whole[:count] = spectra
    reach = min(reach, size - count)
    if reach > 0:
        taper = fading(reach)
        whole[count : count + reach] += predicted(spectra[-window:], reach, order, taper)
        whole[size - reach :] += predicted(spectra[:window][::-1], reach, order, taper)[::-1]
    return whole


def predicted(spectra: Complex, count: int, order: int = 8, taper: Real | None = None) -> Complex:
    """The `count` traces that follow `spectra[trace, frequency]`, each times its `taper`."""
    order = min(order, len(spectra) // 2)
    errors, scale = _split(np.ascontiguousarray(spectra, np.complex64).view(np.float32))
    # A ring of the latest traces, with room for the next.
    latest = errors[:2].take(np.arange(-order, 1), axis=1)
    filters, work = np.empty((2, order, len(scale)), "f4"), np.empty((3, len(scale)), "f4")
    _burg(errors, filters, work)
    taper = np.ones(count, np.float32) if taper is None else taper.astype(np.float32)
    ahead = np.empty((count, len(scale)), np.complex64)
    _continue(latest, filters, taper, scale, ahead.view(np.float32))
    return ahead


# The kernels keep real and imaginary parts apart, with frequency innermost, so that they vectorise.
@numba.njit(cache=True, nogil=True, error_model="numpy")
def _split(pairs: Real) -> tuple[Real, Real]:
    """The `errors` that `_burg` starts from, and the size by which each frequency is divided."""
    traces, bins = len(pairs), pairs.shape[1] // 2
    errors, scale = np.empty((4, traces, bins), np.float32), np.zeros(bins, np.float32)
    for n in range(traces):
        row = pairs[n]
        for f in range(bins):
            scale[f] = max(scale[f], abs(row[2 * f]) + abs(row[2 * f + 1]))
    for n in range(traces):
        row, fr, fi, br, bi = pairs[n], errors[0, n], errors[1, n], errors[2, n], errors[3, n]
        for f in range(bins):
            unit = np.float32(1) / max(scale[f], np.float32(1e-30))
            fr[f], fi[f] = unit * row[2 * f], unit * row[2 * f + 1]
        for f in range(bins):
            br[f], bi[f] = fr[f], fi[f]
    return errors, scale


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _burg(errors: Real, filters: Real, work: Real) -> None:
    """Fills `filters[part, order, frequency]` with a, where x[n] ≈ -Σ a[j] x[n - 1 - j].

    `errors[4, trace, frequency]` starts as two copies of x, and `work` has three rows to spare.
    """
    fr, fi, br, bi = errors[0], errors[1], errors[2], errors[3]
    ar, ai, kr, ki, energy = filters[0], filters[1], work[0], work[1], work[2]
    traces, bins = fr.shape
    for m in range(len(ar)):
        for f in range(bins):
            kr[f], ki[f], energy[f] = 0, 0, 1e-9
        for n in range(traces - m - 1):
            pr, pi, qr, qi = fr[n + m + 1], fi[n + m + 1], br[n], bi[n]
            for f in range(bins):
                kr[f] += pr[f] * qr[f] + pi[f] * qi[f]
                ki[f] += pi[f] * qr[f] - pr[f] * qi[f]
                energy[f] += pr[f] * pr[f] + pi[f] * pi[f] + qr[f] * qr[f] + qi[f] * qi[f]
        for f in range(bins):
            ar[m, f] = kr[f] = kr[f] * np.float32(-2) / energy[f]
            ai[m, f] = ki[f] = ki[f] * np.float32(-2) / energy[f]
        for n in range(traces - m - 1):
            pr, pi, qr, qi = fr[n + m + 1], fi[n + m + 1], br[n], bi[n]
            for f in range(bins):
                a, b, c, d = pr[f], pi[f], qr[f], qi[f]
                pr[f], pi[f] = a + kr[f] * c - ki[f] * d, b + kr[f] * d + ki[f] * c
                qr[f], qi[f] = c + kr[f] * a + ki[f] * b, d + kr[f] * b - ki[f] * a
        for j in range((m + 1) // 2):
            for f in range(bins):
                a, b, c, d = ar[j, f], ai[j, f], ar[m - 1 - j, f], ai[m - 1 - j, f]
                ar[j, f], ai[j, f] = a + kr[f] * c + ki[f] * d, b + ki[f] * c - kr[f] * d
                ar[m - 1 - j, f] = c + kr[f] * a + ki[f] * b
                ai[m - 1 - j, f] = d + ki[f] * a - kr[f] * b


@numba.njit(cache=True, nogil=True, fastmath=True)
def _continue(latest: Real, filters: Real, taper: Real, scale: Real, result: Real) -> None:
    xr, xi, ar, ai = latest[0], latest[1], filters[0], filters[1]
    order, bins = ar.shape
    for n in range(len(taper)):
        out_r, out_i, out = xr[(n + order) % (order + 1)], xi[(n + order) % (order + 1)], result[n]
        for f in range(bins):
            # A prediction that dies away must not reach the subnormal numbers, which are slow.
            out_r[f] = out_i[f] = np.float32(1e-12)
        for j in range(order):
            past = (n + order - 1 - j) % (order + 1)
            cr, ci, pr, pi = ar[j], ai[j], xr[past], xi[past]
            for f in range(bins):
                out_r[f] -= cr[f] * pr[f] - ci[f] * pi[f]
                out_i[f] -= cr[f] * pi[f] + ci[f] * pr[f]
        weight = taper[n]
        for f in range(bins):
            out[2 * f], out[2 * f + 1] = weight * scale[f] * out_r[f], weight * scale[f] * out_i[f]
