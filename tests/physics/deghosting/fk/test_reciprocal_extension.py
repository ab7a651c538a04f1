from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from multiple_scenes import misfit, modeller
from upwave.modelling import PRIMARIES, Dipping, Plane, points
from upwave.physics.core.gather import with_period
from upwave.physics.deghosting.fk.reciprocal_extension import Reciprocals

SHOTS = np.arange(-200, 601, 25.0)
CABLE = 106 + 12.5 * np.arange(48)
MODEL = modeller(Dipping([Plane(480, 0.3, slope_x=0.15), Plane(800, 0.2, slope_x=-0.1)]), "line")


def lenders(block):
    reads = [partial(block.gather, shot) for shot in range(len(block))]
    return Reciprocals.of(block.sources[:, 0], reads, block.gather(0), MODEL.wavelet.peak_time)


@pytest.mark.parametrize("way", [1, -1])
def test_borrowed_traces_are_those_past_the_gun_until_the_line_ends(way):
    x = np.sort(way * SHOTS)
    where = points(x, 0, 6), points(x[:, None] - way * CABLE, 0, 6)
    found = lenders(with_period(MODEL.block(*where, PRIMARIES)))
    wanted, blank = found.wanted, np.zeros((len(found.wanted), 350), np.float32)
    exact = MODEL.gather((0, 0, 6), points(way * wanted, 0, 6), PRIMARIES).traces
    borrowed = found.mended(int(np.argmin(abs(x))), blank, wanted, blank + 1)
    assert misfit(borrowed[6:], exact[6:]) < 0.1
    assert not found.mended(int(np.argmax(way * x)), blank, wanted, blank + 1)[14:].any()


def test_a_split_spread_borrows_nothing():
    where = points(SHOTS[:2], 0, 6), points(SHOTS[:2, None] - CABLE, 0, 6)
    block = MODEL.block(*where, PRIMARIES)
    assert lenders(replace(block, receivers=block.receivers + np.array([400, 0, 0]))) is None
