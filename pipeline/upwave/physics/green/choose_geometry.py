"""Chooses the form of Green's theorem that a gather's geometry allows, and works in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Indices, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis, useful_band
from upwave.physics.core.gather import FEWEST_TRACES as FEWEST_TRACES
from upwave.physics.core.gather import Gather, subset
from upwave.physics.direct_wave.removal import Sensor as Kind
from upwave.physics.green.surface.base import Spread
from upwave.physics.green.surface.cables import cables_of, distances_along, usual_step
from upwave.physics.green.surface.fk import FourierSpread
from upwave.physics.green.surface.near_offsets import PAST_THE_SOURCE, continued_to_source
from upwave.physics.green.surface.point_to_line_source import LineSourceTransform
from upwave.physics.green.surface.regular_grid import RegularGrid
from upwave.physics.green.surface.ring_integrals import RingSpread

Form = Literal["patch", "rings", "point", "line"]
# Cables that a patch needs for a crossline wavenumber.
_FEWEST_CABLES = 6
# Wavelengths between cables that sample the waves across them, whatever the group interval.
_CLOSE_CABLES = 0.75
# Wavelengths from the source's track within which a cable has the inner rings.
_MOST_ASIDE = 1.5


@dataclass(frozen=True, eq=False)
class Sensor:
    """One input on one spread: its spectra [trace, frequency], and which traces are live."""

    gather: Gather
    spectra: Complex

    def waves(self, spread: Spread) -> Complex:
        return spread.analyse(self.spectra, self.gather.live)


Method = Callable[..., Complex]


def form_of(gather: Gather, flat_earth: bool) -> Form:
    """A patch if the cables are close enough to sample the waves across them, else each alone."""
    return _groups(gather, flat_earth)[0]


def _groups(gather: Gather, flat_earth: bool) -> tuple[Form, list[Indices]]:
    """The form, and the sets of traces that it takes one at a time."""
    cables = cables_of(gather.receivers)
    if len(cables) >= _FEWEST_CABLES:
        across, along = RegularGrid.of_cables(gather.receivers, cables, gather.wavelength).spacing
        if across <= max(2.1 * along, _CLOSE_CABLES * gather.wavelength):
            return "patch", [np.arange(len(gather.live))]
    for cable in cables:
        if len(cable) < FEWEST_TRACES or not distances_along(gather.receivers[cable])[-1]:
            raise InputError(
                f"Green's theorem needs cables of at least {FEWEST_TRACES} receivers at distinct "
                f"positions, and the one at trace {cable.min() + 1} has {len(cable)}.\n"
                "Check the receivers' coordinates and their order."
            )
    if gather.conditions.source == "line":
        return "line", cables
    # A cable to one side lacks the inner rings.
    aside = max(np.median(abs(subset(gather, cable).across)) for cable in cables)
    return "rings" if flat_earth and aside < _MOST_ASIDE * gather.wavelength else "point", cables


def axis_for(
    gather: Gather, band: float | None, padding: float = 1.3, decay: float = 4.0
) -> FrequencyAxis:
    if band is None:
        live = np.flatnonzero(gather.live)
        band = useful_band(gather.traces[live[:: max(1, len(live) // 24)]], gather.dt)
    samples = gather.traces.shape[1]
    return FrequencyAxis.fitting(
        samples, gather.dt, start=gather.start, padding=padding, decay=decay, band=band
    )


def applied(
    method: Method,
    gathers: Sequence[Gather],
    axis: FrequencyAxis,
    flat_earth: bool = False,
    delay: float | None = 0.0,
    kinds: Sequence[Kind] = ("pressure", "pressure"),
    reach: float = 0.3,
) -> Real:
    """The traces that `method(spread, *sensors)` gives as spectra, at the first gather's traces.

    A point source on a lone cable is first made a line source, with time counted from `delay`. A
    `delay` of None leaves that out, so that the result is invariant in time. `kinds` says what
    each gather holds, and `reach` how far the method may carry a wave past the ends, as a share
    of the way that sound goes during the record.
    """
    first = gathers[0]
    form, groups = _groups(first, flat_earth)
    room = reach * first.conditions.velocity * axis.samples * axis.dt
    scale = unit_scale(*(gather.traces for gather in gathers))

    def on_spread(spread: Spread, parts: Sequence[Gather]) -> Real:
        plane = LineSourceTransform(parts[0], delay if form == "point" else None, scale)
        sensors = [
            Sensor(part, plane.forward(part.traces, axis, kind == "vz"))
            for part, kind in zip(parts, kinds, strict=False)
        ]
        return plane.inverse(method(spread, *sensors), axis)

    def on_group(whole: Sequence[Gather]) -> Real:
        own = slice(None)
        if not whole[0].live.any():
            return whole[0].traces.copy()
        # Vz tells up from down on the spot, so only rings, which need the source, gain by this.
        if delay is not None and (form == "rings" or (form != "patch" and "vz" not in kinds)):
            past = 0.0 if form == "rings" else PAST_THE_SOURCE * first.wavelength
            whole, own = continued_to_source(whole, axis, delay, past, alike="vz" not in kinds)
        pieces = [
            (traces, on_spread(spread, [subset(gather, traces) for gather in whole]))
            for traces, spread in _spreads(whole[0], form, axis, room)
        ]
        return _assembled(pieces, len(whole[0].live))[own]

    pieces = [(group, on_group([subset(gather, group) for gather in gathers])) for group in groups]
    result = _assembled(pieces, len(first.live))
    result[~first.live] = 0
    return result


def _assembled(pieces: list[tuple[Indices, Real]], count: int) -> Real:
    if np.array_equal(pieces[0][0], np.arange(count)):
        return pieces[0][1]
    traces = np.empty((count, pieces[0][1].shape[1]), np.float32)
    for rows, piece in pieces:
        traces[rows] = piece
    return traces


def applied_to_spectra(
    method: Method,
    gathers: Sequence[Gather],
    spectra: Sequence[Complex],
    axis: FrequencyAxis,
    flat_earth: bool,
) -> Complex:
    """As `applied` with no `delay`, on `spectra` that take the place of the gathers' traces."""
    form, groups = _groups(gathers[0], flat_earth)
    scale = np.float32(unit_scale(*(abs(part) for part in spectra)))
    result = np.zeros(spectra[0].shape, np.complex64)
    for group in groups:
        for traces, spread in _spreads(subset(gathers[0], group), form, axis):
            rows, pairs = group[traces], zip(gathers, spectra, strict=True)
            sensors = (Sensor(subset(gather, rows), part[rows] / scale) for gather, part in pairs)
            result[rows] = method(spread, *sensors) * scale
    return result


