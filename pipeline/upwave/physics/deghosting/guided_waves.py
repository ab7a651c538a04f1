"""Deghosts the waves that graze the cable in shallow water.

A ghost all but cancels them, so what a wavenumber filter makes of them hangs on the traces in the
near gap, and on √t standing for a point source's spreading. In shallow water both fail just behind
the first arrival: the result has stripes at the water's velocity.

So those waves are taken from a fit of mirror images of the source, whose ghosts and spreading are
exact. All other waves keep the solver's result, which needs no level earth.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Real, unit_scale
from upwave.physics.core.band import band_pass
from upwave.physics.core.gather import FEWEST_TRACES, Conditions, Gather, Side, subset, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import sea_reflectivity
from upwave.physics.direct_wave.water_bottom_pick import first_arrival_path, shallowness
from upwave.physics.interpolation.water_nmo import filled
from upwave.physics.transforms.image_sources import AHEAD, Covariance, Images, Window

# Periods of each trace that are fitted.
_FITTED = 110.0
# The share of that window by which the fit has faded out, with the first ghost and the last.
_REPLACED = {True: 0.64, False: 0.5}
# Cycles a period by which it has faded out. The first ghost's fit feeds the last one's.
_TOP = {True: 1.5, False: 1.3}
# 1 - sin θ up to which a wave grazes the cable. It has faded out at twice that.
_GRAZING = {True: 0.75, False: 0.4}
# The least noise in the fit, as a share of the power. The last ghost's has the first one's errors.
_LEAST_NOISE = {True: 0.0, False: 9e-4}
# The trial depths of water at the last trace, against that at the source.
_DEPTH_RATIOS = np.geomspace(0.25, 4.0, 401)[:, None]
# Cycles a period that are added in that test, since a short cable shows no angles below them.
_UNRESOLVED = 0.06
# Cycles a period below which the fit holds only drift.
_LOWEST = 0.05
# The share of the traces that must be live.
_LEAST_LIVE = 0.75
# The share of the RMS that the fit may leave. At twice that, the seabed is too rough for it.
_UNEXPLAINED = 0.08
# The most traces that are fitted, which bounds the cost. Farther out the stripes are muted anyway.
_MOST_TRACES = 160
# The share of the first arrival's path from which images count. A refraction needs earlier ones.
_EARLIER = 0.85
# Wavelengths to which the near offset is rounded, so that shots share their images.
_ROUNDING = 0.04
# The same for the seabed, as the logarithm of a ratio.
_SEABED_ROUNDING = 0.12
# The same for the towing depths.
_DEPTH_ROUNDING = 0.03


@dataclass(frozen=True)
class GuidedWaves:
    """The removal of one `side`'s ghost from them. `other_ghost` says that the other's is there.

    `sigma` is the sea's roughness in hertz, and `peak_time` the wavelet's in seconds, or 0.
    """

    side: Side
    other_ghost: bool
    sigma: float | None = None
    peak_time: float = 0.0

    def share(self, recorded: Gather) -> float:
        """How far they are replaced in this gather: from 1 in shallow water to 0 in deep."""
        rows = _fitted_traces(recorded)
        if len(rows) < FEWEST_TRACES or recorded.live[rows].mean() < _LEAST_LIVE:
            return 0.0
        return shallowness(recorded, first_arrival_path(recorded, self.peak_time))

    def mended(self, recorded: Gather, deghosted: Gather) -> Gather:
        """The `deghosted` gather, with its grazing waves taken anew from the `recorded` one."""
        recorded = with_period(recorded)
        if not (share := self.share(recorded)):
            return deghosted
        rows, scale = _fitted_traces(recorded), np.float32(unit_scale(recorded.traces))
        given, solved = (
            replace(x, traces=filled(x) / scale, live=np.ones(len(rows), bool))
            for x in (subset(recorded, rows), subset(deghosted, rows))
        )
        window, fitted, unexplained = self._fitted(
            given, solved, first_arrival_path(recorded, self.peak_time)
        )
        share *= float(fade(np.array(unexplained / _UNEXPLAINED - 1)))
        found = window.forward(solved)
        if self.side == "source":
            fitted = _over_a_slope(fitted, found, window.forward(given), given, window)
        change = _grazing(fitted - found, given, window, self.other_ghost)
        gain = fade(2 * window.times / (_REPLACED[self.other_ghost] * np.ptp(window.times)) - 1)
        gain *= share * fade(2 * window.times / window.times[0] - 1)
        low = _LOWEST / given.period
        corners = (low, 2 * low, 1 / given.dt, 1 / given.dt)
        added = band_pass(window.inverse(change, given, gain), given.dt, corners)
        if len(rows) == _MOST_TRACES:
            added *= fade(4 * np.arange(len(rows)) / len(rows) - 3)[:, None]
        traces = deghosted.traces.copy()
        traces[rows] += scale * added
        return deghosted.with_traces(traces)

    def _fitted(
        self, given: Gather, solved: Gather, seabed: float
    ) -> tuple[Window, Complex, float]:
        """The images' waves without the ghost, where `solved` has its source and receivers.

        The last value is the share of the RMS that they leave unexplained.
        """
        setting = _Setting.of(given, solved, seabed)
        window, covariance, outputs = _operators(setting, replace(self, peak_time=0.0))
        # The images' depths are rounded. At these frequencies a ghost grows with its depth.
        growth = {
            "receiver": (given.receivers[:, 2] / setting.cable)[:, None],
            "source": given.source[2] / setting.source,
        }
        own = growth.pop(self.side)
        other = growth.popitem()[1] if self.other_ghost else 1.0
        parts = covariance.parts(window.forward(given) / (own * other))
        weighted = (
            parts * covariance.weights(parts, least=_LEAST_NOISE[self.other_ghost])[0]
        ).astype(np.complex64)
        left = np.linalg.norm(parts - covariance.powers * weighted) / (
            np.linalg.norm(parts) + 1e-30
        )
        return window, other * (outputs @ weighted[..., None])[..., 0].T, float(left)


def _fitted_traces(gather: Gather) -> Indices:
    """Those of an off-end cable, from the nearest on. A split spread has no gap, and gets none."""
    along = gather.along
    if along[0] * along[-1] <= 0 or not gather.live.any() or not gather.spacing:
        return np.zeros(0, int)
    rows = np.arange(len(along))[:: 1 if along[0] > 0 else -1]
    rows = rows[np.argmax(gather.live[rows]) :][:_MOST_TRACES]
    # The images take the traces to be evenly spaced.
    gaps = abs(np.diff(along[rows])) > 1.5 * gather.spacing
    arrived = gather.offsets[rows] < gather.conditions.velocity * gather.times[-1]
    return rows[: min(int(np.argmax(np.append(gaps, True))) + 1, int(arrived.sum()))]


@dataclass(frozen=True)
class _Setting:
    """A shot's geometry, rounded. Lengths are in metres, and `rise` is that of the result."""

    near: float
    spacing: float
    aside: float
    source: float
    ends: tuple[float, float]
    count: int
    seabed: float
    rise: float
    periods: int
    dt: float
    conditions: Conditions

    @classmethod
    def of(cls, given: Gather, solved: Gather, seabed: float) -> Self:
        wavelength, count = given.wavelength, len(given.live)

        def in_steps(length: float, step: float) -> float:
            return step * wavelength * round(length / (step * wavelength))

        def in_ratio(length: float, step: float) -> float:
            relative = max(length / wavelength, 1e-3)
            return wavelength * float(np.exp(step * round(np.log(relative) / step)))

        trend = np.polyval(np.polyfit(np.arange(count), given.receivers[:, 2], 1), [0, count - 1])
        first, last = (in_ratio(depth, _DEPTH_ROUNDING) for depth in trend)
        source = in_ratio(given.source[2], _DEPTH_ROUNDING)
        rise = (given.source - solved.source + given.receivers - solved.receivers)[:, 2].mean()
        # Images nearer than the gap is wide leave too little trace to be fitted.
        least = max(given.offsets[0], 1.5 * (source + first))
        # The window ends within the record on every trace, since a cut would become stripes.
        recorded = (given.times[-1] - given.offsets[-1] / given.conditions.velocity) / given.period
        return cls(
            near=max(in_steps(abs(given.along[0]), _ROUNDING), _ROUNDING * wavelength),
            spacing=in_ratio(given.spacing, 1e-3),
            aside=in_steps(abs(given.across).mean(), 5 * _ROUNDING),
            source=source,
            ends=(first, last),
            count=count,
            seabed=in_ratio(max(_EARLIER * seabed, least), _SEABED_ROUNDING),
            rise=in_steps(rise, _ROUNDING / 4),
            periods=int(np.clip(recorded / (1 - AHEAD) / 5, _FITTED / 15, _FITTED / 5)) * 5,
            dt=given.dt,
            conditions=given.conditions,
        )

    @property
    def cable(self) -> Real:
        return np.linspace(*self.ends, self.count)


