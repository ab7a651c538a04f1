"""Deghosting from pressure at two depths, with no finite difference."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Mask, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather, Side, with_period
from upwave.physics.green.choose_geometry import (
    Sensor,
    applied,
    axis_for,
    require_above,
    require_pair,
)
from upwave.physics.green.dead_sensor_fallback import is_lost, upgoing_by_cable
from upwave.physics.green.direct_wave import without_direct_wave
from upwave.physics.green.surface.base import Spread, linear_nodes
from upwave.physics.green.surface.fk import FourierSpread
from upwave.physics.green.surface.near_offsets import PAST_THE_SOURCE, continued_to_source
from upwave.physics.green.surface.point_to_line_source import LineSourceTransform
from upwave.physics.green.surface.regular_grid import RegularGrid
from upwave.physics.green.up_down_separation import upgoing

# Wavelengths between two cables or guns. With less, their difference is all noise.
LEAST_SEPARATION = 0.005
# Two cables never match better than this, and the result hangs on their difference.
_LEAST_NOISE = 3e-4
# Frequencies that are transformed at a time, which bounds the memory.
_BINS = 24


def deghost_over_under(
    over: Gather,
    under: Gather,
    *,
    side: Side = "receiver",
    output_depth: float | None = None,
    flat_earth: bool = False,
    sigma: float | None = None,
    direct_wave: bool = True,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """Remove one ghost from the pressure at two depths, a and b = a + h.

        U(a) = (P(b) - P(a) exp(-iqh)) / (2i sin qh)

    Near its notches qh = nπ, the known ghost makes up for the noise.

    Parameters
    ----------
    over : Gather
        The upper cable, or the shot of the upper gun.
    under : Gather
        The lower one, trace for trace.
    side : {"receiver", "source"}
        Two cables, or two guns. Guns need gathers without the direct wave, and a flat earth;
        `deghost_over_under_guns` needs no flat earth.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    flat_earth : bool
        Take the earth to be flat, so that on a lone cable each trace stands for a ring round a
        point source.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    direct_wave : bool
        Look for a direct wave and remove it too. False saves the time.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float
        Seconds from the shot to the wavelet's peak, from which moveout and spreading count.

    Returns
    -------
    Gather
        The upgoing pressure at the depth a, or at `output_depth`.

    References
    ----------
    Weglein, A. B., and others, 2013, A new Green's theorem deghosting method: Journal of Seismic
    Exploration, 22, 413-426, eq. 2.
    """
    require_pair(over, under, "the under gather")
    upper, lower = (_depths(gather, side) for gather in (over, under))
    require_above(output_depth, upper, "cable" if side == "receiver" else "source")
    over = with_period(over)
    under = with_period(under, over.period)
    require_separation(lower - upper, side, over.wavelength)
    axis = axis_for(over, max_frequency, decay=5.0)
    gathers: Sequence[Gather] = (over, under)
    if direct_wave and side == "receiver":
        gathers = without_direct_wave(
            gathers, ("pressure", "pressure"), partial(_cross_ghost, sigma=sigma), axis
        )
    if is_lost(under, over):
        return upgoing_by_cable(gathers[0], output_depth, sigma, max_frequency, peak_time, side)

    def method(spread: Spread, *pair: Sensor) -> Complex:
        depths = (_depths(sensor.gather, side) for sensor in pair)
        waves = _waves(spread, *((sensor.spectra, sensor.gather.live) for sensor in pair))
        return _separate(spread, *waves, *depths, output_depth=output_depth, sigma=sigma)

    flat_earth = flat_earth or side == "source"
    result = over.with_traces(applied(method, gathers, axis, flat_earth, peak_time))
    return result if output_depth is None else result.at_depth(side, output_depth)


def deghost_over_under_guns(
    over: Block,
    under: Block,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Block:
    """Remove the source ghost from a line that was shot with guns at two depths.

    By reciprocity this is `deghost_over_under` on common-receiver gathers. Those are aliased where
    shots are far apart, so the source's wavenumber is taken as that along a common offset less that
    along the cable.

    Parameters
    ----------
    over : Block
        The upper gun's shots on one cable, without the direct wave.
    under : Block
        The same shots from the lower gun.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float
        Seconds from the shot to the wavelet's peak, from which moveout and spreading count.

    Returns
    -------
    Block
        The upper gun's shots without their source ghost.

    References
    ----------
    Weglein, A. B., and others, 2013, A new Green's theorem deghosting method: Journal of Seismic
    Exploration, 22, 413-426, eq. 2.
    """
    if under.traces.shape != over.traces.shape:
        raise InputError(
            f"The under block has {under.traces.shape} samples, and the over block "
            f"{over.traces.shape}.\nPass blocks whose traces pair up."
        )
    require_above(output_depth, over.sources[:, 2], "source")
    over = with_period(over)
    under = with_period(under, over.period)
    require_separation(under.sources[:, 2] - over.sources[:, 2], "source", over.wavelength)
    axis = axis_for(over.gather(int(np.argmax(over.live.sum(axis=1)))), max_frequency, decay=5.0)
    scale = unit_scale(over.traces, under.traces)
    shots = [_Shot.of(pair, axis, peak_time, scale) for pair in zip(over, under, strict=True)]
    edges = np.cumsum([0, *(len(shot.offsets) for shot in shots)])
    grid = RegularGrid.of_rows(
        [first + np.argsort(shot.offsets) for first, shot in zip(edges, shots, strict=False)],
        [np.sort(shot.offsets) for shot in shots],
        over.sources[:, 0],
        over.wavelength,
        room=0.3 * over.conditions.velocity * axis.samples * axis.dt,
        long=True,
    )
    upper, lower = (np.repeat(block.sources[:, 2], np.diff(edges)) for block in (over, under))
    live = np.concatenate([shot.live for shot in shots], axis=1)
    up = np.empty((edges[-1], axis.bins), np.complex64)
    # A few frequencies at a time, since the padded grid is many times the size of the block.
    for bins in np.array_split(np.arange(axis.bins), max(1, axis.bins // _BINS)):
        band = _Band(**asdict(axis) | {"bins": len(bins)}, first=int(bins[0]))
        spread = _ShotAndOffset(band, over.conditions.velocity, upper, grid)
        spectra = np.concatenate([shot.spectra[..., bins] for shot in shots], axis=1)
        waves = _waves(spread, (spectra[0], live[0]), (spectra[1], live[1]))
        up[:, bins] = _separate(
            spread, *waves, upper, lower, output_depth=output_depth, sigma=sigma
        )
    parts = zip(shots, np.split(up, edges[1:-1]), strict=True)
    traces = np.array([shot.plane.inverse(part, axis)[shot.own] for shot, part in parts])
    result = over.with_traces(traces * over.live[..., None])
    return result if output_depth is None else result.at_depth("source", output_depth)


def require_separation(separation: Real, side: Side, wavelength: float) -> None:
    if separation.min() < (least := LEAST_SEPARATION * wavelength):
        what = "cable" if side == "receiver" else "gun"
        raise InputError(
            f"The under {what} must lie at least {least:.2g} m below the over {what}, and "
            f"lies {separation.min():g} m below it.\nCheck the depths, and which input is which."
        )


@dataclass(frozen=True, eq=False)
class _Shot:
    """The `spectra` [gun, trace, frequency] of one position, continued over the apex."""

    spectra: Complex
    live: Mask
    offsets: Real
    own: slice
    plane: LineSourceTransform

    @classmethod
    def of(cls, pair: Sequence[Gather], axis: FrequencyAxis, delay: float, scale: float) -> Self:
        past = PAST_THE_SOURCE * pair[0].wavelength
        pair, own = continued_to_source(pair, axis, delay, past, alike=True)
        first = pair[0]
        plane = LineSourceTransform(
            first, delay if first.conditions.source == "point" else None, scale
        )
        return cls(
            np.array([plane.forward(gather.traces, axis) for gather in pair]),
            np.array([gather.live for gather in pair]),
            first.receivers[:, 0] - first.source[0],
            own,
            plane,
        )


@dataclass(frozen=True)
class _Band(FrequencyAxis):
    """The frequencies of an axis from its bin `first` on."""

    first: int = 0

    @cached_property
    def frequencies(self) -> Real:
        return (self.first + np.arange(self.bins)) / (self.padded * self.dt)


@dataclass(frozen=True, eq=False)
class _ShotAndOffset(FourierSpread):
    """A line of shots, with the wavenumbers of its sources."""

    @cached_property
    def horizontal(self) -> Real:
        return abs(np.subtract(*self.grid.wavenumbers))


def _depths(gather: Gather, side: Side) -> Real:
    depths = gather.receivers[:, 2] if side == "receiver" else gather.source[2]
    return np.broadcast_to(depths, gather.live.shape)


def _waves(
    spread: Spread, over: tuple[Complex, Mask], under: tuple[Complex, Mask]
) -> tuple[Complex, Complex]:
    """The waves of two inputs, each given as its spectra and its live traces.

    The result hangs on their small difference, so it is that which is predicted past the ends.
    """
    waves = spread.analyse(*over)
    return waves, waves + spread.analyse(under[0] - over[0], over[1] & under[1])


def _separate(
    spread: Spread,
    over: Complex,
    under: Complex,
    upper: Real,
    lower: Real,
    *,
    output_depth: float | None,
    sigma: float | None,
) -> Complex:
    """Each trace is separated as if the whole pair were as far apart as it is at that trace."""
    kinds, depth = spread.kinds, float(upper.mean())
    ghost, lift = kinds.ghost(depth, sigma), 0.0 if output_depth is None else upper - output_depth
    # The more the depth varies, the less one ghost is to be trusted.
    doubted = depth + 10 * float(upper.std())
    total = np.zeros((len(upper), spread.axis.bins), np.complex64)
    for apart, weight in linear_nodes(lower - upper, 0.1 / spread.highest, 12):
        factors = kinds.delay(-apart), kinds.delay(apart), ghost
        up = upgoing(spread, (over.copy(), under), *factors, doubted, _LEAST_NOISE)
        total += weight[:, None] * spread.raised(up, lift)
    return total


def _cross_ghost(spread: Spread, over: Sensor, under: Sensor, sigma: float | None) -> Complex:
    """Each cable given the other's ghost: their difference holds only the direct wave."""
    apart = float(np.mean(under.gather.receivers[:, 2] - over.gather.receivers[:, 2]))
    across = spread.delay(apart)
    upper, lower = _waves(spread, *((part.spectra, part.gather.live) for part in (over, under)))
    down, up = upper - across * lower, across * (lower - across * upper)
    scale = 1 + 1 / (2j * apart * spread.q)
    return spread.at_each(
        spread.smooth_depths,
        2 * spread.highest,
        lambda depth: scale * (down - spread.ghost(depth, sigma) * up),
    )
