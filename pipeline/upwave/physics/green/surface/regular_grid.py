"""The even, padded grid on which a cable or a patch is transformed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Indices, Mask, Real, rounded
from upwave.physics.core.tapers import fading
from upwave.physics.green.surface.cables import GridRow, distances_along, usual_step
from upwave.physics.interpolation.fx_prediction import predicted

# Wavelengths that a cable is continued past each end, so that the end does not diffract.
_CABLE_REACH = 12.5
# The same for a patch, where the padding costs more.
_PATCH_REACH = 6.25
# Wavelengths for which a cable keeps its slope past its ends, before it levels off.
_LEVELLING = 1.5
# Wavelengths over which depths are smoothed, since headers round them.
_SMOOTHING = 0.3


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """Cells [across, along], `spacing` apart; one cable has a single row of them.

    Each cable is unrolled into a straight row. `members` are its traces, and `across` places the
    rows. The cells beyond the traces are filled by f-x prediction, and fade to nothing.
    """

    shape: tuple[int, int]
    spacing: tuple[float, float]
    members: tuple[Indices, ...]
    rows: tuple[GridRow, ...]
    across: GridRow
    reach: float
    wavelength: float

    @classmethod
    def of_cables(
        cls, receivers: Real, cables: list[Indices], wavelength: float, room: float = 0.0
    ) -> Self:
        chord = np.sum([receivers[c[-1], :2] - receivers[c[0], :2] for c in cables], axis=0)
        points = (receivers[:, 0] + 1j * receivers[:, 1]) * np.exp(-1j * np.arctan2(*chord[::-1]))
        along = [points[cable[0]].real + distances_along(receivers[cable]) for cable in cables]
        across = np.array([points[cable].imag.mean() for cable in cables])
        return cls.of_rows(cables, along, across, wavelength, room, long=len(cables) == 1)

    @classmethod
    def of_rows(
        cls,
        members: list[Indices],
        along: list[Real],
        across: Real,
        wavelength: float,
        room: float,
        long: bool,
    ) -> Self:
        """Rows at the rising positions `across`, with their traces at the rising `along`.

        A wave may run `room` metres further past one end before it comes back in at the other.
        `long` rows are cables, whose ends are worth more care than a patch can afford.
        """
        reach = wavelength * (_CABLE_REACH if long else _PATCH_REACH)
        origin, step, width = _cells(along, reach, room, 2.0 if long else 0.5)
        rows = tuple(GridRow.at(positions, origin, step, wavelength) for positions in along)
        if len(members) == 1:
            # A lone cable stands for a strip of unit width.
            lone = GridRow(np.zeros(1), True)
            return cls((1, width), (1.0, step), tuple(members), rows, lone, reach, wavelength)
        start, apart, height = _cells([across], reach, room, 1.0 if long else 0.5)
        placed = GridRow.at(across, start, apart, wavelength)
        return cls((height, width), (apart, step), tuple(members), rows, placed, reach, wavelength)

    @property
    def is_patch(self) -> bool:
        return self.shape[0] > 1

    @property
    def wavenumbers(self) -> tuple[Real, Real]:
        """Across and along, shaped to broadcast over [across, along, frequency]."""
        across, along = (
            2 * np.pi * fft.fftfreq(size, rounded(step, 16))
            for size, step in zip(self.shape, self.spacing, strict=True)
        )
        return across[:, None, None], along[None, :, None]

    def fill(self, spectra: Complex, live: Mask) -> Complex:
        """[trace, frequency] as [across, along, frequency]."""
        grid = np.zeros((len(self.rows), self.shape[1], spectra.shape[1]), np.complex64)
        counts = np.array([live[traces].sum() for traces in self.members])
        useful = counts > 0.25 * counts.max()
        for index in np.flatnonzero(useful):
            traces = self.members[index]
            whole = len(traces) == len(live) and (np.diff(traces) == 1).all()
            known = self.rows[index].cells(spectra if whole else spectra[traces], live[traces])
            _continue(grid[index], *known, self._reach(1))
        if not self.is_patch:
            return grid
        cells = np.zeros((self.shape[0], grid[0].size), np.complex64)
        if useful.any():
            _continue(
                cells,
                *self.across.cells(grid.reshape(len(grid), -1), useful, predict=False),
                self._reach(0),
            )
        return cells.reshape(*self.shape, -1)

    def _reach(self, dimension: int) -> int:
        return padding(self.reach, self.spacing[dimension])

    def sample(self, grid: Complex) -> Complex:
        """[across, along, frequency] at the traces."""
        if not self.is_patch and (np.diff(self.members[0]) == 1).all():
            return self.rows[0].sample(grid[0])
        spectra = np.empty((sum(map(len, self.members)), grid.shape[2]), np.complex64)
        for traces, row, cells in zip(
            self.members, self.rows, self.across.sample(grid), strict=True
        ):
            spectra[traces] = row.sample(cells)
        return spectra

    def surface(self, depths: Real) -> Real:
        """A smooth surface [across, along] through the traces' depths."""
        apart, step = np.divide(self.spacing, self.wavelength)
        rows = np.array(
            [
                smooth_profile(row.places, depths[traces], self.shape[1], step)
                for traces, row in zip(self.members, self.rows, strict=True)
            ]
        )
        if not self.is_patch:
            return rows
        places, size = self.across.places, self.shape[0]
        return np.array([smooth_profile(places, column, size, apart) for column in rows.T]).T


