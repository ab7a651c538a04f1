"""Turns a shot gather into the traces of an endless, regular cable in line with the gun."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Indices, Real, rounded
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import FEWEST_TRACES, Gather, with_period
from upwave.physics.core.tapers import fading
from upwave.physics.deghosting.fk.dealiasing import spectra_for
from upwave.physics.direct_wave.first_break_mute import gated, quiet_until
from upwave.physics.interpolation.fx_prediction import predicted
from upwave.physics.interpolation.regular_cable import (
    line_source_gain,
    moveout_to,
    over_the_apex,
    regular_offsets,
)
from upwave.physics.interpolation.water_nmo import filled, moved
from upwave.physics.transforms.fk import FkGrid

# Takes predicted traces, their offsets and their gain, and returns better ones.
Mend = Callable[[Real, Real, Real], Real]

# εT: what wraps round in time is damped by exp(-εT).
_DECAY = 6.0
# Periods. A longer record is damped less.
_SHORT_RECORD = 95.0
# Periods for which the filter's precursors last.
_PRECURSORS = 13.0
# Wavelengths that the cable is continued beyond the gun, over the events' apexes.
_PAST_THE_GUN = 7.5
# Wavelengths that it is continued beyond its tail, so that the cut end does not diffract.
_PAST_THE_TAIL = 15.0
# Wavelengths of padding, which keep an off-end cable's grazing waves from wrapping round.
_AMPLE_ROOM = 55.0
# Periods over which predicted traces are held to the power of their neighbours.
_LEVEL_SPAN = 11.0


def plane_waves_for(gather: Gather, band: float | None) -> FkGrid:
    """A grid with room for the gather's extensions, and for the waves that run off its ends."""
    # Rounding the spacing lets the shots of one cable share their operators.
    along, spacing = gather.along, rounded(gather.spacing, 13)
    if len(along) < FEWEST_TRACES or not spacing > 0 or np.diff(along).min() < -spacing:
        raise InputError(
            f"Deghosting from pressure needs a cable: {FEWEST_TRACES} or more traces, in order "
            f"along a line. These {len(along)} are not.\n"
            "Check the receivers' positions with `upwave scan`, or set survey.geometry."
        )
    count, samples = int(_slots(along, spacing)[-1]) + 1, gather.traces.shape[1]
    dt, velocity, period = gather.dt, gather.conditions.velocity, gather.period
    periods, wavelength = samples * dt / period, gather.wavelength
    # The filter's precursors wrap round to the record's end, unless a quiet start takes them up.
    nearest = abs(gather.traces[np.argsort(gather.offsets)[:FEWEST_TRACES]])
    loud_start = (
        nearest[:, : round(0.85 * _PRECURSORS * period / dt)].max(initial=0) > 0.2 * nearest.max()
    )
    padding = max(1.4 if loud_start else 1.08, 1 + _PRECURSORS / periods)
    # Undamping raises the filter's ringing. In a long record that would bury the faint late events,
    # and little is left to wrap round.
    decay = _DECAY * float(np.clip(_SHORT_RECORD / periods, 1 / 3, 1))
    axis = FrequencyAxis.fitting(samples, dt, padding=padding, decay=decay, band=band)
    first, last = along[[0, -1]]
    lean = 0 if first * last < -0.09 * max(first**2, last**2) else int(np.sign(first + last))
    # A wave that grazes the cable must not wrap round within the record. Where the cable lies to
    # one side of the gun, such waves start late or run the way that the filter damps.
    room = samples * dt * velocity
    if lean:
        beyond = room - abs(last - first) + _PAST_THE_TAIL * wavelength
        room = max(min(0.6 * room, _AMPLE_ROOM * wavelength), beyond)
    size = fft.next_fast_len(count + int(np.clip(room / spacing + 0.3, 16, max(3 * count, 1000))))
    return FkGrid(axis, size, spacing, velocity, period, lean)


