"""The start of a shot gather as the waves of mirror images of its source.

Over a level earth, every reflection, refraction and guided wave of one frequency is a sum

    U(x) = Σ a(h) g(√(x² + h²)),

where g is the Green's function of open water and the vertical path h is at least that to the seabed
and back. The a(h) are taken to be independent, and weaker with depth. That is a covariance for the
traces, which holds in the near gap too, and with which each ghost is just one more image.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, SourceKind
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import spreading

# Images to a cycle of the highest frequency, in the moveout across the traces.
_DENSITY = 2.2
# The least ratio of one image's path to the next one's.
_CLOSEST = 1.07
# The sine of the angle at the farthest trace from the deepest image.
_STEEPEST = 0.02
# The power that deep images keep, as a share of the seabed's. They also stand for fast rock.
_DEEP_SHARE = 0.01
# The trial ratios of noise to signal power. The least stands for the model's own errors.
_NOISES = np.geomspace(1e-4, 100.0, 25)
# Neighbouring frequencies that share one such ratio.
_SHARED = 9
# εT. It is heavy, since the window cuts the record off.
_DECAY = 4.0
# The share of the window that lies ahead of the direct wave, for the refractions.
AHEAD = 0.2
# The share of it over which each end is tapered.
_TAPER = 0.15


@dataclass(frozen=True)
class Window:
    """The stretch of each trace around the direct wave's arrival, with time counted from that."""

    axis: FrequencyAxis

    @classmethod
    def fitting(cls, seconds: float, dt: float, band: float) -> Self:
        samples = max(16, round(seconds / dt))
        start = -dt * round(AHEAD * samples)
        return cls(
            FrequencyAxis.fitting(samples, dt, start=start, padding=1.1, decay=_DECAY, band=band)
        )

    @property
    def times(self) -> Real:
        return self.axis.start + self.axis.dt * np.arange(self.axis.samples)

    def forward(self, gather: Gather) -> Complex:
        """[trace, frequency]"""
        columns, inside, late = self._places(gather)
        cut = np.take_along_axis(gather.traces, columns, axis=1) * inside
        taper = fade((abs(np.linspace(-0.5, 0.5, self.axis.samples)) - 0.5) / _TAPER + 1)
        return self.axis.forward(cut, taper) * np.exp(-1j * late * self.axis.omega).astype("c8")

    def inverse(self, spectra: Complex, like: Gather, gain: Real) -> Real:
        """Traces `like` the gather's, which hold the `spectra` times a `gain` along the window."""
        columns, inside, late = self._places(like)
        cut = self.axis.inverse(spectra * np.exp(1j * late * self.axis.omega), gain)
        traces = np.zeros_like(like.traces)
        traces[np.nonzero(inside)[0], columns[inside]] = cut[inside]
        return traces

    def _places(self, gather: Gather) -> tuple[Indices, Mask, Real]:
        """Each sample's column, whether that was recorded, and the seconds by which it is late."""
        due = gather.offsets[:, None] / gather.conditions.velocity + self.axis.start - gather.start
        firsts = np.rint(due / gather.dt)
        columns = firsts.astype(int) + np.arange(self.axis.samples)
        clipped = columns.clip(0, len(gather.times) - 1)
        return clipped, clipped == columns, firsts * gather.dt - due


