"""The shots of a line as a regular axis: missing and uneven shots, the ends, and its FFT."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.gather import Block
from upwave.physics.core.tapers import fading
from upwave.physics.interpolation.fx_prediction import predicted

# Shots that a line needs for a wavenumber along it to mean anything.
FEWEST_SHOTS = 6
# Shot intervals. A wider gap cannot be interpolated, and splits the line.
_WIDEST_GAP = 6.5
# Wavelengths of shots that make up a wave leaving the source at a low angle.
_EXTENSION = 35.0
# Columns that fit the processor's cache.
_COLUMNS = 1000
# Shots on either side of a missing one, whose spectrum shows its dips.
_DIP_REACH = 7
# How often each missing shot is estimated anew.
_FILL_ROUNDS = 4


def runs_of(block: Block) -> list[Indices]:
    """The live shots, split where a gap is too wide to bridge or the cable swings round.

    A shot that has lost half of its traces is a run by itself.
    """
    counts = block.live.sum(axis=1)
    fit = np.flatnonzero(counts > 0.5 * counts.max())
    poor = np.setdiff1d(np.flatnonzero(counts), fit)
    steps = np.diff(block.sources[fit, 0])
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    ahead = block.receivers[fit, -1, 0] > block.receivers[fit, 0, 0]
    breaks = np.flatnonzero((steps > _WIDEST_GAP * usual) | (ahead[1:] != ahead[:-1])) + 1
    return [*np.split(fit, breaks), *poor[:, None]]


def extension_for(interval: float, wavelength: float) -> int:
    """How many shots are predicted beyond the ends of a line."""
    return int(np.clip(_EXTENSION * wavelength / interval + 0.3, 16, 96))


@dataclass(frozen=True, eq=False)
class ShotAxis:
    """The transform between shots at rising `positions` and the wavenumbers of an endless line."""

    positions: Real
    wavelength: float

    @cached_property
    def count(self) -> int:
        """The shots of the regular line from the first position to the last."""
        steps = np.diff(self.positions)
        usual = np.quantile(steps[steps > 0], 0.5, method="lower")
        usual = steps[abs(steps - usual) < 0.4 * usual].mean()
        return max(round(steps.sum() / usual) + 1, len(self.positions))

    @property
    def interval(self) -> float:
        return float(np.ptp(self.positions) / (self.count - 1))

    @property
    def size(self) -> int:
        return fft.next_fast_len(self.count + extension_for(self.interval, self.wavelength))

    @cached_property
    def missing(self) -> Indices:
        """The shots of the regular line that lie in a gap."""
        places = (self.positions - self.positions[0]) / self.interval
        return np.flatnonzero(abs(np.arange(self.count)[:, None] - places).min(axis=1) > 0.75)

    @cached_property
    def regridding(self) -> tuple[Real, Real] | None:
        """Matrices to the smoothest regular line that gives the shots back, and from it."""
        places = (self.positions - self.positions[0]) / self.interval
        nodes = np.arange(self.count)
        if len(places) == len(nodes) and abs(places - nodes).max() < 0.02:
            return None
        cross, among = (1 + 1 / (1 + ((x[:, None] - nodes) / 2) ** 2) for x in (places, nodes))
        back = np.linalg.solve(among, cross.T).T
        onto = np.linalg.solve(cross @ back.T + 1e-4 * np.eye(len(places)), cross).T
        return onto.astype(np.float32), back.astype(np.float32)

    def forward(self, waves: Complex) -> None:
        """Transform `waves[size, ...]` in place. The shots are in its first rows."""
        count, reach = self.count, self.size - self.count
        taper = fading(reach)
        for part in _strips(waves):
            if self.regridding:
                onto, back = self.regridding
                shots, pairs = (
                    part[: len(self.positions)].copy().view(np.float32),
                    part[:count].view(np.float32),
                )
                pairs[:] = onto @ shots
                if self.missing.size:
                    fill_along_dips(part[:count], self.missing)
                    # Shots that lie between the places draw on the filled ones too.
                    pairs += onto @ (shots - back @ pairs)
            line = part[:count]
            after = predicted(line[-8:], reach, order=2, taper=taper)
            before = predicted(line[7::-1], reach, order=2, taper=taper)
            np.add(after, before[::-1], out=part[count:])
            transform_in_place(part)

    def inverse(self, waves: Complex) -> None:
        for part in _strips(waves):
            transform_in_place(part, inverse=True)
            if self.regridding:
                shots = self.regridding[1] @ part[: self.count].view(np.float32)
                part[: len(shots)] = shots.view(np.complex64)


def with_missing(positions: Real, interval: float) -> tuple[Real, Indices]:
    """Rising `positions` with those of the shots that short gaps lack, and the indices of those."""
    steps = np.rint(np.diff(positions) / interval)
    known = np.append(0, np.cumsum(np.where(steps < _WIDEST_GAP, steps, 1).clip(1)))
    every = np.arange(int(known[-1]) + 1)
    return np.interp(every, known, positions), np.setdiff1d(every, known)


def fill_along_dips(line: Complex, missing: Indices) -> None:
    """Give the `missing` shots the values that add least to the weak wavenumbers around them.

    `line[shot, column]` holds a first estimate, which stays where the line's end is too near.
    """
    inside = np.minimum(missing, len(line) - 1 - missing) > _DIP_REACH // 2
    for shot in np.tile(missing[inside], _FILL_ROUNDS):
        lags = np.arange(max(-_DIP_REACH, -shot), min(_DIP_REACH + 1, len(line) - shot))
        # The shot itself is at lag 0, so it adds the same to every wavenumber.
        waves = np.exp(-2j * np.pi * np.outer(fft.fftfreq(len(lags)), lags))
        waves *= np.cos(np.pi / 2 * lags / (_DIP_REACH + 1))
        spectra = waves.astype(np.complex64) @ line[shot + lags]
        sizes = abs(spectra)
        power = abs(ndimage.uniform_filter1d((sizes / (sizes.max() or 1)) ** 2, 11))
        weights = 1 / (power + 0.01 * power.mean(axis=0) + 1e-30)
        line[shot] -= np.sum(weights * spectra, axis=0) / weights.sum(axis=0)


def transform_in_place(values: Complex, inverse: bool = False) -> None:
    """The FFT along the first axis."""
    result = (fft.ifft if inverse else fft.fft)(values, axis=0, overwrite_x=True)
    if not np.may_share_memory(result, values):
        values[:] = result


def _strips(waves: Complex) -> list[Complex]:
    """Views [shot, column] that are narrow enough to stay in the cache."""
    flat = waves.reshape(len(waves), -1)
    return [flat[:, first : first + _COLUMNS] for first in range(0, flat.shape[1], _COLUMNS)]
