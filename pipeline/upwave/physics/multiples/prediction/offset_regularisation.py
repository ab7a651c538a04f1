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
from upwave.physics.interpolation.kriging import interpolation_matrix
from upwave.physics.interpolation.water_nmo import along_moveout, moved_out
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.multiples.prediction.residual_moveout import along_residual_moveout

_SPAN = 1.6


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
    return np.array(
        [seabed_peak_time(gather, delay) if gather.live.any() else 0.0 for gather in block]
    )


def to_grid(
    block: Block, own: slice, grid: OffsetGrid, datum: Datum, interval: float, seabed: Real
) -> Complex:
    """The `own` shots as [shot, column, frequency], level, and filled in to zero offset.

    The other shots, about `interval` apart, lend their near traces to the midpoint gathers.
    `seabed` is each shot's `seabed_peak_time`.
    """
    times, offsets = block.times - datum.delay, grid.recorded_offsets(block)
    alive = block.live.any(axis=1)
    recorded = np.zeros((len(block), len(grid.offsets)), bool)
    for shot in np.flatnonzero(alive).tolist():
        recorded[shot] = recorded_columns(offsets[shot, block.live[shot]], grid)
    coverage = grid.coverage(block)
    gain = np.sqrt(_travel_times(times))

    def resampled(shot: int, columns: Indices) -> Real:
        gather = block.gather(shot)
        # Whatever precedes the seabed would predict the primaries themselves.
        onset = 0.9 * seabed[shot] - 0.06
        weight = fade((onset - times) / 0.04) * (gain if block.conditions.source == "point" else 1)
        traces, known = gather.traces[gather.live] * weight, offsets[shot, gather.live]
        velocity = block.conditions.velocity
        return along_moveout(traces, times, known, grid.offsets[columns], grid.group, velocity)

    near: dict[int, dict[int, Real]] = {}

    def flattened(shot: int, columns: Indices) -> Real:
        have = near.setdefault(shot, {})
        if missing := [column for column in columns if column not in have]:
            at, traces = grid.offsets[missing], resampled(shot, np.array(missing))
            moved = moved_out(traces, times, at, 0 * at, block.conditions.velocity)
            moved = _delayed(moved, _below_datum(block, shot, grid, datum)[missing], grid)
            have.update(zip(missing, moved, strict=True))
        return np.array([have[column] for column in columns])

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
            basis = _basis(columns, grid)
            lenders = np.flatnonzero(recorded[:, basis].all(axis=1))
            places = block.sources[lenders, 0] - block.sources[shot, 0]
            weights = _gap_weights(grid.offsets[gap], grid.offsets[basis], places, interval)
            used = np.flatnonzero(weights.any(axis=(0, 2)))
            lent = np.concatenate([flattened(lender, basis) for lender in lenders[used]])
            if datum.residual_moveout:
                inner, known = grid.offsets[gap], grid.offsets[basis]
                filled = along_residual_moveout(
                    lent.reshape(len(used), len(basis), -1),
                    weights[:, used],
                    interpolation_matrix(places[used], (inner.mean() - known) / 2, interval),
                    times,
                    basis=known / block.conditions.velocity,
                    gap=inner / block.conditions.velocity,
                )
            else:
                filled = weights[:, used].reshape(len(gap), -1) @ lent
            filled, at = _delayed(filled, -below[gap], grid), grid.offsets[gap]
            traces[gap] = moved_out(filled, times, 0 * at, at, block.conditions.velocity)
        if grid.flat and block.conditions.source == "point":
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
        onset = fade((1.5 * seabed[shot] - 0.06 - times) / 0.04)
        result[shot, live] = onset * along_moveout(
            grid.axis.inverse(level[columns]),
            times,
            grid.offsets[columns],
            offsets[shot, live],
            grid.spacing,
            block.conditions.velocity,
        )
    return result / np.sqrt(_travel_times(times)) if grid.converts else result


def _travel_times(times: Real) -> Real:
    return np.maximum(times, 0.02).astype(np.float32)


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


def _basis(columns: Indices, grid: OffsetGrid) -> Indices:
    """Up to 16 of the nearest recorded columns, from which the gap is filled."""
    distance = abs(grid.offsets[columns])
    near = columns[distance <= max(_SPAN * distance.min(), distance.min() + 5 * grid.group)]
    return near[:: -(-len(near) // 16)]


def _gap_weights(gap: Real, basis: Real, places: Real, interval: float) -> Real:
    """[gap offset, lending shot, basis offset]: a quadratic in offset² at a common midpoint.

    Reciprocity makes a midpoint gather even in offset, whatever the dip.
    """
    scale = max(abs(basis).max(), 1.0)
    powers = 2 * np.arange(min(2, (len(basis) + 2) // 3))
    fit = (gap[:, None] / scale) ** powers @ np.linalg.pinv(
        (basis[:, None] / scale) ** powers, 1e-3
    )
    shifts = (gap[:, None] - basis) / 2
    across = interpolation_matrix(places, shifts.ravel(), interval).reshape(*shifts.shape, -1)
    return (across * fit[..., None]).transpose(0, 2, 1).astype(np.float32)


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


def _delayed(traces: Real, rise: Real, grid: OffsetGrid) -> Real:
    """Zero-offset traces as they would be `rise` metres higher."""
    if abs(rise).max() < 0.02:
        return traces
    shift = np.exp(-1j * grid.axis.omega * rise[:, None] / grid.conditions.velocity)
    return grid.axis.inverse(grid.axis.forward(traces) * shift)


def _change_depth(spectra: Complex, below: Real, grid: OffsetGrid, to_level: bool) -> None:
    """Take upgoing waves in place from `below` the datum up to it, or from the datum down.

    The phase shift exp(∓iqz) is interpolated in z between a few Chebyshev depths.
    """
    if abs(below).max() < 0.02:
        return
    omega, velocity = grid.axis.omega, grid.conditions.velocity
    count = 2 + int(np.ceil(0.35 * np.ptp(below) * omega[-1].real / velocity))
    depths, shares = chebyshev_nodes(below, 1 if np.ptp(below) < 0.02 else count)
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
