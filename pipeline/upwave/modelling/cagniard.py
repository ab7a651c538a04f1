"""Water over a half-space by the Cagniard-de Hoop method, one event at a time.

It works in time, with no wavenumbers and no transform, so it checks the other solutions.
"""

import numpy as np
from numpy.typing import ArrayLike

from upwave.errors import InputError
from upwave.modelling.layers import Layer, Layered
from upwave.modelling.modeller import Modeller
from upwave.physics.core.arrays import Array, Real
from upwave.physics.core.gather import Conditions, Gather

# Steps of the impulse response in one output sample.
_OVERSAMPLING = 16
# Points on the integration contour for each output sample.
_POINTS_PER_SAMPLE = 3


def cagniard_event(
    modeller: Modeller,
    source: ArrayLike,
    receivers: ArrayLike,
    *,
    order: int = 0,
    source_ghost: bool = False,
    receiver_ghost: bool = False,
) -> Gather:
    """Model one event over a half-space by the Cagniard-de Hoop method, with its head wave.

    For a line source, an event that meets the seabed n times and travels h vertically has the
    impulse response

        2 Im[Rⁿ(p) (dp/dt) / η]

    along the path t = px + ηh, where η = √(1/c² - p²). A point source's is 1/π times the time
    derivative of that, integrated over the slowness q across the line, with 1/c² + q² in place of
    each 1/c².

    Parameters
    ----------
    modeller : Modeller
        It must have one layer, a calm sea and no arrays.
    source : array_like
        The source's (x, y, depth) in metres.
    receivers : array_like
        Each receiver's (x, y, depth) in metres, as [trace, 3].
    order : int
        0 for the primary, 1 for the first multiple, and so on.
    source_ghost : bool
        Take the path that leaves the source upward.
    receiver_ghost : bool
        Take the path that reaches the receivers going down.

    Returns
    -------
    Gather
        The pressure of that event.
    """
    earth, conditions = modeller.earth, modeller.conditions
    arrays = conditions.group or modeller.guns
    if not isinstance(earth, Layered) or earth.layers[1:] or modeller.sigma or arrays:
        raise InputError("Cagniard-de Hoop needs one layer, a calm sea and no arrays.")
    source, receivers = np.asarray(source, float), np.asarray(receivers, float)
    seabed = earth.layers[0]
    heights = 2 * (order + 1) * seabed.depth + source[2] * (1 if source_ghost else -1)
    heights = heights + receivers[:, 2] * (1 if receiver_ghost else -1)
    offsets = np.linalg.norm(receivers[:, :2] - source[:2], axis=1)

    pulse = modeller.signature.resampled(modeller.dt / _OVERSAMPLING)
    shape = pulse.samples if conditions.source == "line" else np.gradient(pulse.samples, pulse.dt)
    times = modeller.start + modeller.dt * np.arange(modeller.samples)
    latest = times[-1] - pulse.start + modeller.dt
    count = _POINTS_PER_SAMPLE * int(latest / modeller.dt)
    traces = np.zeros((len(receivers), modeller.samples))
    for trace, offset, height in zip(traces, offsets, heights, strict=True):
        delays, weights = _contour(offset, height, order + 1, seabed, conditions, latest, count)
        cells, part = np.divmod(np.minimum(delays, latest).ravel() / pulse.dt, 1)
        size, index = int(latest / pulse.dt) + 2, cells.astype(int)
        response = np.bincount(index, weights.ravel() * (1 - part), size)
        response += np.bincount(index + 1, weights.ravel() * part, size)
        fine = np.convolve(response, shape)
        trace[:] = np.interp(times, pulse.start + pulse.dt * np.arange(len(fine)), fine)
    traces *= (-1) ** (order + source_ghost + receiver_ghost)
    live = np.ones(len(traces), bool)
    return Gather(traces, modeller.dt, source, receivers, live, modeller.start, conditions)


def _contour(
    offset: float,
    height: float,
    bounces: int,
    seabed: Layer,
    conditions: Conditions,
    latest: float,
    count: int,
) -> tuple[Real, Real]:
    """The delays and weights of a midpoint rule over the angle of incidence, and over q."""
    distance, angle = np.hypot(offset, height), np.arctan2(offset, height)
    middles = (np.arange(count) + 0.5) / count
    across, weight = np.zeros((1, 1)), 1.0
    if conditions.source == "point":
        widest = latest / distance
        across, weight = widest * middles[:, None], widest / (count * np.pi)
    water, rock = (np.hypot(1 / speed, across) for speed in (conditions.velocity, seabed.velocity))

    def reflection(incidence: Array) -> Array:
        vertical = np.sqrt(rock**2 - (water * np.sin(incidence)) ** 2 + 0j)
        lower = (vertical.real - 1j * abs(vertical.imag)) / seabed.density
        upper = water * np.cos(incidence) / conditions.density
        return ((upper - lower) / (upper + lower)) ** bounces

    # The head wave comes from the real angles between the critical one and the ray's; what
    # follows the reflection, from the complex angles beyond it.
    early = np.maximum(angle - np.arcsin(np.minimum(rock / water, 1)), 0)
    late = np.arccosh(np.maximum(latest / (distance * water), 1))
    head = reflection(angle - early * middles).imag * early
    body = reflection(angle + 1j * late * middles).real * late
    stretch = np.hstack([np.cos(early * middles), np.cosh(late * middles)])
    delays = distance * water * stretch
    return delays, 2 * weight / count * np.hstack([head, body]) * (delays < latest)
