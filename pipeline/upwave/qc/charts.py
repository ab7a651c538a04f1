"""Spectra and wavelets as curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.qc import measures
from upwave.qc.drawings import COLOURS, GREEN, RED, Axis, Chart, Curve, rules
from upwave.qc.pictures import MOST_NOTCHES

_LEVELS = Axis("Amplitude (dB)", 3, -70)
_MOST_POINTS = 400  # Of a spectrum, which is smooth over several of them.


def spectra(groups: Mapping[str, Sequence[Gather]], band: float) -> Chart:
    """Of the near traces up to `band` hertz, with the notches that the first should have."""
    found = {title: measures.power_spectrum(group) for title, group in groups.items()}
    peak, curves = max(power.max() for _, power in found.values()) or 1.0, []
    for index, (title, (frequencies, power)) in enumerate(found.items()):
        count = int(np.sum(frequencies <= band))
        shown = slice(0, count, -(-count // _MOST_POINTS))
        level = measures.decibels(power[shown], peak)
        curves.append(Curve(frequencies[shown], level, title, COLOURS[index % len(COLOURS)]))
    first = next(iter(groups.values()))[0]
    near = np.argsort(first.offsets)[: measures.NEAR_TRACES]
    depths = {"Receiver": float(first.receivers[near, 2].mean()), "Source": float(first.source[2])}
    cosine = measures.typical_cosine(first, first.offsets)
    for (side, depth), colour in zip(depths.items(), (RED, GREEN), strict=True):
        notches = measures.notch_frequencies(depth * cosine, first.conditions.velocity, band)
        if 0 < len(notches) <= MOST_NOTCHES:
            curves.append(rules(notches, _LEVELS, f"{side} notch, {depth:.1f} m", colour))
    return Chart(x=Axis("Frequency (Hz)", 0, band), y=_LEVELS, curves=curves)


def wavelets(titled: Mapping[str, Wavelet], band: float | None = None) -> tuple[Chart, Chart]:
    """Their shapes, and their amplitude spectra."""
    size = max(1024, *(4 * len(wavelet.samples) for wavelet in titled.values()))
    powers = [abs(one.dt * np.fft.rfft(one.samples, size)) ** 2 for one in titled.values()]
    shapes, levels = [], []
    for index, (title, wavelet) in enumerate(titled.items()):
        colour = COLOURS[(1 + index) % len(COLOURS)]
        level = measures.decibels(powers[index], float(np.max(powers)))
        shapes.append(Curve(wavelet.times, wavelet.samples, title, colour))
        levels.append(Curve(np.fft.rfftfreq(size, wavelet.dt), level, title, colour))
    times = Axis.around("Time from the shot (s)", np.concatenate([c.x for c in shapes]), 0.01)
    sizes = Axis.around("Amplitude", np.concatenate([curve.y for curve in shapes])).turned()
    hertz = Axis("Frequency (Hz)", 0, band or min(0.5 / one.dt for one in titled.values()))
    return Chart(x=times, y=sizes, curves=shapes), Chart(x=hertz, y=_LEVELS, curves=levels)
