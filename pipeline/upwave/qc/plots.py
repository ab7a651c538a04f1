"""The report's plots, for gathers of your own.

Each takes one record, or several by their titles, and returns a matplotlib figure. Traces are
gained by t (√t for a line source), and all panels share one scale.
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Gather, Side
from upwave.physics.core.wavelet import Wavelet
from upwave.qc import measures, pictures, style
from upwave.qc.measures import Velocity
from upwave.qc.style import Plot

Record = TypeVar("Record")
_LEGEND_LETTERS = 82


def plot_gathers(
    gathers: Gather | Mapping[str, Gather],
    *,
    difference: bool = False,
    percentile: float = pictures.PERCENTILE,
) -> Plot:
    """Gathers in grey, clipped at a percentile. `difference` adds that of the last two."""
    titled = _titled(gathers)
    if difference:
        if len(titled) < 2:
            raise InputError("A difference needs two gathers.\nPass a mapping of titles to them.")
        *_, before, after = titled.values()
        titled["Difference"] = after.with_traces(before.traces - after.traces)
    return style.draw(pictures.gathers(titled, percentile))


def plot_spectra(
    gathers: Gather | Mapping[str, Gather | Sequence[Gather]], *, band: float | None = None
) -> Plot:
    """Amplitude spectra of the near traces, with the notches that the first one should have."""
    titled = {"": gathers} if isinstance(gathers, Gather) else gathers
    groups = {title: [one] if isinstance(one, Gather) else one for title, one in titled.items()}
    first = next(iter(groups.values()))[0]
    band = band or useful_band(first.traces, first.dt)
    spectra = {title: measures.power_spectrum(group) for title, group in groups.items()}
    peak = max(power.max() for _, power in spectra.values()) or 1.0
    figure, (axes,) = style.charts(1, 1, (6.4, 3.6))
    for index, (title, (frequencies, power)) in enumerate(spectra.items()):
        colour, shown = style.COLOURS[index % len(style.COLOURS)], frequencies <= band
        level = measures.decibels(power[shown], peak)
        axes.plot(frequencies[shown], level, color=colour, linewidth=1.3, label=title)
    near = np.argsort(first.offsets)[: measures.NEAR_TRACES]
    depths: dict[Side, float] = {
        "receiver": float(first.receivers[near, 2].mean()),
        "source": float(first.source[2]),
    }
    cosine = measures.typical_cosine(first, first.offsets)
    for (side, depth), colour in zip(depths.items(), (style.RED, style.GREEN), strict=True):
        notches = measures.notch_frequencies(depth * cosine, first.conditions.velocity, band)
        if 0 < len(notches) <= pictures.MOST_NOTCHES:
            label = f"{side.capitalize()} notch, {depth:.1f} m"
            axes.vlines(notches, -70, 3, colour, "dashed", label=label, linewidth=1)
    axes.set(xlim=(0, band), ylim=(-70, 3))
    labels = axes.get_legend_handles_labels()[1]
    one_row = sum(len(label) + 7 for label in labels) <= _LEGEND_LETTERS
    columns = max(1, len(labels) if one_row else _LEGEND_LETTERS // (max(map(len, labels)) + 7))
    figure.subplots_adjust(top=0.965 - 0.055 * max(1, -(-len(labels) // columns)))
    style.finish_chart(axes, "Frequency (Hz)", "Amplitude (dB)", columns)
    return figure


def plot_fk(gathers: Gather | Mapping[str, Gather], *, band: float | None = None) -> Plot:
    """f-k spectra, with the receiver ghost's notches dashed."""
    titled = _titled(gathers)
    first = next(iter(titled.values()))
    band = band or useful_band(first.traces, first.dt)
    depth = float(first.receivers[:, 2].mean())
    return style.draw(pictures.fk_spectra(titled, band, depth), height=3.8)


def plot_autocorrelations(gathers: Gather | Mapping[str, Gather]) -> Plot:
    """Each trace's autocorrelation, in which ghosts, bubbles and multiples show at their lags."""
    return style.draw(pictures.autocorrelations(_titled(gathers)), height=3.8)


def plot_sections(blocks: Block | Mapping[str, Block]) -> Plot:
    """The nearest live trace of every shot."""
    return style.draw(pictures.sections(_titled(blocks)))


def plot_stacks(
    blocks: Block | Mapping[str, Block], *, velocity: Velocity | None = None, origin: float = 0.0
) -> Plot:
    """NMO stacks at one velocity or at pairs of time and velocity; by default, the water's.

    Moveout counts from `origin`, the time of the wavelet's peak.
    """
    titled = _titled(blocks)
    velocity = velocity or next(iter(titled.values())).conditions.velocity
    return style.draw(pictures.stacks(titled, velocity, origin))


def plot_wavelets(wavelets: Wavelet | Mapping[str, Wavelet], *, band: float | None = None) -> Plot:
    """Signatures and their amplitude spectra."""
    titled = _titled(wavelets)
    figure, (shape, spectrum) = style.charts(1, 2, (12.8, 3.0))
    size = max(1024, *(4 * len(wavelet.samples) for wavelet in titled.values()))
    powers = [abs(one.dt * np.fft.rfft(one.samples, size)) ** 2 for one in titled.values()]
    for index, (title, wavelet) in enumerate(titled.items()):
        colour, dashes = style.COLOURS[1 + index % 5], "--" if index else "-"
        shape.plot(wavelet.times, wavelet.samples, dashes, color=colour, label=title)
        level = measures.decibels(powers[index], float(np.max(powers)))
        spectrum.plot(np.fft.rfftfreq(size, wavelet.dt), level, dashes, color=colour)
    # A common power of ten would be written where the legend is.
    shape.yaxis.set_major_formatter(lambda value, _: f"{value:.3g}".replace("e+0", "e"))
    spectrum.set(xlim=(0, band or min(0.5 / one.dt for one in titled.values())), ylim=(-70, 5))
    style.finish_chart(shape, "Time from the shot (s)", "Pressure at 1 m", columns=4)
    style.finish_chart(spectrum, "Frequency (Hz)", "Amplitude (dB)")
    return figure


def _titled(records: Record | Mapping[str, Record]) -> dict[str, Record]:
    return dict(records) if isinstance(records, Mapping) else {"": records}
