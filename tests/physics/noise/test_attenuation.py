from dataclasses import replace

import numpy as np
import pytest

from streamers import OFFSETS, line, noisy, shot
from upwave.modelling import RECORDED, with_interference, with_swell
from upwave.physics.core.frequency_axis import mean_period
from upwave.physics.core.gather import Block
from upwave.physics.noise.attenuation import estimate_noise, lifted_noise

norm = np.linalg.norm


@pytest.fixture(scope="module")
def clean():
    return line(RECORDED)


def noise_in(block):
    return estimate_noise(block, mean_period(block.traces, block.dt))


def left(spoilt, clean):
    """The share of the noise that stays, with any harm to the signal."""
    noise = spoilt.traces - clean.traces
    return norm(noise - noise_in(spoilt)) / norm(noise)


def with_spikes(block, size, seed):
    traces = block.traces.copy()
    traces.flat[np.random.default_rng(seed).integers(traces.size, size=20)] += 10 * size
    return block.with_traces(traces)


def with_diffractions(block):
    """Three scatterers, whose flanks are aliased along common offset."""
    traces = block.traces.copy()
    for place in ((-300, 0, 350), (100, 0, 420), (600, 0, 330)):
        path = norm(block.sources - place, axis=1)[:, None] + norm(block.receivers - place, axis=2)
        phase = (np.pi * 25 * (block.times - 0.06 - path[..., None] / 1500)) ** 2
        traces += 5 * block.traces.std() * (1 - 2 * phase) * np.exp(-phase)
    return block.with_traces(traces)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("spoil", "most"), [(with_swell, 0.05), (with_interference, 0.1), (with_spikes, 0.3)]
)
def test_each_kind_of_noise_goes(clean, spoil, most, seed):
    assert left(spoil(clean, 3 * clean.traces.std(), seed), clean) < most


@pytest.mark.parametrize(
    ("spoil", "missing", "most"),
    [(with_swell, [], 0.025), (with_swell, [4, 8], 0.055), (with_interference, [], 0.11)],
)
def test_crossing_events_under_the_noise_are_kept(clean, spoil, most, missing):
    whole, shots = with_diffractions(clean), np.delete(np.arange(len(clean)), missing)
    block = Block.of([whole.gather(shot) for shot in shots])
    assert left(spoil(block, 3 * block.traces.std(), 1), block) < most


def uneven_shots(block):
    gains = np.random.default_rng(0).uniform(0.7, 1.3, (len(block), 1, 1)).astype(np.float32)
    return block.with_traces(gains * block.traces)


def with_gaps(block):
    live = block.live.copy()
    live[4:6], live[:, 20] = False, False
    return replace(block, traces=block.traces * live[..., None], live=live)


@pytest.mark.parametrize("change", [with_diffractions, uneven_shots, with_gaps])
@pytest.mark.parametrize("shots", [1, 12])
def test_data_without_noise_change_by_under_one_percent(clean, change, shots):
    block = change(clean).shots(slice(shots))
    noise = noise_in(block)
    assert norm(noise) < 0.01 * norm(block.traces)
    assert not noise[~block.live].any()


def test_a_lone_shot_loses_its_swell(clean):
    lone = clean.shots(slice(1))
    assert left(with_swell(lone, 3 * lone.traces.std(), 0), lone) < 0.2


def test_a_lone_shot_loses_a_late_wave_train():
    lone = Block.of([noisy(shot(RECORDED, samples=900), 0.01)])
    since = lone.times - 2.2 - 0.8 * OFFSETS[:, None] / 1500
    train = lone.traces.std() * np.sin(2 * np.pi * 22 * since) * np.exp(-((since / 0.1) ** 2))
    assert left(lone.with_traces(lone.traces + train.astype(np.float32)), lone) < 0.3


def test_slow_waves_that_shake_the_whole_cable_go(clean):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(clean), 1, 1))
    tug = np.sin(2 * np.pi * 6 * (clean.times - OFFSETS[:, None] / 250) + phases)
    shaken = clean.with_traces((clean.traces + clean.traces.std() * tug).astype(np.float32))
    assert left(shaken, clean) < 0.25


@pytest.mark.parametrize("factor", [1 / 32, 4])
def test_no_scale_is_built_in(clean, factor):
    block = with_swell(with_interference(clean, clean.traces.std()), clean.traces.std())
    scaled = replace(
        block,
        dt=factor * block.dt,
        sources=factor * block.sources,
        receivers=factor * block.receivers,
    )
    assert norm(noise_in(scaled) - noise_in(block)) < 0.01 * norm(noise_in(block))


def test_the_need_for_the_step_shows(clean):
    assert lifted_noise(clean) < 0.02 < 0.2 < lifted_noise(with_swell(clean, clean.traces.std()))
