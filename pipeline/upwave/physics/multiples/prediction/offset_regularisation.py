"""Takes shots to the prediction's grid, with the offsets that were never recorded, and back."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import vertical_wavenumber
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces, seabed_peak_time
from upwave.physics.interpolation.chebyshev import chebyshev_nodes
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.water_nmo import along_moveout, moved_out
from upwave.physics.multiples.prediction.near_gap import NearGap
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid

# Periods within which any pulse rises to its peak.
_RISE = 2.2
# Periods of a mute's taper.
_TAPER = 1.5
# The gain for spreading falls no further ahead of so many periods.
_EARLIEST = 0.75
# A change of depth under this share of the band's shortest wavelength is not made.
_NEGLIGIBLE = 1.2e-3


@dataclass(frozen=True)
class Datum:
    """The time of the wavelet's peak, and the sum of the source's and the receivers' depths.

    With `residual_moveout`, the near gap follows each reflection's own velocity, not the water's.
    """

    delay: float
    depths: float
    residual_moveout: bool = False


def near_depths(gather: Gather) -> float:
    """zs + zg at the near end of the cable."""
    return float(gather.source[2] + np.median(nearest_traces(gather, 8).receivers[:, 2]))


def seabed_times(block: Block, delay: float) -> Real:
    """Each shot's pick of its first strong reflection, as `seabed_peak_time`; 0 if it is dead."""
    return np.array(
        [seabed_peak_time(gather, delay) if gather.live.any() else 0.0 for gather in block]
    )


def to_grid(
    block: Block, own: slice, grid: OffsetGrid, datum: Datum, interval: float, seabed: Real
) -> Complex:
    """The `own` shots as [shot, column, frequency], level, and filled in to zero offset.

    The other shots, about `interval` apart, lend their near traces to the midpoint gathers.
    `seabed` holds their `seabed_times`.
    """
    times, offsets = block.times - datum.delay, grid.recorded_offsets(block)
    alive = block.live.any(axis=1)
    recorded = np.zeros((len(block), len(grid.offsets)), bool)
    for shot in np.flatnonzero(alive).tolist():
        recorded[shot] = recorded_columns(offsets[shot, block.live[shot]], grid)
    coverage = grid.coverage(block)
    gain = _spreading(block, times)
    velocity = block.conditions.velocity

    def resampled(shot: int, columns: Indices) -> Real:
        gather = block.gather(shot)
        # Whatever precedes the seabed would predict the primaries themselves.
        weight = gain * _from(0.9 * seabed[shot], block, datum)
        traces, known = gather.traces[gather.live] * weight, offsets[shot, gather.live]
        return along_moveout(traces, times, known, grid.offsets[columns], grid.group, velocity)

    def at_datum(shot: int, columns: Indices) -> Real:
        below = _below_datum(block, shot, grid, datum)[columns]
        return _raised(resampled(shot, columns), times, grid.offsets[columns], below, grid)

    places = block.sources[:, 0]
    near = NearGap(
        grid, places, interval, recorded, at_datum, gain, block.period, seabed, **vars(datum)
    )
    shots = range(len(block))[own]
    spectra = np.zeros((len(shots), len(grid.offsets), grid.axis.bins), np.complex64)
    for out, shot in zip(spectra, shots, strict=True):
        columns = np.flatnonzero(recorded[shot])
        if not columns.size:
            continue
        traces = np.zeros((len(grid.offsets), len(times)), np.float32)
        traces[columns] = resampled(shot, columns)
        below = _below_datum(block, shot, grid, datum)
        gap = np.flatnonzero(_inner(columns, grid) & ~recorded[shot])
        if gap.size:
            filled = near.filled(shot, gap)
            traces[gap] = _raised(filled, times, grid.offsets[gap], -below[gap], grid)
        if grid.flat:
            traces /= gain
        first, last = min([columns[0], *gap]), max([columns[-1], *gap])
        out[first : last + 1] = grid.axis.forward(traces[first : last + 1])
        _continue_ends(out, first, last, coverage[shot])
        _change_depth(out, below, grid, to_level=True)
    return spectra


def from_grid(spectra: Complex, block: Block, grid: OffsetGrid, datum: Datum, seabed: Real) -> Real:
    """[shot, column, frequency] as traces at the block's own offsets and depths."""
    times, offsets = block.times - datum.delay, grid.recorded_offsets(block)
    result = np.zeros((*block.live.shape, len(times)), np.float32)
    coverage = grid.coverage(block)
    for shot in np.flatnonzero(block.live.any(axis=1)).tolist():
        live, columns = block.live[shot], coverage[shot] > 0
        level = spectra[shot].copy()
        _change_depth(level, _below_datum(block, shot, grid, datum), grid, to_level=False)
        # No multiple comes much before twice the seabed's time.
        onset = _from(1.5 * seabed[shot], block, datum)
        result[shot, live] = onset * along_moveout(
            grid.axis.inverse(level[columns]),
            times,
            grid.offsets[columns],
            offsets[shot, live],
            grid.spacing,
            block.conditions.velocity,
        )
    return result / _spreading(block, times) if grid.converts else result


def _from(arrival: float, block: Block, datum: Datum) -> Real:
    """A mute that leaves whole a pulse whose peak has this travel time."""
    ahead = arrival + datum.delay - block.conditions.precursor - block.times
    return fade((ahead / block.period - _RISE) / _TAPER)


