"""Tells apart guns that fire in turn, from the zigzag of their positions, given as x + iy."""

import numpy as np

from upwave.physics.core.arrays import Complex, Indices

MOST_GUNS = 6  # That fire in turn on one vessel.
CLOSEST_GUNS = 8.0  # m across the line. A smaller zigzag is the navigation's noise.
_WINDOW = 20  # Shots from which a heading is found: some turns of all the guns.
_STEP = 4  # Shots that share that heading.


def find_guns(sources: Complex) -> Indices:
    """The gun of each shot of a sail line, in the order of firing: from 1, port to starboard."""
    count = len(sources)
    steps = np.diff(sources)
    swerves = abs((steps[1:] * np.exp(-1j * np.angle(steps[:-1]))).imag)
    if count < 4 or np.quantile(swerves, 0.6) < 0.5 * CLOSEST_GUNS:
        return np.ones(count, int)
    firsts = np.clip(
        np.arange(0, count, _STEP) - (_WINDOW - _STEP) // 2, 0, max(0, count - _WINDOW)
    )
    headings = np.repeat([_heading(sources[at : at + _WINDOW]) for at in firsts], _STEP)[:count]
    sidesteps = (steps * np.conj(headings[1:])).imag
    if np.median(abs(sidesteps)) < CLOSEST_GUNS:
        return np.ones(count, int)
    separation = np.quantile(abs(sidesteps[abs(sidesteps) > CLOSEST_GUNS]), 0.25)
    guns = min(MOST_GUNS, 1 + round(np.quantile(abs(sidesteps), 0.9) / separation))

    labels, last, side = np.zeros(count, int), [sources[0]], [0.0]
    for at in range(1, count):
        aside = ((sources[at] - np.array(last)) * np.conj(headings[at])).imag
        gun = int(np.argmin(abs(aside)))
        if abs(aside[gun]) > 0.5 * separation and len(last) < guns:
            side.append(side[gun] + aside[gun])
            last.append(sources[at])
            gun = len(last) - 1
        labels[at], last[gun] = gun, sources[at]
    return np.argsort(np.argsort(-np.array(side)))[labels] + 1


def _heading(sources: Complex) -> complex:
    """The direction that most pairs of shots share: all pairs of one gun lie along the track."""
    earlier, later = np.triu_indices(len(sources), 1)
    near = later - earlier <= 2 * MOST_GUNS
    strides, lags = (sources[later] - sources[earlier])[near], (later - earlier)[near]
    turned = strides * np.exp(-1j * np.angle(strides))[:, None]
    parallel = abs(turned.imag) < 0.5 * CLOSEST_GUNS + 0.02 * turned.real
    return complex(np.exp(1j * np.angle(parallel[np.argmax(parallel @ lags)] @ strides)))
