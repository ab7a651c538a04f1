"""The report's plots, for gathers of your own.

Each takes one record, or several by their titles, and returns a matplotlib figure. Traces are
gained by t (√t for a line source), and all panels share one scale.
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from upwave.errors import InputError
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.stacking.picking import pick_velocities
from upwave.physics.stacking.semblance import Semblance
from upwave.physics.stacking.velocities import Velocity
from upwave.qc import charts, pictures, style
from upwave.qc.style import Plot

Record = TypeVar("Record")


def plot_gathers(
    gathers: Gather | Mapping[str, Gather],
    *,
    difference: bool = False,
    percentile: float = pictures.PERCENTILE,
) -> Plot:
    """Draw gathers in grey, with time down and positive pressure black.

    Parameters
    ----------
    gathers : Gather or mapping of str to Gather
        One, or several by their titles.
    difference : bool
        Whether to add the difference of the last two.
    percentile : float
        Of the sizes of the first two gathers' samples, at which all are clipped.

    Returns
    -------
    matplotlib.figure.Figure
    """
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
    """Draw the near traces' amplitude spectra, with the notches that the first should have.

    Parameters
    ----------
    gathers : Gather or mapping
        One, or by their titles several. A title may have a list, whose spectra are averaged.
    band : float, optional
        The highest frequency shown, in hertz. By default, where the signal ends.

    Returns
    -------
    matplotlib.figure.Figure
    """
    titled = {"": gathers} if isinstance(gathers, Gather) else gathers
    groups = {title: [one] if isinstance(one, Gather) else one for title, one in titled.items()}
    first = next(iter(groups.values()))[0]
    return style.draw_charts([charts.spectra(groups, band or useful_band(first.traces, first.dt))])


def plot_fk(gathers: Gather | Mapping[str, Gather], *, band: float | None = None) -> Plot:
    """Draw f-k spectra, with the receiver ghost's notches dashed.

    Parameters
    ----------
    gathers : Gather or mapping of str to Gather
        One, or several by their titles.
    band : float, optional
        The highest frequency shown, in hertz. By default, where the signal ends.

    Returns
    -------
    matplotlib.figure.Figure
    """
    titled = _titled(gathers)
    first = next(iter(titled.values()))
    band = band or useful_band(first.traces, first.dt)
    depth = float(first.receivers[:, 2].mean())
    return style.draw(pictures.fk_spectra(titled, band, depth), height=3.8)


def plot_autocorrelations(gathers: Gather | Mapping[str, Gather]) -> Plot:
    """Draw the traces' autocorrelations, which show ghosts, bubbles and multiples at their lags.

    Parameters
    ----------
    gathers : Gather or mapping of str to Gather
        One, or several by their titles.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return style.draw(pictures.autocorrelations(_titled(gathers)), height=3.8)


def plot_semblance(gathers: Gather | Mapping[str, Gather], *, origin: float = 0.0) -> Plot:
    """Draw velocity semblance, with the velocities that would be picked on the last gather.

    Parameters
    ----------
    gathers : Gather or mapping of str to Gather
        Midpoint gathers, or shots over a flat earth.
    origin : float
        The time of the wavelet's peak in seconds, from which moveout counts.

    Returns
    -------
    matplotlib.figure.Figure
    """
    titled = _titled(gathers)
    found = {title: Semblance.of(gather, origin) for title, gather in titled.items()}
    last = list(titled)[-1]
    picks = pick_velocities(found[last], titled[last].conditions.velocity, origin)
    return style.draw(pictures.semblances(found, *picks))


def plot_sections(blocks: Block | Mapping[str, Block]) -> Plot:
    """Draw the nearest live trace of every shot.

    Parameters
    ----------
    blocks : Block or mapping of str to Block
        One line, or several by their titles.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return style.draw(pictures.sections(_titled(blocks)))


def plot_stacks(
    blocks: Block | Mapping[str, Block], *, velocity: Velocity | None = None, origin: float = 0.0
) -> Plot:
    """Draw midpoint stacks after normal moveout.

    Parameters
    ----------
    blocks : Block or mapping of str to Block
        One line, or several by their titles.
    velocity : float or list of (float, float), optional
        One stacking velocity in m/s, or pairs of time in seconds and velocity. By default, the
        water's, which shows what is left of the multiples at its strongest.
    origin : float
        The time of the wavelet's peak in seconds, from which moveout counts.

    Returns
    -------
    matplotlib.figure.Figure
    """
    titled = _titled(blocks)
    velocity = next(iter(titled.values())).conditions.velocity if velocity is None else velocity
    return style.draw(pictures.stacks(titled, velocity, origin))


def plot_wavelets(wavelets: Wavelet | Mapping[str, Wavelet], *, band: float | None = None) -> Plot:
    """Draw signatures and their amplitude spectra.

    Parameters
    ----------
    wavelets : Wavelet or mapping of str to Wavelet
        One, or several by their titles.
    band : float, optional
        The highest frequency shown, in hertz. By default, the Nyquist frequency.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return style.draw_charts(charts.wavelets(_titled(wavelets), band), height=3.2)


def _titled(records: Record | Mapping[str, Record]) -> dict[str, Record]:
    return dict(records) if isinstance(records, Mapping) else {"": records}