@dataclass(frozen=True, eq=False)
class Images:
    """The images for traces at `offsets`, below a `seabed` that is a two-way path in metres."""

    axis: FrequencyAxis
    offsets: Real
    seabed: float
    velocity: float
    source: SourceKind

    @cached_property
    def paths(self) -> Real:
        """They lie as close together as the traces can tell apart."""
        near, far = self.offsets.min(), self.offsets.max()
        trials = np.geomspace(self.seabed, max(far / _STEEPEST, 2 * self.seabed), 400)
        moveout = np.hypot(far, trials) - np.hypot(near, trials)
        cycles = (moveout[0] - moveout) * self.axis.frequencies[-1] / self.velocity
        ratios = np.log(np.minimum(trials, far + self.seabed) / self.seabed) / np.log(_CLOSEST)
        counts = np.append(0, np.cumsum(np.maximum(_DENSITY * np.diff(cycles), np.diff(ratios))))
        return np.interp(np.arange(0, counts[-1] + 1), counts, trials)

    @cached_property
    def sizes(self) -> Real:
        """The RMS that each image is expected to have on the nearest trace."""
        near, far = (np.hypot(x, self.paths) for x in (self.offsets.min(), self.offsets.max()))
        fall = np.exp(-2 * self.axis.damping * (near - near[0]) / self.velocity)
        fall *= (near[0] / near) ** (2 if self.source == "point" else 1) * self.seabed / self.paths
        power = fall * np.gradient(self.paths)
        steps = abs(np.gradient(far - near))
        return np.sqrt(power / power.sum() + _DEEP_SHARE * steps / (steps.sum() + 1e-300))

    def waves(self, depths: Real) -> Complex:
        """[frequency, trace, image], where the two ends of the path lie `depths` down in all.

        Time counts from the direct wave. A ghost's end lies above the sea, at a negative depth.
        """
        offsets, k = self.offsets[:, None], self.axis.omega / self.velocity
        distance = np.hypot(offsets, self.paths - np.reshape(depths, (-1, 1)))
        nearest = np.hypot(self.offsets.min(), self.paths)
        size = self.sizes * np.exp(k[0].imag * (distance - offsets - nearest + offsets.min()))
        size *= nearest ** (1 if self.source == "point" else 0.5)
        phase = np.multiply.outer(-k.real.astype("f4"), (distance - offsets).astype("f4"))
        waves = np.empty(phase.shape, np.complex64)
        waves.real, waves.imag = np.cos(phase), np.sin(phase)
        waves *= spreading(k, distance.ravel(), self.source == "line", False).T.reshape(
            -1, *distance.shape
        )
        return waves * size.astype(np.float32)

    def ghosted(
        self, source: float, cable: Real, ghosts: tuple[bool, bool], sea: Complex | float = 1.0
    ) -> Complex:
        """`waves` with the source's and the receivers' `ghosts`, off a sea that reflects so."""
        total, factor = self.waves(source + cable), -np.reshape(sea, (-1, 1, 1)).astype("c8")
        if ghosts[0]:
            total += factor * self.waves(cable - source)
        if ghosts[1]:
            total += factor * self.waves(source - cable)
        if all(ghosts):
            total += factor**2 * self.waves(-source - cable)
        return total


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of the traces, as `modes[frequency, mode, trace]` and their `powers`.

    The powers are in units of their mean, `level[frequency, 1]`.
    """

    modes: Complex
    powers: Real
    level: Real

    @classmethod
    def of(cls, waves: Complex) -> Self:
        powers, modes = np.linalg.eigh(waves @ waves.conj().mT)
        level = powers.mean(axis=1, keepdims=True) + np.float32(1e-30)
        return cls(np.ascontiguousarray(modes.conj().mT), np.maximum(powers / level, 0), level)

    def parts(self, spectra: Complex) -> Complex:
        """`spectra[trace, frequency]` as [frequency, mode]."""
        return (self.modes @ np.ascontiguousarray(spectra.T, np.complex64)[..., None])[..., 0]

    def weights(
        self, parts: Complex, free: Complex | None = None, least: float = 0.0
    ) -> tuple[Real, float]:
        """One over each mode's variance, with the likeliest noise; and -log of that likelihood.

        Any amount of a `free` wave, given as its parts, may be among the `parts`. The noise's
        power is at `least` that share of the signal's.
        """
        weights = 1 / (self.powers + _NOISES[least <= _NOISES, None, None])
        misfit = np.einsum("nfm,fm->nf", weights, abs(parts.astype(complex)) ** 2)
        cost = -np.log(weights).sum(axis=2)
        if free is not None:
            own = np.einsum("nfm,fm->nf", weights, abs(free.astype(complex)) ** 2) + 1e-300
            cross = np.einsum("nfm,fm->nf", weights, free.conj() * parts.astype(complex))
            misfit = np.maximum(misfit - abs(cross) ** 2 / own, 1e-12 * misfit)
            cost += np.log(own)
        cost += (parts.shape[1] - (free is not None)) * np.log(misfit + 1e-300)
        best = ndimage.uniform_filter1d(cost, _SHARED, axis=1).argmin(axis=0)
        bins = np.arange(len(best))
        return weights[best, bins], float(cost[best, bins].sum())
