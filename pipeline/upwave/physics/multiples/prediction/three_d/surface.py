"""The points of the sea surface at which multiples may bounce, and how far out they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade

# The share of the band that is summed without aliasing. The rest holds little.
_UNALIASED = 0.65
# The sine of the widest angle at which both legs may meet the surface from one side.
_WIDEST = 0.6
# The share of the aperture that is not tapered.
_FULL = 0.5
# Points along x and along y in a patch: the inner size of the matrix products.
_PATCH = 32, 12
# The aperture holds the apexes of this share of the reflections, by their size.
_HELD = 0.9
# Beyond the apex it holds the contributions that come up to so many periods later.
_FRESNEL_PERIODS = 1.5


def surface_spacing(axis: FrequencyAxis, velocity: float, group: float) -> float:
    """The distance between surface points in metres: whole half groups, and at least one group."""
    needed = velocity / (2 * _WIDEST * _UNALIASED * axis.frequencies[-1])
    return float(group * max(1, round(2 * needed / group) / 2))


def needed_reach(times: Real, dips: Real, velocity: float, period: float) -> Real:
    """How far beyond a trace's ends, in metres, two legs of these `times` and `dips` contribute.

    Legs of the time t and the slope p bounce c² t p / 2 up the dip. Contributions from a distance d
    beyond that come d² / (c² t) later.
    """
    apex = 0.5 * velocity * times * abs(dips)
    return velocity * (apex + np.sqrt(_FRESNEL_PERIODS * period * times))


def aperture_of(
    dips: Real, sizes: Real, times: Real, velocity: float, period: float
) -> tuple[float, float]:
    """How far along and across the line, in metres, the sum must reach beyond a trace's two ends.

    `dips[..., 2, window]` are the slopes of reflections with `sizes[..., window]` at the `times`.
    """
    # Of two legs that fit into the record, the shorter one sets the distance.
    reach = needed_reach(np.minimum(times, times[-1] - times), dips, velocity, period)
    weights = (sizes * times).ravel() + 1e-30
    along, across = (
        float(
            np.quantile(reach[..., axis, :].ravel(), _HELD, weights=weights, method="inverted_cdf")
        )
        for axis in range(2)
    )
    return along, across


@dataclass(frozen=True)
class Surface:
    """A square grid `spacing` apart, out to an `aperture` along and across the line, in metres."""

    spacing: float
    aperture: tuple[float, float]

    def taper(self, boxes: Real, points: Real) -> Real:
        """[box, point]: 1 over each box, and 0 far outside. A box is [least or most, x or y]."""
        flat = points[:, :2]
        beyond = np.maximum(boxes[:, None, 0] - flat, flat - boxes[:, None, 1]).clip(0)
        distance = np.hypot(beyond[..., 0] / self.aperture[0], beyond[..., 1] / self.aperture[1])
        return fade((distance - _FULL) / (1 - _FULL)) * (distance < 1)

    def grid(self, boxes: Real) -> Real:
        """[x, y, 3]: all points within the aperture of the `boxes`."""
        least = np.ceil((boxes[:, 0].min(axis=0) - self.aperture) / self.spacing)
        greatest = np.floor((boxes[:, 1].max(axis=0) + self.aperture) / self.spacing)
        x, y = (self.spacing * np.arange(least[axis], greatest[axis] + 1) for axis in range(2))
        return np.stack(np.broadcast_arrays(x[:, None], y, 0.0), axis=-1)

    def patches(self, boxes: Real) -> Iterator[Real]:
        """The grid as runs of [point, 3], in an order that keeps to the same recorded traces."""
        grid = self.grid(boxes)
        for column in np.array_split(grid, -(-grid.shape[0] // _PATCH[0])):
            for patch in np.array_split(column, -(-grid.shape[1] // _PATCH[1]), axis=1):
                yield patch.swapaxes(0, 1).reshape(-1, 3)
