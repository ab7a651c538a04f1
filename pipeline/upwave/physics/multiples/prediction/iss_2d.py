"""Turns the shots of a line into one matrix for each frequency, and predicts on it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, sparse

from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.gather import Block
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.kriging import interpolation_weights
from upwave.physics.interpolation.shot_regularisation import fill_along_dips, with_missing
from upwave.physics.multiples.prediction.banded_matrix import Banded, Reach, edge_taper, filtered
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, Terms, fresnel_radius
from upwave.physics.multiples.prediction.offset_regularisation import (
    Datum,
    near_depths,
    to_grid,
)
from upwave.physics.multiples.prediction.seabed import seabed_signature, water_times
from upwave.physics.multiples.prediction.trial_traces import (
    Krylov,
    Sample,
    sampled_columns,
    sampled_offset,
)
from upwave.physics.transforms.hankel import real_product

# The usual aperture, in Fresnel radii.
_APERTURE = 2.75
# The share of the aperture that is not tapered. A short taper would scatter grazing waves back.
_FULL = 0.3
# The seabed's trend at a line's end is taken over so many Fresnel radii.
_TREND = 2.2
# A sample reaches at least so many groups out, however few shots lie over them.
_FEWEST_GROUPS = 48
# Bytes of a sample's matrices that are held at once.
_SAMPLE_BYTES = 8 * 2**20


class Stretch:
    """The part of a line that the multiples of a block's `own` shots need.

    Shots are interpolated along common offset to a station at every grid step, and continued
    past the line's ends. Offsets that a station lacks come by reciprocity, up to `aperture`.
    `seabed` is each shot's seabed time, `depths` the datum's, and `interval` the shots' usual.
    """

    def __init__(
        self,
        block: Block,
        own: slice,
        grid: OffsetGrid,
        *,
        seabed: Real,
        depths: float,
        interval: float,
        aperture: float | None = None,
    ) -> None:
        self.grid, self.depths = grid, depths
        coverage = grid.coverage(block)
        self.live = np.flatnonzero(coverage.any(axis=1))
        self.columns = grid.covered(block)
        low, high = self.columns.start - grid.half, self.columns.stop - 1 - grid.half
        self.fresnel = fresnel_radius(grid.axis, grid.conditions.velocity)
        self.reach = _reach(low, high, grid, aperture or _APERTURE * self.fresnel)

        places = block.sources[own, 0] / grid.spacing
        near = np.arange(int(places.min()) - 5, int(places.max()) + 6)
        back = _interpolator(near.astype(float), places, 1.0)
        used = np.unique(back.indices)
        self.back = back[:, used]
        origin = near[used[0]] + self.reach.low
        self.wanted = near[used] - origin
        stations = grid.spacing * (origin + np.arange(self.wanted[-1] + self.reach.high + 1))

        shots = block.sources[self.live, 0]
        self.ends, copies = [], []
        for end, step in ((0, -interval), (-1, interval)):
            if (missing := (stations[end] - shots[end]) / step) > -4:
                beyond = step * np.arange(1, np.ceil(missing) + 5)
                trend = self._trend(shots - shots[end], seabed[self.live], beyond)
                self.ends.append((end, *trend))
                copies.append(shots[end] + beyond)
        even, self.missing = with_missing(shots, interval)
        self.evened = _interpolator(shots, even, interval)
        self.onto = _interpolator(np.concatenate([even, *copies]), stations, interval)

        half = max(-self.reach.low, self.reach.high)
        nearest = np.rint(np.interp(stations, shots, np.arange(len(shots)))).astype(int)
        known = coverage[self.live[nearest], grid.half - half : grid.half + half + 1]
        # The reciprocal of [station, offset] is [station + offset, -offset].
        padded = np.pad(known[:, ::-1], ((half, half), (0, 0)))
        rows = np.lib.stride_tricks.sliding_window_view(padded, len(known), axis=0)
        self.swapped = np.ascontiguousarray(np.diagonal(rows) > known)

    def multiples(self, spectra: Complex, bins: slice, inverse: Array, terms: Terms) -> Complex:
        """-(D K D + D K D K D + ...) for the own shots, as [shot, column, frequency].

        `spectra` holds the frequencies `bins` of the whole block, and `inverse` their 1/W.
        """
        banded = Banded(self.swapped, self.wanted, self.reach, terms)
        operators = self._operators(banded, bins) * inverse[:, None].astype(np.complex64)
        shape = (len(operators), self.back.shape[0], len(self.grid.offsets))
        result = np.zeros(shape, np.complex64)
        series = np.empty((len(self.wanted), self.columns.stop - self.columns.start), np.complex64)
        back = -self.back
        for index in self.filling(banded, spectra, bins):
            if operators[index].any():
                banded.series(operators[index], series)
                result[index, :, self.columns] = real_product(back, series)
        return result.transpose(1, 2, 0)

    def krylovs(self, spectra: Complex) -> Iterator[Krylov]:
        """The series of the first station over its reach, a few frequencies at a time."""
        banded = Banded(self.swapped, self.wanted[:1], self.reach, 1)
        size, operators = len(self.reach.taper), self._operators(banded, slice(None))
        count = max(1, _SAMPLE_BYTES // (8 * size**2))
        shots = np.empty((count, size), np.complex64)
        matrices = np.empty((count, size, size), np.complex64)

        def bounced(some: slice, rows: Complex) -> Complex:
            down = filtered(rows * edge_taper(size), operators[some])[:, None, :size]
            return (down @ matrices[: len(rows)])[:, 0]

        for index in self.filling(banded, spectra, slice(None)):
            place = index % count
            shots[place], matrices[place] = banded.first_shot()
            if place == count - 1 or index == len(operators) - 1:
                some = slice(index - place, index + 1)
                yield Krylov.of(shots[: place + 1], partial(bounced, some))

    def filling(self, banded: Banded, spectra: Complex, bins: slice) -> Iterator[int]:
        """Load each frequency of `spectra` into the matrix in turn, and yield its index."""
        first = self.columns.start - self.grid.half + banded.half
        band = banded.band[:, first : first + self.columns.stop - self.columns.start]
        for index, omega in enumerate(self.grid.axis.omega[bins]):
            shots = spectra[self.live, self.columns, index]
            if self.missing.size:
                shots = real_product(self.evened, shots)
                fill_along_dips(shots, self.missing)
            copies = [shots[end] * _phasor(delay, omega) * gain for end, delay, gain in self.ends]
            band[:] = real_product(self.onto, np.concatenate([shots, *copies]))
            banded.reciprocate()
            yield index

    def _operators(self, banded: Banded, bins: slice) -> Complex:
        """K for each frequency. Its response is cut to the `margin`, so that none wraps round."""
        length, margin = banded.length, banded.margin
        kx = 2 * np.pi * fft.fftfreq(length, self.grid.spacing)
        response = fft.ifft(self.grid.surface_operator(kx, self.depths, bins))
        taper = fade(2 * abs(fft.fftfreq(length, 1 / length)) / margin - 1)
        return fft.fft(response * (taper * np.float32(self.grid.spacing)))

    def _trend(self, shots: Real, seabed: Real, beyond: Real) -> tuple[Real, Real]:
        """The seabed's delay and gain [shot, column], from the shot at 0 to those `beyond` it.

        The slope is the median over pairs of the last shots, and is let go where they scatter.
        """
        near = abs(shots) <= _TREND * self.fresnel
        x, t = shots[near], seabed[near]
        later, earlier = np.nonzero(x[:, None] - x > 0.3 * np.ptp(x))
        slope = np.median((t[later] - t[earlier]) / (x[later] - x[earlier])) if len(x) > 3 else 0.0
        level = max(np.median(t - slope * x), 0.5 * t.min())
        scatter = np.median(abs(t - slope * x - level))
        slope /= 1 + (2 * scatter * self.grid.axis.frequencies[-1]) ** 4
        offsets = self.grid.offsets[self.columns]
        vertical = level + slope * (np.r_[0, beyond][:, None] + offsets / 2)
        times = np.hypot(np.maximum(vertical, 0.4 * level), offsets / self.grid.conditions.velocity)
        return (times[1:] - times[0]).astype(np.float32), np.sqrt(times[0] / times[1:]).astype(
            np.float32
        )


def line_sample(
    block: Block, grid: OffsetGrid, delay: float, interval: float, soundings: Real | None = None
) -> Sample:
    """A sample of the shot in a short stretch whose near offsets have most shots over them."""
    alive = np.flatnonzero(block.live.any(axis=1))
    towards = np.sign(grid.recorded_offsets(block)[block.live]).mean()
    shot = alive[round((0.5 - 0.25 * towards) * (len(alive) - 1))]
    gather, own = block.gather(shot), slice(shot, shot + 1)
    seabed = water_times(block, delay, soundings)
    covered = (0.5 + 0.25 * abs(towards)) * np.ptp(block.sources[alive, 0])
    nearest = gather.offsets[gather.live].min()
    longest = max(min(sampled_offset(grid), covered), 2.5 * nearest, _FEWEST_GROUPS * grid.group)
    grid = replace(grid, half=min(grid.half, int(1.1 * longest / grid.spacing) + grid.reach))
    live = block.live & (block.offsets <= grid.spacing * (grid.half - grid.reach + 0.01))
    used = np.flatnonzero(live.any(axis=0))
    channels = slice(used[0], used[-1] + 1)
    # With the origin on the shot, the shot is a station.
    origin = np.array([block.sources[shot, 0], 0, 0])
    block = replace(
        block,
        traces=block.traces[:, channels],
        sources=block.sources - origin,
        receivers=block.receivers[:, channels] - origin,
        live=live[:, channels],
    )
    datum = Datum(delay, near_depths(gather))
    stretch = Stretch(
        block,
        own,
        grid,
        seabed=seabed,
        depths=datum.depths,
        interval=interval,
    )
    columns = sampled_columns(block.shots(own), grid)
    parts = [
        (part.vectors[..., columns - grid.half - stretch.reach.low].swapaxes(1, 2), part.bounce)
        for part in stretch.krylovs(to_grid(block, slice(None), grid, datum, interval, seabed))
    ]
    basis, bounce = (np.concatenate(values) for values in zip(*parts, strict=True))
    direct = abs(grid.offsets[columns]) / grid.conditions.velocity
    signature = seabed_signature(gather, grid.axis, seabed[shot], delay)
    return Sample(basis, bounce, direct, seabed[shot] + delay, False, signature)


def _reach(low: int, high: int, grid: OffsetGrid, aperture: float) -> Reach:
    """A shot reaches over its own cable, and over the aperture on a side that has less."""
    beyond = min(max(-low, high), int(aperture / grid.spacing) + grid.reach)
    offsets = np.arange(min(low, -beyond), max(high, beyond) + 1)
    # The cable's own end is faded already.
    borrowed = np.where(offsets < 0, low > -beyond, high < beyond)
    taper = fade(borrowed * (abs(offsets) / (beyond + 1) - _FULL) / (1 - _FULL))
    first = int(offsets[0])
    return Reach(first, int(offsets[-1]), taper, slice(low - first, high - first + 1))


def _interpolator(known: Real, wanted: Real, interval: float) -> sparse.csr_array:
    index, weights = interpolation_weights(known, wanted, interval)
    rows, taps = np.nonzero(weights)
    shape = (len(wanted), len(known))
    return sparse.csr_array((weights[rows, taps], (rows, index[rows, taps])), shape)


def _phasor(delay: Real, omega: complex) -> Complex:
    """exp(-iω delay) from real functions, which numpy vectorises in single precision."""
    size, angle = np.exp(np.float32(omega.imag) * delay), np.float32(-omega.real) * delay
    return np.stack([size * np.cos(angle), size * np.sin(angle)], axis=-1).view(np.complex64)[
        ..., 0
    ]
