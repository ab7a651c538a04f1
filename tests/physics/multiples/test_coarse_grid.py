"""Long waves are predicted on fewer stations, with the same result."""

from functools import partial

import numpy as np
import pytest
from scipy.special import hankel2

from upwave.physics.core.gather import Block, Conditions
from upwave.physics.interpolation.kriging import low_pass_weights
from upwave.physics.multiples.prediction import coarse_grid
from upwave.physics.multiples.prediction.iss_2d import Stretch
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, prediction_axis


@pytest.mark.parametrize("frequency", [8, 25, 45, 65])
@pytest.mark.parametrize("terms", [1, "all"])
def test_a_dipping_seabed_has_the_multiples_of_the_fine_grid(monkeypatch, frequency, terms):
    monkeypatch.setattr(coarse_grid, "_FEWEST_STATIONS", 32)
    x, dip = 25.0 * np.arange(120), np.radians(4)
    sources = np.c_[x, 0 * x, 0 * x]
    receivers = sources[:, None] + np.outer(100 + 12.5 * np.arange(96), [-1, 0, 0])
    block = Block(np.zeros((120, 96, 0), "f4"), 0.002, sources, receivers, np.ones((120, 96), bool))
    axis = prediction_axis(1500, 0.002, 0.0, 120.0)
    grid = OffsetGrid.fitting(axis, Conditions(source="line"), 12.5, 1287.5, flat=False)
    bins = slice(first := int(axis.frequencies.searchsorted(frequency)), first + 1)
    # Each source's image in the seabed.
    twice = 2 * (250 * np.cos(dip) + x * np.sin(dip))[:, None]
    paths = np.hypot(grid.offsets + twice * np.sin(dip), twice * np.cos(dip))
    waves = -0.3j * np.pi * hankel2(0, axis.omega[first] * paths / 1500) * grid.coverage(block)
    spectra, seabed = waves[..., None].astype(np.complex64), twice[:, 0] / 1500

    def multiples(on):
        stretch = Stretch(block, slice(80, 96), on, seabed=seabed, depths=0.0, interval=25.0)
        series = partial(stretch.multiples, bins=bins, inverse=np.ones(1), terms=terms)
        found = coarse_grid.through_grid(series, spectra, block, grid, on)
        return found[:, (grid.offsets <= -100) & (grid.offsets >= -1287.5)]

    coarse = coarse_grid.coarsened(grid, bins, 25.0)
    assert coarse.spacing > 1.3 * grid.spacing
    fine = multiples(grid)
    error = np.linalg.norm(multiples(coarse) - fine) / np.linalg.norm(fine)
    assert error < 0.01


@pytest.mark.parametrize("step", [0.23, 0.6, 1.0])
def test_the_low_pass_keeps_long_waves_and_drops_those_that_would_alias(step):
    known, wanted = np.arange(0, 100, step), np.arange(20.3, 80)
    index, weights = low_pass_weights(known, wanted)
    for share, kept in ((0.1, 1), (0.8, 1), (1.3, 0)):
        if kept or step < 1:
            found = np.sum(np.cos(np.pi * share * known)[index] * weights, axis=1)
            expected = kept * np.cos(np.pi * share * wanted)
            np.testing.assert_allclose(found, expected, atol=0.01 if kept else 0.1)
