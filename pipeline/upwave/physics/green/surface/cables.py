"""Finds the cables among a gather's receivers, and lays each row of traces on even cells."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.interpolation.kriging import interpolation_matrix, resampling
from upwave.physics.transforms.hankel import real_product

# Terms of the f-x filter that fills a gap: so many dips at once.
_ORDER = 5
# Traces on either side of a gap to which that filter is fitted.
_WINDOW = 14
# Wavelengths by which headers may have rounded a position: to the metre, for air guns.
_ROUNDING = 0.02


def cables_of(receivers: Real) -> list[Indices]:
    """The traces of each cable, all in one direction along it, in order across the spread."""
    points = receivers[:, 0] + 1j * receivers[:, 1]
    if len(points) < 3:
        return [np.arange(len(points))]
    cables = _runs(points, np.arange(len(points)))
    if np.median([len(cable) for cable in cables]) < 4:
        cables = _runs(points, _in_rows(points))
    longest = max(cables, key=len)
    turned = points * np.conj(points[longest[-1]] - points[longest[0]])
    cables = [c if turned[c[-1]].real >= turned[c[0]].real else c[::-1] for c in cables]
    return sorted(cables, key=lambda cable: turned[cable].imag.mean())


def _runs(points: Complex, order: Indices) -> list[Indices]:
    """Cut the traces wherever the next step leaves the direction of the cables."""
    steps = np.diff(points[order])
    turned = steps**2 / np.maximum(abs(steps) ** 2, 1e-12)
    turned = steps * np.exp(-0.5j * np.angle(turned.sum()))
    usual = np.median(abs(steps))
    forward = np.sign(turned.real)
    local = np.sign(ndimage.uniform_filter1d(forward, 5, mode="nearest"))
    aside = abs(turned.imag) > np.maximum(1.2 * abs(turned.real), 0.3 * usual)
    back = (forward != local) & (abs(steps) > 0.5 * usual)
    # On a ragged patch the next cable may start further on, and only a little to the side.
    aside |= (abs(steps) > 1.3 * usual) & (abs(np.angle(_bend(steps))) > 0.3)
    edges = [0, *(np.flatnonzero(aside | back) + 1), len(order)]
    return [order[first:stop] for first, stop in pairwise(edges)]


def _bend(steps: Complex) -> Complex:
    """Each step turned back by the direction of the one before, either way along it."""
    return np.sqrt((steps * np.conj(np.r_[steps[1], steps[:-1]])) ** 2)


def _in_rows(points: Complex) -> Indices:
    """An order that follows straight rows, for traces that came in no useful order."""
    apart = points - points[np.argmin(abs(points - points.mean()))]
    apart = apart[abs(apart) > 1e-6]
    if not apart.size:
        return np.arange(len(points))
    step = apart[np.argmin(abs(apart))]
    in_line = apart[abs((apart / step).imag) < 0.3]
    turned = points / abs(step) * np.exp(-0.5j * np.angle((in_line**2).sum()))
    across = np.argsort(turned.imag, kind="stable")
    row = np.empty(len(points), int)
    row[across] = np.r_[0, np.cumsum(np.diff(turned.imag[across]) > 0.5)]
    return np.lexsort((turned.real, row))


def distances_along(points: Real) -> Real:
    """The horizontal length of cable from its first trace to each."""
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1))]


def usual_step(positions: Real) -> float:
    """The interval of rising positions, which may be rounded and have gaps."""
    steps = np.diff(positions)
    steps = steps[steps > 1e-6]
    if not steps.size:
        return 1.0
    usual = np.quantile(steps, 0.4, method="lower")
    return float(steps[abs(steps - usual) <= 0.35 * usual].mean())


@dataclass(frozen=True, eq=False)
class GridRow:
    """Traces at rising `places`, which are counted in cells and are whole if the row is even."""

    places: Real
    even: bool

    @classmethod
    def at(cls, positions: Real, origin: float, spacing: float, wavelength: float) -> Self:
        places = (positions - origin) / spacing
        whole = np.rint(places)
        rounding = min(_ROUNDING * wavelength / spacing, 0.15)
        near = abs(places - whole).max() <= rounding and np.diff(whole).all()
        return cls(whole if near else places, bool(near))

    def cells(self, spectra: Complex, live: Mask, predict: bool = True) -> tuple[int, Complex]:
        """The first live cell, and [cell, frequency] from there to the last, with no gaps.

        Gaps are interpolated, and with `predict` then refined, which costs more.
        """
        known, spectra = (
            (self.places, spectra) if live.all() else (self.places[live], spectra[live])
        )
        cells = np.arange(round(known[0]), round(known[-1]) + 1)
        if not self.even:
            return int(cells[0]), real_product(resampling(known, cells), spectra)
        if len(cells) == len(known):
            return int(cells[0]), spectra
        gaps = ~np.isin(cells, known)
        values = np.empty((len(cells), spectra.shape[1]), np.complex64)
        values[~gaps] = spectra
        values[gaps] = real_product(interpolation_matrix(known, cells[gaps], 1.0), spectra)
        if predict:
            _predict_gaps(values, gaps)
        return int(cells[0]), values

    def sample(self, values: Complex) -> Complex:
        """[trace, ...] from values on the cells 0, 1, ..."""
        if self.even:
            first, last = self.places[[0, -1]].astype(int)
            gapless = last - first + 1 == len(self.places)
            return values[first : last + 1] if gapless else values[self.places.astype(int)]
        first, matrix = self._sampling
        near = values[first : first + matrix.shape[1]]
        sampled = real_product(matrix[:, : len(near)], near.reshape(len(near), -1))
        return sampled.reshape(-1, *values.shape[1:])

    @cached_property
    def _sampling(self) -> tuple[int, Real]:
        cells = np.arange(max(0, int(self.places[0]) - 8), int(self.places[-1]) + 10)
        return int(cells[0]), resampling(cells, self.places)


def _predict_gaps(values: Complex, gaps: Mask) -> None:
    """Refine the first guess in `values[gaps]` by f-x prediction, which survives aliasing.

    Each cluster of gaps takes the values that a local prediction filter finds least surprising.
    """
    missing = np.flatnonzero(gaps)
    for cluster in np.split(missing, np.flatnonzero(np.diff(missing) > _ORDER) + 1):
        for part in np.array_split(cluster, -(-len(cluster) // 8)):
            window = slice(max(0, part[0] - _WINDOW), part[-1] + _WINDOW + 1)
            if (~gaps[window]).sum() > 2 * _ORDER:
                near = values[window].T.astype(complex)
                for trust in (0.03, 1.0):
                    _predict_window(near, gaps[window], part - window.start, trust)
                values[part] = near[:, part - window.start].T


def _predict_window(near: Complex, gaps: Mask, wanted: Indices, trust: float) -> None:
    """One round on `near[frequency, cell]`. `trust` weighs the equations that hold a guess."""
    lags = np.arange(near.shape[1] - _ORDER)[:, None] + np.arange(_ORDER + 1)
    runs = near[:, lags] * np.where(gaps[lags].any(axis=1), trust, 1)[:, None]
    moments = runs.conj().transpose(0, 2, 1) @ runs
    moments += moments[:, ::-1, ::-1].conj()
    level = np.trace(moments, axis1=1, axis2=2).real[:, None, None] + 1e-300
    system = moments[:, 1:, 1:] / level + 1e-7 * np.eye(_ORDER)
    tail = np.linalg.solve(system, -moments[:, 1:, :1] / level)[..., 0]
    first = max(0, wanted[0] - _ORDER)
    near, wanted = near[:, first : wanted[-1] + _ORDER + 1], wanted - first
    lags = lags[: near.shape[1] - _ORDER]
    both = np.zeros((len(near), 2, len(lags), near.shape[1]), complex)
    taps = np.c_[np.ones(len(near)), tail][:, None]
    both[:, 0, lags[:, :1], lags] = taps
    both[:, 1, lags[:, :1], lags] = taps[..., ::-1].conj()
    errors = both.reshape(len(near), -1, near.shape[1])
    adjoint = errors[..., wanted].conj().transpose(0, 2, 1)
    normal = adjoint @ errors[..., wanted] + 1e-4 * np.eye(len(wanted))
    near[:, wanted] -= np.linalg.solve(normal, adjoint @ (errors @ near[..., None]))[..., 0]