@dataclass(frozen=True, eq=False)
class CableTransform:
    """The transform for one gather, in units of `scale`. `origin` is the wavelet's peak time.

    Dead traces are filled, and the noise ahead of the first arrival is muted. Each trace is moved
    along the water's hyperbolas from its true offset to its place on a regular cable in line with
    the gun: that takes a ghost to the ghost of such a cable, whatever the inline dip. A point
    source's traces are scaled by √t, to spread as a line source's do. Both ends are extended.

    `gather` keeps no samples, since a line holds many of these. They are 0 from `silent_from` on.
    """

    gather: Gather
    slots: Indices
    grid: FkGrid
    origin: float
    scale: float
    opens: Real
    silent_from: int

    @classmethod
    def forward(
        cls,
        gather: Gather,
        grid: FkGrid,
        origin: float,
        scale: float,
        out: Complex,
        mend: Mend | None = None,
    ) -> Self:
        """The transform, which fills `out[trace, frequency]` with the extended spectra.

        `mend` may improve the traces that are predicted towards the gun.
        """
        slots = _slots(gather.along, grid.spacing)
        if slots[-1] + FEWEST_TRACES >= grid.size:
            slots = np.arange(len(slots))
        gather = _without_gaps(with_period(gather, grid.period), slots)
        traces = filled(gather, origin)
        blank = gather.with_traces(np.broadcast_to(np.float32(0), traces.shape))
        opens = quiet_until(traces, grid.period / gather.dt, scale)
        opens -= gather.conditions.precursor / gather.dt
        plane = cls(blank, slots, grid, origin, scale, opens, _silent_from(gather.traces))
        plane._extend(traces, out, mend)
        return plane

    def inverse(self, spectra: Complex) -> Real:
        """The gather's traces from `spectra[trace, frequency]`."""
        # A filter that ends abruptly at the band's edge rings, the more for being undamped.
        edge = max(1, spectra.shape[1] // 25)
        spectra[:, -edge:] *= fading(edge).astype(np.float32)
        opens = np.where(self.gather.live, self.opens, self.grid.axis.padded)
        undamping, squares = 1 / self._decay, self._squares
        gain = ((undamping if squares is None else 1) / self._gain).astype(np.float32)
        # A record that ends in zeros keeps them.
        gain[self.silent_from :] = 0
        out = np.empty((len(self.slots), len(gain)), np.float32)
        for part in self.grid.axis.strips(len(self.slots)):
            rows = self.slots[part]
            traces = fft.irfft(spectra[rows], self.grid.axis.padded)
            if squares is not None:
                traces = self._moved(self._times(traces, undamping), -squares[rows])
            gated(traces, self._period, opens[rows], gain, out[part])
        return out

    @cached_property
    def along(self) -> Real:
        """The regular cable's signed offsets."""
        return regular_offsets(self.gather, self.grid.spacing)

    @property
    def approximate(self) -> bool:
        """Whether the plane waves are only nearly right at the lowest frequencies."""
        return self.gather.conditions.source == "point" or bool(self.grid.lean)

    @property
    def _period(self) -> float:
        """In samples."""
        return self.grid.period / self.gather.dt

    @property
    def _gain(self) -> Real:
        return line_source_gain(self.gather, self.origin) / self.scale

    @property
    def _decay(self) -> Real:
        return np.exp(-self.grid.axis.damping * (self.gather.times - self.gather.start))

    @cached_property
    def _squares(self) -> Real | None:
        return moveout_to(self.gather, self.along)

    def _moved(self, traces: Real, squares: Real) -> Real:
        return moved(traces, self.gather.dt, self.gather.start - self.origin, squares)

    def _times(self, traces: Real, gain: Real) -> Real:
        return traces[:, : len(gain)] * gain.astype(np.float32)

    def _extend(self, traces: Real, out: Complex, mend: Mend | None) -> None:
        grid, gain, opens = self.grid, self._gain, self.opens
        if self._squares is not None:
            traces = self._moved(gated(traces, self._period, opens, gain), self._squares)
            gain, opens = 1 + 0 * gain, 0 * opens - len(gain)
        rows = np.flatnonzero(self.gather.live)
        rows = (
            np.arange(rows[0], rows[-1] + 1)
            if np.ptp(rows) >= FEWEST_TRACES
            else np.arange(len(traces))
        )
        first, stop, room = rows[0], rows[-1] + 1, (grid.size - len(rows)) // 2
        known = max(12, self._count(_PAST_THE_GUN, len(rows)))
        before, after = (
            self._over_the_apex(
                gated(traces[end], self._period, opens[end], gain),
                way * self.along[end],
                room,
                mend,
            )
            if way * self.along[end[-1]] < 0.9 * _PAST_THE_GUN * grid.wavelength
            else np.zeros((0, len(gain)), np.float32)
            for way, end in ((-1, rows[:known][::-1]), (1, rows[-known:]))
        )
        out[:first] = out[stop:] = 0
        self._transform(traces[first:stop], opens[first:stop], gain, first, out)
        for piece, place in ((before[::-1], first - len(before)), (after, stop)):
            self._transform(piece, np.full(len(piece), -len(gain)), 1.0, place, out)
        steps = np.arange(self._count(_PAST_THE_TAIL, room))
        spectra, taper = out[first:stop], fading(len(steps))
        if not len(before):
            out[first - 1 - steps] = predicted(spectra[::-1][-40:], len(steps), taper=taper)
        if not len(after):
            out[(stop + steps) % grid.size] = predicted(spectra[-40:], len(steps), taper=taper)

    def _transform(
        self, traces: Real, opens: Real, gain: Real | float, place: int, out: Complex
    ) -> None:
        """Put the spectra of the gated `traces` into `out`, from the row `place` on."""
        grid, places = self.grid, place + np.arange(len(traces))
        offsets, rows = self.along[0] + grid.spacing * places, places % grid.size
        damped, first = (gain * self._decay).astype(np.float32), self.gather.start - self.origin
        for part in grid.axis.strips(len(traces)):
            padded = np.empty((len(rows[part]), grid.axis.padded), np.float32)
            gated(traces[part], self._period, opens[part], damped, padded)
            out[rows[part]] = spectra_for(grid, padded, offsets[part], first)

    def _count(self, wavelengths: float, most: int) -> int:
        """The traces in so many wavelengths."""
        return int(np.clip(wavelengths * self.grid.wavelength / self.grid.spacing + 0.3, 1, most))

    def _over_the_apex(self, traces: Real, along: Real, room: int, mend: Mend | None) -> Real:
        """The tapered traces that follow these on the way to the gun and past it."""
        grid = self.grid
        count = self._count(_PAST_THE_GUN + max(-along[-1], 0) / grid.wavelength, room)
        lags = np.append(along, along[-1] + grid.spacing * np.arange(1, count + 1)) / grid.velocity
        tail, first = self._count(_PAST_THE_GUN, count), self.gather.start - self.origin
        taper = np.append(np.ones(count - tail), fading(tail))
        span = _LEVEL_SPAN * grid.period
        new = over_the_apex(traces, lags, grid.axis, first, taper=taper, level_span=span)
        if mend is None:
            return new
        gain = np.outer(taper.astype(np.float32), self._gain.astype(np.float32))
        return mend(new, grid.velocity * lags[len(along) :], gain)


def _silent_from(traces: Real) -> int:
    if traces[:, -1].any():
        return traces.shape[1]
    return int(np.flatnonzero(traces.any(axis=0)).max(initial=-1)) + 1


def _slots(along: Real, spacing: float) -> Indices:
    """Each trace's place on a regular cable, which leaves room for traces that are missing."""
    steps = np.maximum(np.floor(np.diff(along) / spacing + 0.3), 1)
    return np.append(0, np.cumsum(steps)).astype(int)


def _without_gaps(gather: Gather, slots: Indices) -> Gather:
    """The gather with a dead trace in each empty slot."""
    every = np.arange(slots[-1] + 1)
    if len(every) == len(slots):
        return gather
    traces, live = np.zeros((len(every), len(gather.times)), np.float32), np.zeros(len(every), bool)
    traces[slots], live[slots] = gather.traces, gather.live
    receivers = np.column_stack([np.interp(every, slots, part) for part in gather.receivers.T])
    return replace(gather, traces=traces, receivers=receivers, live=live)
