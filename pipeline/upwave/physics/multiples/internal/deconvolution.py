"""Takes the wavelet out of the data, to leave the earth's reflection response, and puts it back."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import SourceKind
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet

# Shares of the wavelet's amplitude in the middle of its band.
_BAND_EDGE = 0.02  # where the band ends
_WATER_LEVEL = 0.02  # under which 1/W is held down
# The share of the band's edge over which the result fades out, beyond it.
_ROLL_OFF = 0.15
# The band's edge, in cycles to the pulse's period. The pulse still has 3% of its amplitude there.
_EDGE_CYCLES = 2.3
# Cycles to the pulse's period under which a point source's response fades out. Such long waves
# have Fresnel zones that outrun the cable, and their errors would swamp a weak, late target.
_LOW_CUT = 0.25
# The share of the pulse's peak under which its inverse is held down.
_PULSE_LEVEL = 0.01
# A frequency at which the earth seems to reflect this many times more than usual holds noise.
_MOST_REFLECTIVITY = 2.0


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """Filters on the lowest bins of a frequency axis.

    `inverse` is 1/W. The series runs on data with a `pulse` that is short whatever the wavelet's
    bubble: the integral of a Ricker wavelet of this `period`.
    `restore` turns that back into the wavelet, which peaks `delay` seconds after the shot.
    """

    inverse: Complex
    pulse: Complex
    restore: Complex
    period: float
    delay: float

    @classmethod
    def of(cls, wavelet: Wavelet, axis: FrequencyAxis, source: SourceKind) -> Self:
        spectrum, frequencies = wavelet.spectrum(axis), axis.frequencies
        amplitude = abs(spectrum)
        middle = np.average(frequencies, weights=amplitude)
        level = np.median(amplitude[abs(frequencies - middle) <= 0.5 * middle + frequencies[1]])
        edge = max(frequencies[amplitude >= _BAND_EDGE * level][-1], frequencies[1])
        edge = min(edge, frequencies[-1] / (1 + _ROLL_OFF))
        passband = fade((frequencies / edge - 1) / _ROLL_OFF)
        period = _EDGE_CYCLES / edge
        relative = axis.omega * period / (2 * np.pi)
        pulse = -1j * np.sqrt(2 * np.e) * relative * np.exp(-(relative**2))
        inverse = passband * _inverse(spectrum / level, _WATER_LEVEL) / level
        if source == "point":
            inverse *= 1 - fade(frequencies * period / _LOW_CUT)
        restore = passband * spectrum * _inverse(pulse, _PULSE_LEVEL)
        bins = slice(np.count_nonzero(passband))
        return cls(inverse[bins], pulse[bins], restore[bins], float(period), wavelet.peak_time)

    @property
    def bins(self) -> int:
        return len(self.inverse)

    def scaled(self, factor: float) -> Self:
        """For a reflection response that is larger by this `factor`."""
        return replace(self, inverse=factor * self.inverse, restore=self.restore / factor)

    def usual(self, reflectivity: Real) -> float:
        """The RMS over the pulse's band of `reflectivity[frequency]`."""
        return float(np.sqrt(np.average(reflectivity**2, weights=abs(self.pulse) ** 2)))

    def quietened(self, reflectivity: Real) -> Self:
        """Without the frequencies at which `reflectivity[frequency]` shows noise."""
        # Smoothed over a twentieth of the band, the earth's own peaks do not stand out.
        power = ndimage.gaussian_filter1d(reflectivity**2, self.bins / 20)
        excess = power / (_MOST_REFLECTIVITY * self.usual(reflectivity)) ** 2
        return replace(self, inverse=self.inverse / (1 + excess**4) ** 0.25)


def _inverse(spectrum: Complex, water_level: float) -> Complex:
    return spectrum.conj() / (abs(spectrum) ** 2 + water_level**2)
