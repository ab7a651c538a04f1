"""Pressure-only deghosting of one gather, as a sparse inversion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Gather, Side, depths_by_trace, with_period
from upwave.physics.core.water_waves import PlaneWaves
from upwave.physics.deghosting.depth_from_notches import Notches
from upwave.physics.deghosting.fk.shot_gather import check_depths
from upwave.physics.deghosting.fk.variable_depth import VariableDepthGhost, wrapped
from upwave.physics.deghosting.sparse.depth_refinement import depth_factor
from upwave.physics.deghosting.sparse.padded_grid import Observed, PaddedGrid
from upwave.physics.deghosting.sparse.solver import (
    MISMATCHES,
    Schedule,
    Sea,
    invert,
)
from upwave.physics.interpolation.regular_cable import (
    moveout_to,
    regular_offsets,
)
from upwave.physics.interpolation.water_nmo import moved

# The threshold falls from 3% to 0.2% of the local peak.
_SCHEDULE = Schedule(iterations=14, falling=12, first=0.03, least=2e-3, momentum=0.68)
# On a slant no one filter suits all traces, so each step does less.
_ON_A_SLANT = replace(_SCHEDULE, iterations=36, falling=30, momentum=0.85)
# The damping of each iteration's Wiener step, against a |G|² from 0 to 4.
_STEP_DAMPING = 0.1
# Each step is this many times Wiener's. With the momentum, it may diverge from 1.37 on.
_STEP_LENGTH = 1.25
# The damping for what the sparse field leaves unexplained. It keeps the gain under 0.8.
_REMAINDER_DAMPING = 0.4
# The most traces that stand for one aliased group. The cost grows with it.
_FINEST = 3


def deghost_sparse(
    gather: Gather,
    side: Side = "receiver",
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """Remove one ghost by a sparse inversion, which fills the notches.

    Finds the upgoing field U that is sparsest in local plane waves among those that give the live
    traces, to within their noise, as

        P = U (1 - r exp(-2iqz)),

    with each trace's own depth z.

    Parameters
    ----------
    gather : Gather
        One shot on one cable, without its direct wave.
    side : {"receiver", "source"}
        Whose ghost is meant. On the source side the gather stands for its common-receiver gather,
        as over a flat earth.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float
        Seconds from the shot to the wavelet's peak, from which moveout and spreading count.

    Returns
    -------
    Gather
        The gather without that ghost.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.3.
    """
    if gather.live.any():
        check_depths(depths_by_trace(gather, side), side, output_depth)
        gather = with_period(gather)
        band = max_frequency or useful_band(gather.traces, gather.dt)
        cable = RegularCable.of(gather, refinement(gather, band), peak_time)
        fine = cable.gather
        count, depths = len(fine.traces), depths_by_trace(fine, side)
        grid = PaddedGrid.fitting(gather, count, depth=depths, band=band, peak_time=peak_time)
        kx = 2 * np.pi * fft.fftfreq(grid.width, cable.spacing)
        observed = grid.laid_out(fine)
        ghost = PlaneWaveGhost.of(grid, kx, wrapped(depths, grid.width), gather, Sea(sigma))
        ghost = ghost.tuned(observed)
        ghost = ghost.matched(
            Block.of([gather]),
            side,
            lambda: Block.of([cable.restored(grid, ghost.nearest(observed.data))]),
        )
        noise = grid.noise(gather.traces[gather.live])
        field = invert(ghost, grid, observed, noise, ghost.schedule)
        waves = ghost.waves(field) * _without_returns(ghost, kx, cable)
        gather = cable.restored(grid, ghost.operator.upgoing(waves, output_depth))
    return gather if output_depth is None else gather.at_depth(side, output_depth)


def refinement(gather: Gather, band: float) -> int:
    """How many times finer the traces must be for all but the band's weak top to be unaliased."""
    needed = 1.5 * band * gather.spacing / gather.conditions.velocity
    return int(np.clip(np.ceil(needed), 1, _FINEST))