@lru_cache(maxsize=4)
def _operators(setting: _Setting, ghost: GuidedWaves) -> tuple[Window, Covariance, Complex]:
    """The last takes weighted modes to the deghosted traces, as [frequency, trace, mode]."""
    water, other = setting.conditions, ghost.other_ghost
    assert water.period
    window = Window.fitting(setting.periods * water.period, setting.dt, _TOP[other] / water.period)
    offsets = np.hypot(setting.near + setting.spacing * np.arange(setting.count), setting.aside)
    images = Images(window.axis, offsets, setting.seabed, water.velocity, water.source)
    source, cable = setting.source, setting.cable
    sea = sea_reflectivity(window.axis.omega, ghost.sigma)
    if ghost.side == "receiver":
        before = images.ghosted(source, cable, (other, True), sea)
        after = images.ghosted(source, cable - setting.rise, (other, False), sea)
    else:
        before = images.ghosted(source, cable, (True, other), sea)
        after = images.ghosted(source - setting.rise, cable, (False, other), sea)
    covariance = Covariance.of(before)
    outputs = after @ (covariance.modes @ before).conj().mT / covariance.level[..., None]
    return window, covariance, outputs


def _grazing(spectra: Complex, gather: Gather, window: Window, other_ghost: bool) -> Complex:
    """The part that is of low frequency, and nearly flat along the direct wave."""
    cycles, spread = window.axis.frequencies * gather.period, np.sqrt(gather.offsets)[:, None]
    length = len(spectra) * gather.spacing / gather.wavelength
    along = np.arange(len(spectra))[:, None] / (2 * length)
    gain = fade(along / (_GRAZING[other_ghost] * (cycles + _UNRESOLVED)) - 1)
    gain *= fade(3 * cycles / _TOP[other_ghost] - 2)
    return fft.idct(fft.dct(spectra * spread, axis=0) * gain, axis=0) / spread


def _over_a_slope(
    fitted: Complex, solved: Complex, given: Complex, gather: Gather, window: Window
) -> Complex:
    """The `fitted` spectra, whose source ghost was that of a level earth, with that of a slope.

    A guided wave keeps q H as the depth H changes. So it leaves the source with the q that the
    cable sees, times the ratio of the two depths. The solver has the true q from the other shots,
    and shows how that ratio grows with offset: 1 / (1 - exp(-2iqz)) is 1/2, and a part in 1/q.
    """
    # The solver errs most at low frequencies.
    weights = np.outer(np.sqrt(gather.offsets), window.axis.frequencies)
    level, true = (weights * (one - given / 2) for one in (fitted, solved))
    shared, power = (np.sum(one * level.conj(), axis=1).real for one in (true, level))
    gains = 1 / (1 + (_DEPTH_RATIOS - 1) * gather.offsets / gather.offsets[-1])
    best = np.argmax(2 * gains @ shared - gains**2 @ power)
    return given / 2 + gains[best, :, None] * (fitted - given / 2)