def _spreading(block: Block, times: Real) -> Real:
    """√t for a point source, whose waves then spread as a line source's do; otherwise 1."""
    power = 0.5 if block.conditions.source == "point" else 0.0
    return np.maximum(times, _EARLIEST * block.period).astype(np.float32) ** power


def recorded_columns(offsets: Real, grid: OffsetGrid) -> Mask:
    """The columns that lie between live traces, other than across a wide gap at the source."""
    slack = 0.01 * grid.group
    inside = (grid.offsets >= offsets.min() - slack) & (grid.offsets <= offsets.max() + slack)
    behind, ahead = offsets[offsets < 0], offsets[offsets >= 0]
    if behind.size and ahead.size and ahead.min() - behind.max() > 3.5 * grid.group:
        inside &= (grid.offsets <= behind.max() + slack) | (grid.offsets >= ahead.min() - slack)
    if not inside.any():
        inside[np.argmin(abs(grid.offsets - offsets[0]))] = True
    return inside


def _inner(columns: Indices, grid: OffsetGrid) -> Mask:
    """The columns from the source out to the last recorded one on each side."""
    offsets = grid.offsets
    return (offsets >= min(offsets[columns[0]], 0)) & (offsets <= max(offsets[columns[-1]], 0))


def _continue_ends(spectra: Complex, first: int, last: int, coverage: Real) -> None:
    """Carry the columns `first` to `last` on past the cable's ends, where `coverage` fades."""
    known, covered = spectra[first : last + 1], np.flatnonzero(coverage)
    for inward, beyond in (
        (known, covered[covered > last]),
        (known[::-1], covered[covered < first][::-1]),
    ):
        if len(known) > 1 and beyond.size:
            spectra[beyond] = predicted(inward[-40:], len(beyond), 6) * coverage[beyond, None]


def _below_datum(block: Block, shot: int, grid: OffsetGrid, datum: Datum) -> Real:
    """By how much zs + zg exceeds the datum's, for each column."""
    live = block.live[shot]
    offsets = grid.recorded_offsets(block.shots(slice(shot, shot + 1)))[0, live]
    order = np.argsort(offsets, kind="stable")
    depths = np.interp(grid.offsets, offsets[order], block.receivers[shot, live, 2][order])
    return depths + block.sources[shot, 2] - datum.depths


def _raised(traces: Real, times: Real, offsets: Real, rise: Real, grid: OffsetGrid) -> Real:
    """Near traces as they would be `rise` metres higher."""
    if abs(rise).max() < _negligible(grid):
        return traces
    axis, velocity = grid.axis, grid.conditions.velocity
    spectra = axis.forward(moved_out(traces, times, offsets, 0 * offsets, velocity))
    flat = axis.inverse(spectra * np.exp(-1j * axis.omega * rise[:, None] / velocity))
    return moved_out(flat, times, 0 * offsets, offsets, velocity)


def _negligible(grid: OffsetGrid) -> float:
    return float(_NEGLIGIBLE * grid.conditions.velocity / grid.axis.frequencies[-1])


def _change_depth(spectra: Complex, below: Real, grid: OffsetGrid, to_level: bool) -> None:
    """Take upgoing waves in place from `below` the datum up to it, or from the datum down.

    The phase shift exp(∓iqz) is interpolated in z between a few Chebyshev depths.
    """
    if abs(below).max() < _negligible(grid):
        return
    omega, velocity = grid.axis.omega, grid.conditions.velocity
    count = 2 + int(np.ceil(0.35 * np.ptp(below) * omega[-1].real / velocity))
    depths, shares = chebyshev_nodes(below, 1 if np.ptp(below) < _negligible(grid) else count)
    # Mirrored about the source, the field of a flat earth has no edge there.
    rows = abs(np.arange(-grid.half, grid.half + 1)) if grid.flat else np.arange(len(spectra))
    size = fft.next_fast_len(len(rows) + 2 * grid.reach)
    kx = 2 * np.pi * fft.fftfreq(size, grid.spacing)[:, None]
    q = vertical_wavenumber(omega, kx, velocity)
    # Evanescent waves are left as they are, since half of the shifts would make them grow.
    q = q.real + 1j * np.maximum(q.imag, 3 * omega.imag / velocity)
    # The vertical part of the shift is exact trace by trace, which leaves less to interpolate.
    k, sign = 0.6 * omega / velocity, -1j if to_level else 1j
    static = np.exp(sign * k * below[rows, None]).astype(np.complex64)
    excess = (sign * (q - k)).astype(np.complex64)
    parts = (
        (share[rows], np.exp(excess * np.float32(depth)))
        for share, depth in zip(shares, depths, strict=True)
    )
    if to_level:
        field = spectra[rows] * static
        waves = sum(fft.fft(field * share, size, axis=0) * shift for share, shift in parts)
        moved = fft.ifft(waves, axis=0)[: len(rows)]
    else:
        waves = fft.fft(spectra[rows], size, axis=0)
        moved = static * sum(
            fft.ifft(waves * shift, axis=0)[: len(rows)] * share for share, shift in parts
        )
    spectra[:] = moved[-len(spectra) :]