@dataclass(frozen=True, eq=False)
class RegularCable:
    """A gather on a straight cable in line with the gun, with `factor` traces for each recorded.

    Traces get there along the water's hyperbolas, and those between them are not live. `along`
    holds the signed offsets of the recorded ones.
    """

    recorded: Gather
    factor: int
    along: Real
    peak_time: float

    @classmethod
    def of(cls, gather: Gather, factor: int, peak_time: float) -> Self:
        return cls(gather, factor, regular_offsets(gather, gather.spacing), peak_time)

    @property
    def spacing(self) -> float:
        return (self.along[1] - self.along[0]) / self.factor if len(self.along) > 1 else 1e6

    @cached_property
    def gather(self) -> Gather:
        recorded, every = self.recorded, slice(None, None, self.factor)
        known = np.arange(len(self.along))
        places = np.arange(known[-1] * self.factor + 1) / self.factor
        along, depths = (
            np.interp(places, known, x) for x in (self.along, recorded.receivers[:, 2])
        )
        traces = np.zeros((len(places), recorded.traces.shape[1]), np.float32)
        live = np.zeros(len(places), bool)
        traces[every], live[every] = self._moved(recorded.traces, 1), recorded.live
        source = recorded.source * [0, 0, 1]
        receivers = np.column_stack([along, np.zeros_like(along), depths])
        return replace(recorded, traces=traces, source=source, receivers=receivers, live=live)

    def restored(self, grid: PaddedGrid, spectra: Complex) -> Gather:
        """The recorded gather with the traces that `spectra` hold for the regular one."""
        traces = grid.to_traces(spectra[:: self.factor][: len(self.along)])
        return self.recorded.with_traces(self._moved(traces, -1))

    def _moved(self, traces: Real, sign: int) -> Real:
        gather, squares = self.recorded, moveout_to(self.recorded, self.along)
        if squares is None:
            return traces
        return moved(traces, gather.dt, gather.start - self.peak_time, sign * squares)


@dataclass(frozen=True, eq=False)
class PlaneWaveGhost:
    """The ghost at `depths` below a `sea`, between fields on a padded grid."""

    grid: PaddedGrid
    q: Complex
    depths: Real
    sea: Sea

    @classmethod
    def of(cls, grid: PaddedGrid, kx: Real, depths: Real, like: Gather, sea: Sea) -> Self:
        waves = PlaneWaves(grid.axis, like.conditions.velocity, kx[..., None].astype(np.float32))
        return cls(grid, waves.q, depths, sea)

    @cached_property
    def operator(self) -> VariableDepthGhost:
        return VariableDepthGhost(self.q, self.depths, self.sea.reflectivity(self.grid.axis.omega))

    def tuned(self, observed: Observed) -> Self:
        """The ghost whose notches lie where those of the data do, if that is close by."""
        factor = depth_factor(self.grid, observed, self.q, self.depths, self.sea)
        return self if factor == 1 else replace(self, depths=self.depths * factor)

    def matched(self, recorded: Block, side: Side, nearest: Callable[[], Block]) -> Self:
        """The ghost whose notches are as far filled in as those of the `recorded` data.

        A short or slanted cable blurs a perfect notch too. How far shows in the `nearest` data
        that have this ghost, though on a slant only to within a factor of two.
        """
        depth, band = float(self.depths.mean()), self.grid.axis.frequencies[-1]

        def mismatch(block: Block) -> float:
            notches = Notches.pooled(Notches.of_shots(block, side, band, self.grid.peak_time))
            return float(np.nan_to_num(notches.mismatch(depth)))

        found, doubt = mismatch(recorded), 2 if self._slanted else 1
        if (
            found <= MISMATCHES[0]
            or (found := found - doubt * mismatch(nearest())) <= MISMATCHES[0]
        ):
            return self
        notch = recorded.conditions.velocity / (2 * depth)
        return replace(self, sea=Sea(self.sea.sigma, found, notch))

    @property
    def schedule(self) -> Schedule:
        return _ON_A_SLANT if self._slanted else _SCHEDULE

    def record(self, field: Real) -> Real:
        return self.grid.field(self.operator.record(self.waves(field)))

    def step(self, residual: Real) -> Real:
        waves = self.operator.adjoint(self.grid.spectra(residual))
        waves *= self._step_sizes
        return self.grid.field(self.operator.traces(waves))

    def solve(self, data: Real, remainder: bool) -> Real:
        damping = _REMAINDER_DAMPING if remainder else _STEP_DAMPING
        waves = self.operator.solve(self.grid.spectra(data), damping, tolerance=0.02, most=6)
        return self.grid.field(self.operator.traces(waves))

    def nearest(self, data: Real) -> Complex:
        """The spectra nearest to those of `data` that have this ghost's notches."""
        return self.operator.record(
            self.operator.solve(self.grid.spectra(data), 0.02, 0.01, most=12)
        )

    @property
    def _slanted(self) -> bool:
        return len(self.operator.nodes) > 4

    @cached_property
    def _step_sizes(self) -> Real:
        return _STEP_LENGTH / (self.operator.greatest_power + _STEP_DAMPING)

    def waves(self, field: Real) -> Complex:
        return self.operator.waves(self.grid.spectra(field))


def _without_returns(ghost: PlaneWaveGhost, kx: Real, cable: RegularCable) -> Real | float:
    """Gains that take the lift off waves that graze an off-end cable on their way to the gun.

    The ghost all but cancels such waves, so what the inversion puts there is mostly an alias.
    """
    if cable.along[0] * cable.along[-1] < 0:
        return 1.0
    k = abs(ghost.grid.axis.omega) / cable.recorded.conditions.velocity
    returning = np.clip((np.sign(cable.along.sum()) * kx[:, None] / k - 0.6) / 0.3, 0, 1)
    return (1 - returning * np.maximum(1 - ghost.operator.mean_power, 0)).astype(np.float32)