def smooth_profile(places: Real, depths: Real, size: int, spacing: float) -> Real:
    """Depths on `size` cells, `spacing` wavelengths apart, without the steps of rounded headers."""
    cells = np.arange(size)
    profile = np.interp(cells, places, depths)
    if len(places) < 2 or not np.ptp(depths):
        return profile
    span = min(max(2, round(_SMOOTHING / spacing)), len(places) - 1)
    fade = _LEVELLING / spacing
    for end, inner, beyond in ((0, span, cells < places[0]), (-1, -1 - span, cells > places[-1])):
        slope = (depths[end] - depths[inner]) / ((places[end] - places[inner]) or 1.0)
        profile[beyond] += slope * fade * np.tanh((cells[beyond] - places[end]) / fade)
    # Smoothing the remainder back in keeps the curvature.
    smooth = ndimage.gaussian_filter1d(profile, _SMOOTHING / spacing, mode="nearest")
    return smooth + ndimage.gaussian_filter1d(profile - smooth, _SMOOTHING / spacing)


def faded(spectra: Complex, count: int) -> Complex:
    """The `count` cells that follow `spectra[cell, frequency]`, tapered to nothing."""
    return predicted(spectra[-40:], count, taper=fading(count))


def padding(reach: float, spacing: float) -> int:
    """The cells to add at each end of a row."""
    return int(np.clip(reach / spacing, 16, 256))


def _cells(rows: list[Real], reach: float, room: float, most: float) -> tuple[float, float, int]:
    """The origin, interval and number of the cells that hold these rows and their padding.

    The `room` takes at `most` that share of the rows' own cells.
    """
    longest = max(rows, key=len)
    step = usual_step(longest)
    counted = np.r_[0, np.cumsum(np.rint(np.diff(longest) / step))]
    origin = longest[0]
    if counted[-1]:
        fitted = np.polyfit(counted, longest, 1)
        if abs(np.polyval(fitted, counted) - longest).max() < 0.5 * step:
            step, origin = fitted
    first = round((min(row[0] for row in rows) - origin) / step)
    count = round((max(row[-1] for row in rows) - origin) / step) - first + 1
    spare = int(min(room / step, most * count))
    size = fft.next_fast_len(count + 2 * padding(reach, step) + spare)
    return float(origin + (first - (size - count) // 2) * step), float(step), size


def _continue(row: Complex, first: int, known: Complex, reach: int) -> None:
    stop = first + len(known)
    before, after = min(first, 2 * reach), min(len(row) - stop, 2 * reach)
    row[first:stop] = known
    row[stop : stop + after] = faded(known, after)
    row[first - before : first] = faded(known[::-1], before)[::-1]
