"""Depths in the headers are checked against the ghosts in the traces."""

import numpy as np
import pytest

from field_files import inventory, towed, write
from upwave.cube.depth_check import SIDES, doubts_of_depths
from upwave.cube.gathers import Depths
from upwave.physics.core.gather import Conditions


def recorded(survey):
    """A direct wave and three reflections, each with the ghosts of the survey's own depths."""
    frequencies = np.fft.rfftfreq(survey.samples.shape[1], 0.004)
    offsets, spectra = abs(survey.receiver - survey.source), 0
    for image, size in ((0, 0.5), (900, 0.4), (1370, -0.2), (2110, 0.3)):
        for up, down in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            path = np.hypot(
                offsets, image - up * survey.source_depth - down * survey.receiver_depth
            )
            sign = up * down * (1 if image else -1)
            spectra += (size * sign / path)[:, None] * np.exp(
                -2j * np.pi * np.outer(path / 1500, frequencies)
            )
    wavelet = frequencies**2 * np.exp(-((frequencies / 40) ** 2) - 0.4j * frequencies)
    traces = np.fft.irfft(spectra * wavelet)
    noise = np.random.default_rng(0).normal(0, 0.003 * traces.std(), traces.shape)
    return survey.but(samples=traces + noise)


SURVEY = towed(7, 32, samples=500).but(receiver_depth=12.0)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("factor", [0.3048, 3.28, 10])
def test_a_depth_that_the_data_deny_gives_way_to_the_neighbours(tmp_path, side, factor):
    survey = recorded(SURVEY)
    true = getattr(survey, f"{side}_depth")[0]
    getattr(survey, f"{side}_depth")[np.isin(survey.record, (103, 104))] *= factor
    found = inventory(write(tmp_path / "a", survey, depth_scalar=-1000))
    assert found.depths[side] == pytest.approx((true, true), abs=1e-3)
    assert "in shots 103-104" in found.doubts[0]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_shot_that_was_truly_towed_otherwise_keeps_its_depth(tmp_path, side, factor):
    survey = SURVEY[:]
    depths = getattr(survey, f"{side}_depth")
    depths[survey.record == 103] *= factor
    found = inventory(write(tmp_path / "a", recorded(survey)))
    assert (found.depths[side], found.doubts) == ((depths.min(), depths.max()), [])


@pytest.mark.parametrize(
    ("given", "side"),
    [
        (Depths(), None),
        (Depths(receiver=12.8), None),
        (Depths(receiver=12 / 0.3048), "cable"),
        (Depths(receiver=12 * 0.3048), "cable"),
        (Depths(source=6 / 0.3048), "source"),
        (Depths(source=60), "source"),
        (Depths(source=0.6), "source"),
    ],
)
def test_a_depth_that_is_out_by_a_factor_in_every_shot_is_named(tmp_path, given, side):
    found = inventory(write(tmp_path / "a", recorded(SURVEY)))
    doubts = doubts_of_depths(found, SIDES, Conditions(), given)
    assert [doubt.split(" the ")[1].split()[0] for doubt in doubts] == [side] * bool(side)