def steepest_slope(gather: Gather, flat_earth: bool) -> float:
    """The greatest RMS slope among the gather's spreads."""
    if not np.ptp(gather.receivers[:, 2]):
        return 0.0
    (form, groups), axis = _groups(gather, flat_earth), FrequencyAxis.fitting(2, gather.dt)
    parts = (subset(gather, group) for group in groups)
    return max(spread.slope for part in parts for _, spread in _spreads(part, form, axis))


def _spreads(
    gather: Gather, form: Form, axis: FrequencyAxis, room: float = 0.0
) -> Iterator[tuple[Indices, Spread]]:
    """The spreads of one patch or one cable, each with its traces."""
    velocity, depths = gather.conditions.velocity, gather.receivers[:, 2]
    every: Indices = np.arange(len(depths))
    if form == "rings":
        for traces, members in _sides(gather.offsets):
            radii = gather.offsets[traces]
            yield (
                traces,
                RingSpread(axis, velocity, depths[traces], radii, members, room, gather.wavelength),
            )
    else:
        cables = cables_of(gather.receivers) if form == "patch" else [every]
        grid = RegularGrid.of_cables(gather.receivers, cables, gather.wavelength, room)
        yield every, FourierSpread(axis, velocity, depths, grid)


def _sides(offsets: Real) -> Iterator[tuple[Indices, Indices]]:
    """Each side of the source, outward, and the traces of it that make the rings.

    The few traces of a short side take their answer from the other side's rings.
    """
    cable, nearest = np.arange(len(offsets)), int(np.argmin(offsets))
    long, short = sorted((cable[nearest:], cable[nearest::-1]), key=len, reverse=True)
    if len(short) < 2 * FEWEST_TRACES:
        yield np.r_[long, short[1:]], np.arange(len(long))
        return
    for side, other in ((long, short), (short, long)):
        # The nearest trace serves the side that it is not on only if it lies at the source.
        step = usual_step(offsets[side])
        own = side if abs(offsets[side[1]] - offsets[side[0]] - step) < 0.1 * step else side[1:]
        traces = own if own is side or side is short else np.r_[own, other[:1]]
        yield traces, np.arange(len(own))


def require_pair(first: Gather, second: Gather, name: str) -> None:
    """Refuse a second input that was not recorded trace for trace with the first."""
    if second.traces.shape != first.traces.shape or not np.allclose(
        (first.dt, first.start), (second.dt, second.start), rtol=0, atol=1e-7
    ):
        raise InputError(
            f"{name} has {second.traces.shape} samples at {second.dt:g} s from {second.start:g} s, "
            f"and the pressure {first.traces.shape} at {first.dt:g} s from {first.start:g} s.\n"
            "Pass gathers whose traces pair up."
        )
    apart = np.linalg.norm((second.receivers - first.receivers)[:, :2], axis=1)
    if apart.max() > max(0.04 * first.wavelength, 0.25 * first.spacing):
        raise InputError(
            f"Trace {np.argmax(apart) + 1} of {name} lies {apart.max():.3g} m from the pressure's."
            "\nPass gathers whose traces pair up."
        )


def require_above(depth: float | None, recorded: Real | float, what: str = "cable") -> None:
    if np.min(recorded) <= 0:
        raise InputError(f"The {what} needs a positive depth, not {np.min(recorded):g} m.")
    if depth is not None and not 0 <= depth <= np.min(recorded) + 1e-6:
        raise InputError(
            f"An output depth of {depth:g} m is not between the sea surface and the {what} at "
            f"{np.min(recorded):g} m."
        )
