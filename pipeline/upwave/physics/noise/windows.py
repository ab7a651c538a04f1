"""The overlapping windows in which noise is told from signal."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Block
from upwave.physics.transforms.local_fk import Patches

# Mean periods from one window to the next. A window is twice as long, and so resolves swell.
_PERIODS = 4
# Traces from one patch to the next. Events are about straight over twice as many.
_TRACES = 16


@dataclass(frozen=True)
class Windows:
    """`Patches` for `[..., trace, time]` of this `shape`, padded so that nothing wraps round."""

    patches: Patches
    shape: tuple[int, int]
    dt: float
    period: float

    @classmethod
    def fitting(cls, block: Block, period: float) -> Self:
        _, traces, samples = block.traces.shape
        hop = int(np.clip(round(_PERIODS * period / block.dt), 4, max(4, samples // 4)))
        return cls(Patches(_TRACES, hop), (traces, samples), block.dt, period)

    @property
    def frequencies(self) -> Real:
        return self.patches.frequencies(self.dt)

    def short_time(self, traces: Real) -> Complex:
        """[..., trace, window, frequency]"""
        return self.patches.short_time(self._padded(traces, 0))

    def from_short_time(self, spectra: Complex) -> Real:
        hop = self.patches.samples
        return self.patches.from_short_time(spectra)[..., hop : hop + self.shape[1]]

    def local_waves(self, traces: Real) -> Complex:
        """[..., patch, wavenumber, window, frequency]. Patch n is centred on the trace 16 n."""
        return self.patches.analysis(self._padded(traces, _TRACES))

    def from_local_waves(self, waves: Complex) -> Real:
        (traces, samples), hop = self.shape, self.patches.samples
        return self.patches.synthesis(waves)[..., _TRACES : _TRACES + traces, hop : hop + samples]

    def _padded(self, traces: Real, beside: int) -> Real:
        hop, (count, samples) = self.patches.samples, self.shape
        ends = [(beside, -count % beside if beside else 0), (hop, -samples % hop)]
        return np.pad(traces, [(0, 0)] * (traces.ndim - 2) + ends)
