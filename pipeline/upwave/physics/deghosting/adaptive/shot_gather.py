"""Time-variant adaptive deghosting, for data whose ghost delays no fixed operator knows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import FEWEST_TRACES as FEWEST_TRACES
from upwave.physics.core.gather import Gather, Side, depths_by_trace, with_period
from upwave.physics.deghosting.adaptive.delay_search import Picks
from upwave.physics.deghosting.adaptive.nominal_delays import nominal_delays
from upwave.physics.deghosting.adaptive.tau_p_events import Events
from upwave.physics.deghosting.adaptive.time_variant_operator import DelayField, LocalGhost
from upwave.physics.deghosting.fk.shot_gather import check_depths
from upwave.physics.deghosting.sparse.padded_grid import PaddedGrid
from upwave.physics.deghosting.sparse.solver import Schedule, Sea, invert

# The default of the argument `sigma`, in hertz: a sea with waves of 1 m RMS.
SIGMA = 240.0
# The range of the delay over the nominal one. Near 0.5, half the true delay can win.
SEARCH = (0.75, 1.25)
# A τ-p window's length over √(λct), in the middle of the record. Events are about straight in it.
_WINDOW_LENGTH = 1.5
# Periods from one patch to the next, which leaves room for the delays that are tried.
_PATCH_PERIODS = 2.33
# Picked delays are less exact than a plane wave's, so less of the misfit is believed. The high
# first threshold fills the notches in few iterations.
_SCHEDULE = Schedule(iterations=10, falling=7, first=0.16, least=0.007, momentum=0.55)


def deghost_adaptive(
    gather: Gather,
    side: Side = "receiver",
    *,
    output_depth: float | None = None,
    sigma: float | None = SIGMA,
    search: tuple[float, float] = SEARCH,
    max_frequency: float | None = None,
    peak_time: float | None = None,
) -> Gather:
    """Remove one ghost, whose delay Δ is found event by event.

    In small windows of a high-resolution τ-p transform, Δ is the delay that gives

        P / (1 - r exp(-iωΔ))

    the least L1 norm. The whole gather is then inverted for the ghost with those delays.

    Parameters
    ----------
    gather : Gather
        One shot on one cable, without its direct wave.
    side : {"receiver", "source"}
        Whose ghost is removed.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    sigma : float or None
        The sea's roughness in hertz: r = exp(-f²/σ²). None is a calm sea.
    search : tuple of float
        The least and the greatest delay, as multiples of the nominal one.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float, optional
        Seconds from the shot to the wavelet's peak. By default it is 1.3 mean periods.

    Returns
    -------
    Gather
        The gather without that ghost.

    References
    ----------
    Zhang, Z., Z. Wu, B. Wang and J. Ji, 2015, Time variant de-ghosting and its applications in WAZ
    data, eq. 5 and 7.
    """
    method = AdaptiveGather(with_period(gather), side, sigma, search, max_frequency, peak_time)
    return method.deghosted(output_depth)


@dataclass(frozen=True, eq=False)
class AdaptiveGather:
    """The stages of the method on one gather, each worked out when it is first asked for."""

    gather: Gather
    side: Side
    sigma: float | None = SIGMA
    search: tuple[float, float] = SEARCH
    band: float | None = None
    peak_time: float | None = None

    @cached_property
    def grid(self) -> PaddedGrid:
        gather = self.gather
        if len(gather.traces) < FEWEST_TRACES or not gather.spacing:
            raise InputError(
                f"Adaptive deghosting needs {FEWEST_TRACES} or more traces along a cable, to "
                "measure slopes.\nUse deghost_receiver or deghost_source."
            )
        path = gather.conditions.velocity * abs(gather.times).mean()
        length = _WINDOW_LENGTH * np.sqrt(gather.wavelength * path)
        return PaddedGrid.fitting(
            gather,
            len(gather.traces),
            depth=depths_by_trace(gather, self.side),
            band=self.band or useful_band(gather.traces, gather.dt),
            peak_time=self.peak_time or 0.0,
            periods=_PATCH_PERIODS,
            patch=int(np.clip(round(length / 2 / gather.spacing), 8, 20)),
        )

    @cached_property
    def events(self) -> Events:
        return Events.of(self.gather, self.grid, self._noise)

    @cached_property
    def picks(self) -> Picks:
        nominal = nominal_delays(self.events, self.gather, self.side, self.peak_time)
        return Picks.of(self.events, nominal, self.sigma, self.search)

    @cached_property
    def delays(self) -> DelayField:
        return DelayField.of(self.events, self.picks.delay, self.gather, self.side)

    @property
    def searched(self) -> Real:
        """For each trace, the share of the events' energy whose delay was searched for."""
        events = self.events
        part, whole = (
            np.bincount(events.window, events.strength * chosen, len(events.weights))
            @ events.weights
            for chosen in (self.picks.searched, 1)
        )
        return part / np.maximum(whole, 1e-30)

    def deghosted(self, output_depth: float | None = None) -> Gather:
        gather = self.gather
        if gather.live.any():
            check_depths(depths_by_trace(gather, self.side), self.side, output_depth)
            sea = Sea(self.sigma, *self.picks.mismatch(self.events, self.sigma))
            grid, ghost = self.grid, LocalGhost.of(self.delays, sea)
            field = invert(ghost, grid, grid.laid_out(gather), self._noise, _SCHEDULE)
            if output_depth is not None:
                paths = self.delays.vertical * gather.conditions.velocity
                rise = self.delays.response(0.5 - output_depth / paths)
                field = ghost.patches.filtered(field, rise)
            spectra = self._travelling(grid.spectra(field))[: len(gather.traces)]
            gather = gather.with_traces(grid.to_traces(spectra))
        return gather if output_depth is None else gather.at_depth(self.side, output_depth)

    def _travelling(self, spectra: Complex) -> Complex:
        """Without what is too slow for a wave in water, which a delay alone would amplify."""
        gather, axis = self.gather, self.grid.axis
        hertz = abs(fft.fftfreq(len(spectra), gather.spacing)) * gather.conditions.velocity
        beyond = hertz[:, None] / (1.1 * axis.frequencies + 0.02 / gather.period) - 1
        taper = np.clip(1 - 3 * beyond, 0, 1).astype(np.float32)
        return fft.ifft(fft.fft(spectra, axis=0) * taper, axis=0)

    @cached_property
    def _noise(self) -> Real:
        return self.grid.noise(self.gather.traces[self.gather.live])
