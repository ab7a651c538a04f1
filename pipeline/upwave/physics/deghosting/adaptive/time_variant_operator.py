"""A ghost whose delay changes with position, time and slope, as an operator on f-k patches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Gather, Side
from upwave.physics.deghosting.adaptive.nominal_delays import (
    LEAST_COSINE,
    crossline_offsets,
    vertical_delays,
)
from upwave.physics.deghosting.adaptive.tau_p_events import Events
from upwave.physics.deghosting.sparse.solver import Sea
from upwave.physics.transforms.local_fk import Patches

# The standard deviation of a patch's squared window, in hops.
_WINDOW_WIDTH = 0.36
# Periods over which an event's delay holds on either side of it.
_EVENT_PERIODS = 2.15
# The nominal delay's weight against an event's: it counts only far from any.
_NOMINAL_WEIGHT = 1e-7
# A ghost lies 2z tan θ along the cable from its event. Shifting a patch by that follows a curved
# event within it, but parts it from its window, and half the shift balances the two errors.
_SHIFT_SHARE = 0.5
# The damping of each iteration's Wiener step, against a |G|² from 0 to 4. A sharper filter would
# ring for longer than a patch has room for, and diverge.
_STEP_DAMPING = 0.3
# Each step is this many times Wiener's, which brings its greatest gain to 1.
_STEP_LENGTH = 1.1


@dataclass(frozen=True, eq=False)
class DelayField:
    """The events' delays, spread to `delays[window, patch along t, slope]`, with their `energy`.

    `vertical` is each window's 2z/c.
    """

    events: Events
    gather: Gather
    patches: Patches
    vertical: Real
    energy: Real
    delays: Real

    @classmethod
    def of(cls, events: Events, picked: Real, gather: Gather, side: Side) -> Self:
        grid, velocity = events.grid, gather.conditions.velocity
        patches = Patches(grid.patches.traces, grid.patches.samples, padded=True)
        times, hop = patches.times(grid.length, grid.dt), patches.samples * grid.dt
        # A sloping event passes through a patch earlier at one side than at the other.
        smear = _WINDOW_WIDTH * patches.traces * gather.spacing
        widths = np.hypot(smear * events.slopes, _WINDOW_WIDTH * hop)[:, None, None]
        lags = times[:, None] - events.cell * np.arange(events.energy.shape[2])
        kernels = _bell((lags / widths).astype(np.float32)) / widths.astype(np.float32)
        energy = (kernels @ events.energy.transpose(1, 2, 0)).T
        vertical = vertical_delays(events, gather, side)
        # What is spread is the square of the crossline sine, which holds for the slopes nearby.
        crossline = 1 - (velocity * events.slope) ** 2 - (picked / vertical[events.window]) ** 2
        reach = velocity * np.maximum(gather.start + times, hop)
        squares = np.empty_like(energy)
        for window, offset in enumerate(crossline_offsets(events, gather)):
            own = events.window == window
            widths_here = np.hypot(smear * events.slope[own], _EVENT_PERIODS * grid.period)
            in_time = _bell((times[:, None] - events.time[own]) / widths_here)
            in_time *= events.strength[own] / events.strength[own].max(initial=1e-30)
            steps = (events.slopes - events.slope[own, None]) / np.diff(events.slopes[:2])
            in_slope = 1 / (1 + (steps / 3) ** 2) ** 3
            nominal = _NOMINAL_WEIGHT * np.minimum((offset / reach[:, None]) ** 2, 1)
            total = in_time @ in_slope + _NOMINAL_WEIGHT
            squares[window] = ((in_time * crossline[own]) @ in_slope + nominal) / total
        cosines = np.sqrt(
            np.maximum(1 - (velocity * events.slopes) ** 2 - squares, LEAST_COSINE**2)
        )
        energy = (energy / (energy.max(axis=2, keepdims=True) + 1e-30)) ** 2 + 1e-6
        delays = (vertical[:, None, None] * cosines).astype(np.float32)
        return cls(events, gather, patches, vertical, energy, delays)

    def dominant(self, times: Real) -> Real:
        """The delay of the strongest events at each trace, at `times` from the first sample."""
        grid, weights = self.events.grid, self.events.weights
        means = np.average(self.delays, axis=2, weights=self.energy)
        middles = self.patches.times(grid.length, grid.dt)
        order = np.argsort(middles)
        timed = np.array([np.interp(times, middles[order], row[order]) for row in means])
        return (weights.T @ timed / weights.sum(axis=0)[:, None]).astype(np.float32)

    def response(self, shares: Real | float = 1.0) -> Complex:
        """exp(-iωΔ) on the patches' coefficients, for `shares[window]` of each delay."""
        delays, shifts = self._paths
        shares = np.broadcast_to(shares, len(delays)).astype(np.float32)
        grid = self.events.grid
        omega = (2 * np.pi * self.patches.frequencies(grid.dt)).astype(np.float32)
        response = np.empty((len(self.events.of_patch), *delays.shape[1:]), np.complex64)
        for part, window in zip(response, self.events.of_patch, strict=True):
            phase = omega * delays[window]
            # At low frequencies a patch is too short to tell wavenumbers apart.
            phase = -shares[window] * (phase + shifts[window] * phase**2 / (phase**2 + np.pi**2))
            size = np.exp(-np.float32(grid.axis.damping) * shares[window] * delays[window])
            part.real, part.imag = size * np.cos(phase), size * np.sin(phase)
        return response

    @cached_property
    def _paths(self) -> tuple[Real, Real]:
        """Each coefficient's delay, and the phase of its shift along the cable.

        A coefficient takes those of the slopes that have energy in it, aliased or not.
        """
        hop, slopes, spacing = self.patches.traces, self.events.slopes, self.gather.spacing
        frequencies = self.patches.frequencies(self.events.grid.dt)
        # In cycles a trace, how far each coefficient's wavenumber is from that of each slope.
        cycles = fft.fftfreq(2 * hop)[:, None] + frequencies * spacing * slopes[:, None, None]
        cycles = (cycles - np.rint(cycles)).reshape(len(slopes), -1).astype(np.float32)
        beam = (1 + (2 * hop * cycles) ** 4) ** -1.5
        depths = (self.vertical * self.gather.conditions.velocity)[:, None, None]
        traces = np.clip(depths**2 * slopes / (self.delays * spacing), -hop / 3, hop / 3)
        turns = (2 * np.pi * _SHIFT_SHARE * traces).astype(np.float32)
        total, shape = self.energy @ beam, (*self.energy.shape[:2], 2 * hop, len(frequencies))
        delay, shift = (
            np.ascontiguousarray((sums / total).reshape(shape).swapaxes(1, 2))
            for sums in (
                (self.energy * self.delays) @ beam,
                (self.energy * turns) @ (beam * cycles),
            )
        )
        return delay, shift


@dataclass(frozen=True, eq=False)
class LocalGhost:
    """1 - r exp(-iωΔ), where `reflection` holds the second term for each coefficient."""

    patches: Patches
    reflection: Complex

    @classmethod
    def of(cls, field: DelayField, sea: Sea) -> Self:
        grid = field.events.grid
        omega = 2 * np.pi * field.patches.frequencies(grid.dt) - 1j * grid.axis.damping
        return cls(field.patches, sea.reflectivity(omega) * field.response())

    def record(self, field: Real) -> Real:
        return field - self.patches.filtered(field, self.reflection)

    def step(self, residual: Real) -> Real:
        return self.patches.filtered(residual, self._inverse, adjoint=True)

    def solve(self, data: Real, remainder: bool) -> Real:
        return self.step(data)

    @cached_property
    def _inverse(self) -> Complex:
        ghost = 1 - self.reflection
        return ghost.conj() * (_STEP_LENGTH / (abs(ghost) ** 2 + _STEP_DAMPING))


def _bell(lags: Real) -> Real:
    return np.exp(-0.5 * np.minimum(lags**2, 60))
