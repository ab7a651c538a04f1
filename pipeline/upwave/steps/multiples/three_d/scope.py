"""Whether a survey is predicted in 3D, how much of it a task reads, and what that costs."""

from dataclasses import dataclass
from itertools import permutations
from typing import Literal, Self

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.errors import InputError
from upwave.physics.multiples.prediction.three_d.surface import needed_reach, surface_spacing
from upwave.steps.contract.survey import Survey
from upwave.steps.multiples.calibration import Predictor

Prediction = Literal["auto", "2d", "3d"]

# The sine of the steepest dip that the aperture may grow for by itself.
_STEEP = 0.45
# The sine of the dip that costs are worked out for.
_USUAL = 0.15
# The share of the record that the legs take which set those two apertures.
_LEG = 0.4
# Midpoint lines farther apart than so many surface points do not show the dip between them.
_FARTHEST = 14
# A cable that is straight to within this share of the surface's spacing needs one row of stations.
_STRAIGHT = 0.08
# A tile is so many cables long, so that most of its legs serve a whole cable's shots.
_TILE_LENGTHS = 2
# Its shots at least, for products of some size, and at most, for its memory's sake.
_TILE_SHOTS = 64, 96
# Nanoseconds of one core for each sample of a leg.
_LEG_COST = 8.0
# The same for each complex multiply-add, with those that a band's corners waste.
_PRODUCT_COST = 0.2


@dataclass(frozen=True)
class Scope:
    """Lengths in metres.

    Attributes
    ----------
    spacing, rows
        The distance between surface points, and that between rows of stations.
    near, length
        The least offset that all cables have, and the greatest of all.
    width, aside
        The spread's width, and its greatest offset across the line.
    reach, usual
        The widest aperture, and the one that costs are worked out for.
    interval
        The least distance between a gun's shots.
    station_rows
        How many rows of stations a shot needs.
    """

    spacing: float
    rows: float
    near: float
    length: float
    width: float
    aside: float
    reach: float
    usual: float
    interval: float
    station_rows: float

    @classmethod
    def of(cls, survey: Survey, predictor: Predictor, aperture: float | None) -> Self:
        layout, example, grid = survey.layout, survey.examples["pressure"], predictor.grid
        spacing = surface_spacing(grid.axis, survey.conditions.velocity, grid.group)
        across = (example.receivers[0, :, 1] - example.sources[0, 1]).reshape(layout.cables, -1)
        gaps = np.diff(np.sort(np.median(across, axis=1)))
        apart = max(spacing, float(np.median(gaps))) if gaps.size else spacing
        rows = apart / np.ceil(apart / spacing - _STRAIGHT)
        straight = np.ptp(across, axis=1).max() < _STRAIGHT * spacing
        end, velocity = layout.start + layout.samples * layout.dt, grid.conditions.velocity
        dips = 2 * np.array([_STEEP, _USUAL]) / velocity
        reach, usual = needed_reach(np.array(_LEG * end), dips, velocity, survey.period).tolist()
        if aperture:
            # From farther out, nothing comes back within the record.
            reach = usual = min(aperture, velocity * end / 2)
        return cls(
            spacing,
            float(rows),
            near=float(example.offsets.reshape(layout.cables, -1).min(axis=1).max()),
            length=survey.offsets[1],
            width=float(np.ptp(across)),
            aside=float(abs(across).max()),
            reach=reach,
            usual=usual,
            interval=predictor.interval,
            station_rows=layout.cables if straight else float(np.ptp(across) / rows + 4),
        )

    @property
    def farthest(self) -> float:
        return _FARTHEST * self.spacing

    def box(self, aperture: float) -> tuple[float, float]:
        """How far along and across the line the shots lie whose traces are legs in an `aperture`.

        A line that was sailed the other way has the same midpoints a cable's length further on.
        """
        return self.length + aperture, aperture / 2 + 1.5 * self.aside + self.farthest

    @property
    def halo(self) -> int:
        return int(self.box(self.reach)[0] / self.interval) + 1

    @property
    def tile(self) -> int:
        """The shots of a task. The more there are, the more of them share each leg."""
        return int(np.clip(_TILE_LENGTHS * self.length / self.interval, *_TILE_SHOTS))

    @property
    def stations(self) -> float:
        """How many stations one shot needs."""
        return self.station_rows * self.length / self.spacing

    def legs(self, shots: int) -> float:
        """How many legs a tile of so many shots builds for each of them."""
        tile, margin = shots * self.interval, 2 * self.usual
        stations = self.station_rows * (tile + self.length) / self.spacing
        area = (min(tile, self.length) + margin) * (self.width / 2 + margin)
        return self.points + stations * area / self.spacing**2 / shots

    @property
    def points(self) -> float:
        """How many surface points lie in one shot's aperture."""
        return (self.length + 2 * self.usual) * (self.width + 2 * self.usual) / self.spacing**2

    def cost(self, layout: Layout, samples: int, bins: int, shots: int) -> float:
        """Nanoseconds for each recorded sample in one term, on legs of so many `samples`."""
        products = self.points * self.stations * bins
        each_shot = _LEG_COST * samples * self.legs(shots) + _PRODUCT_COST * products
        return each_shot / (layout.channels * layout.samples)


def chosen_scope(
    prediction: Prediction, survey: Survey, predictor: Predictor, aperture: float | None
) -> Scope | None:
    """None for a prediction in 2D. It says so if `auto` takes 3D."""
    if prediction == "2d":
        return None
    if survey.conditions.source == "line" or not predictor.interval:
        if prediction == "auto":
            return None
        lacking = "lines of shots" if survey.conditions.source == "point" else "a point source"
        raise InputError(
            f"`prediction: 3d` needs {lacking}, which `survey.source: line`, `survey.earth: flat`, "
            "nodes and very short lines rule out.\nUse `prediction: auto`."
        )
    scope, layout = Scope.of(survey, predictor, aperture), survey.layout
    if prediction == "3d":
        return scope
    lines = [line for line in layout.lines if line not in predictor.flat]
    if layout.cables == 1 and not any(_beside(*pair, scope) for pair in permutations(lines, 2)):
        return None
    why = f"{layout.cables} cables" if layout.cables > 1 else "sail lines side by side"
    survey.notes.append(
        f"Multiples are predicted in 3D, since the survey has {why}. `prediction: 2d` is far "
        "cheaper, and right only without dip across the line."
    )
    return scope


def _beside(line: Line, other: Line, scope: Scope) -> bool:
    """Whether the middle of the `other` sail line is near enough to show the dip across `line`."""
    half = 0.5 * other.shots * other.shot_interval * np.exp(1j * other.heading)
    middle = (complex(*other.origin) + half - complex(*line.origin)) * np.exp(-1j * line.heading)
    overlaps = -abs(half) < middle.real < line.shots * line.shot_interval + abs(half)
    return other.gun == line.gun and overlaps and scope.spacing < abs(middle.imag) <= scope.farthest
