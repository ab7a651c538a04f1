"""Brings a signature, as a contractor delivers it, to the size, polarity and time of the data."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet

# A smaller change of the size than this share is not worth a word.
_SAME_SIZE = 0.03
# Nor is a shift of fewer samples than this.
_SAME_TIME = 0.1
# The correlation is searched at this many points to a sample.
_FINE = 64


@dataclass(frozen=True, eq=False)
class Conformed:
    """A given signature that lost its ghost if `ghosted`, times `scale`, `shift` seconds later.

    `likeness` is the share of the energy of the wavelet seen in the data that it then explains.
    """

    bare: Wavelet
    ghosted: bool
    scale: float
    shift: float
    likeness: float

    @property
    def wavelet(self) -> Wavelet:
        return Wavelet(self.scale * self.bare.samples, self.bare.dt, self.bare.start + self.shift)

    @property
    def changes(self) -> str:
        """What was done to it, for the user. Empty if that is next to nothing."""
        direction = "later" if self.shift > 0 else "earlier"
        done = {
            "its ghost taken out": self.ghosted,
            "its polarity reversed": self.scale < 0,
            f"its size multiplied by {abs(self.scale):.3g}": abs(abs(self.scale) - 1) > _SAME_SIZE,
            f"its time {1000 * abs(self.shift):.3g} ms {direction}": (
                abs(self.shift) > _SAME_TIME * self.bare.dt
            ),
        }
        *first, last = [words for words, true in done.items() if true] or [""]
        return f"{', '.join(first)} and {last}" if first else last


def ghost_delay(gather: Gather) -> float:
    """The two-way time from the source to the sea surface."""
    return float(2 * gather.source[2] / gather.conditions.velocity)


def conform_signature(
    given: Wavelet, seen: Wavelet, delay: float, *, leading: bool = False
) -> list[Conformed]:
    """The `given` signature fitted to the wavelet `seen` in the data: as it is, and deghosted.

    `delay` is the ghost's, in seconds. With `leading`, only the first pulse is compared, up to its
    peak: in shallow water the rest of what is seen may be reflections.
    """
    forms = {False: given, True: _without_ghost(given, delay)} if delay else {False: given}
    return [Conformed(bare, has, *_fitted(bare, seen, leading)) for has, bare in forms.items()]


def _without_ghost(wavelet: Wavelet, delay: float) -> Wavelet:
    """Divides by 1 - exp(-iω delay). At a damped frequency that is the exact, causal inverse."""
    count = len(wavelet.samples)
    axis = FrequencyAxis.fitting(count, wavelet.dt, padding=4, decay=8)
    bare = axis.inverse(axis.forward(wavelet.samples) / (1 - np.exp(-1j * axis.omega * delay)))
    # Any bias in the samples has been summed into a ramp. A signature ends at zero.
    ending = np.mean(bare[-max(2, round(2 * delay / wavelet.dt)) :])
    return Wavelet(bare - ending * np.linspace(0, 1, count), wavelet.dt, wavelet.start)


def _fitted(given: Wavelet, seen: Wavelet, leading: bool) -> tuple[float, float, float]:
    """Scale, shift and likeness. Time derivatives are compared: ghosts hide the low frequencies."""
    step = seen.dt / _FINE
    ours, theirs = given.resampled(seen.dt).resampled(step), seen.resampled(step)
    pulse, other = np.diff(ours.samples), np.diff(theirs.samples)
    if leading:
        size = abs(ours.samples)
        onset = int(np.argmax(size >= 0.7 * size.max()))
        pulse = pulse[: onset + int(np.argmax(size[onset:] < 0.7 * size.max()))]
    products = signal.correlate(other, pulse, method="fft")
    # What is seen counts up to the end of the pulse, so an earlier arrival spoils a match.
    energy = np.cumsum(np.pad(other**2, (0, len(pulse) - 1))) if leading else np.sum(other**2)
    own = np.sum(pulse**2) + 1e-300
    likeness = products**2 / (own * (energy + 1e-6 * np.sum(other**2)) + 1e-300)
    best = int(np.argmax(likeness))
    shift = (best + 1 - len(pulse)) * step + theirs.start - ours.start
    return float(products[best] / own), float(shift), float(likeness[best])
