"""Brings a signature, as a contractor delivers it, to the size, polarity and time of the data."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from upwave.physics.core.arrays import Complex
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet

# Changes smaller than these are not worth a word: of the size, and of the time in samples.
_SAME_SIZE = 0.02
_SAME_TIME = 0.1
# The correlation is searched at this many points to a sample.
_FINE = 8


@dataclass(frozen=True, eq=False)
class Conformed:
    """A given signature that lost its ghost if `ghosted`, times `scale`, `shift` seconds later."""

    bare: Wavelet
    scale: float
    shift: float
    ghosted: bool

    @property
    def wavelet(self) -> Wavelet:
        return Wavelet(self.scale * self.bare.samples, self.bare.dt, self.bare.start + self.shift)

    @property
    def changes(self) -> str:
        """What was done to it, for the user."""
        direction = "later" if self.shift > 0 else "earlier"
        done = {
            "its ghost taken out": self.ghosted,
            "its polarity reversed": self.scale < 0,
            f"its size multiplied by {abs(self.scale):.3g}": abs(abs(self.scale) - 1) > _SAME_SIZE,
            f"its time {1000 * abs(self.shift):.3g} ms {direction}": (
                abs(self.shift) > _SAME_TIME * self.bare.dt
            ),
        }
        *first, last = [words for words, true in done.items() if true] or ["next to no change"]
        return f"{', '.join(first)} and {last}" if first else last


def ghost_delay(gather: Gather) -> float:
    """The two-way time from the source to the sea surface."""
    return float(2 * gather.source[2] / gather.conditions.velocity)


def conform_signature(given: Wavelet, seen: Wavelet, delay: float) -> list[Conformed]:
    """The `given` signature fitted to the wavelet `seen` in the data: as it is, and deghosted.

    `delay` is the ghost's, in seconds. The caller tries both on the data.
    """
    forms = {False: given, True: _without_ghost(given, delay)} if delay else {False: given}
    return [Conformed(bare, *_scale_and_shift(bare, seen), has) for has, bare in forms.items()]


def _without_ghost(wavelet: Wavelet, delay: float) -> Wavelet:
    """Divides by 1 - exp(-iω delay). At a damped frequency that is the exact, causal inverse."""
    count = len(wavelet.samples)
    axis = FrequencyAxis.fitting(count, wavelet.dt, padding=4, decay=8)
    bare = axis.inverse(axis.forward(wavelet.samples) / (1 - np.exp(-1j * axis.omega * delay)))
    # Any bias in the samples has been summed into a ramp. A signature ends at zero.
    ending = np.mean(bare[-max(2, round(2 * delay / wavelet.dt)) :])
    return Wavelet(bare - ending * np.linspace(0, 1, count), wavelet.dt, wavelet.start)


def _scale_and_shift(given: Wavelet, seen: Wavelet) -> tuple[float, float]:
    """By least squares between their time derivatives, since ghosts hide the low frequencies."""
    length = len(given.samples) * given.dt + len(seen.samples) * seen.dt
    axis = FrequencyAxis.fitting(int(length / seen.dt) + 1, seen.dt, padding=2)
    ours, theirs = (
        Wavelet(one.samples, one.dt).spectrum(axis) * axis.frequencies for one in (given, seen)
    )
    cross: Complex = theirs * ours.conj()
    correlation = fft.irfft(cross, _FINE * axis.padded)
    step = seen.dt / _FINE
    lag = step * fft.fftfreq(len(correlation), 1 / len(correlation))[np.argmax(abs(correlation))]

    def product(shift: float) -> float:
        return float(np.sum(cross * np.exp(1j * axis.omega * shift)).real)

    best = optimize.minimize_scalar(
        lambda steps: -abs(product(lag + step * steps)), bounds=(-1, 1), method="bounded"
    )
    lag += step * best.x
    scale = product(lag) / (np.sum(abs(ours) ** 2) + 1e-300)
    return float(scale), float(lag + seen.start - given.start)
