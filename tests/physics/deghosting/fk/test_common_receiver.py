import weakref
from dataclasses import replace

import numpy as np
import pytest

from streamers import OFFSETS, PEAK_TIME, error, modeller, noisy
from upwave.modelling import DEGHOSTED, RECEIVER_DEGHOSTED, points
from upwave.physics.core.gather import Block, Conditions, with_period
from upwave.physics.deghosting.fk.common_receiver import deghost_sources, deghosted_shots
from upwave.physics.deghosting.fk.shot_gather import deghost_source
from upwave.physics.interpolation.shot_regularisation import ShotAxis

OPTIONS = {"max_frequency": 100.0, "peak_time": PEAK_TIME}
EVEN = 25.0 * np.arange(-22, 10)
OWN = slice(-10, -6)


def line(x=EVEN, depth=6.0, offsets=OFFSETS, y=0.0, output_depth=None):
    """A noisy line with only its source ghost, and the exact answer for its `OWN` shots."""
    sources, receivers = points(x, 0, depth), points(x[:, None] - offsets, y, 9)
    recorded = noisy(modeller().block(sources, receivers, RECEIVER_DEGHOSTED), 0.01)
    lifted = sources if output_depth is None else points(x, 0, output_depth)
    return recorded, modeller().block(lifted[OWN], receivers[OWN], DEGHOSTED)


def jitter(size, shape=EVEN.shape):
    return np.random.default_rng(0).uniform(-size, size, shape)


@pytest.mark.parametrize(
    ("where", "limit"),
    [
        pytest.param({}, 1.5, id="two groups apart"),
        pytest.param({"x": 1.27 * EVEN}, 2, id="no whole ratio"),
        pytest.param({"x": 4 * EVEN[14:], "offsets": 125 + 25.0 * np.arange(40)}, 3.5, id="coarse"),
        pytest.param({"x": np.delete(EVEN + jitter(7), [9, 17, 18])}, 2.5, id="uneven and missing"),
        pytest.param({"depth": 6 + 0.5 * np.sin(EVEN / 90)}, 2, id="gun depth varies"),
        pytest.param({"offsets": OFFSETS + jitter(5, (32, 1))}, 2, id="near offset varies"),
        pytest.param({"offsets": -OFFSETS}, 5, id="cable ahead"),
        pytest.param({"y": 250 + 0.1 * OFFSETS}, 3, id="feathered outer cable"),
    ],
)
def test_the_source_ghost_goes_from_a_line_over_dips(where, limit):
    recorded, exact = line(**where)
    assert error(deghost_sources(recorded, OWN, **OPTIONS), exact) < limit


@pytest.mark.parametrize(("missing", "most"), [([9], 0.1), ([4, 19], 0.2), ([9, 10, 17], 0.35)])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_a_missing_shot_follows_the_dips_of_the_others(missing, most, unit):
    shots, axis = np.arange(24), ShotAxis(25.0 * np.delete(np.arange(24), missing), 60.0)
    turns = np.linspace(1.2, 1.4, 40)
    exact = np.exp(1j * np.outer(shots, turns)) + 0.5 * np.exp(-0.5j * np.outer(shots, turns))
    waves = np.zeros((axis.size, len(turns)), np.complex64)
    waves[: 24 - len(missing)] = np.delete(unit * exact, missing, axis=0)
    axis.forward(waves)
    assert abs(np.fft.ifft(waves, axis=0)[:24] / unit - exact).max() < most


def test_receiver_gathers_beat_the_flat_earth_on_dips():
    recorded, exact = line()
    flat = Block.of([deghost_source(gather, **OPTIONS) for gather in recorded.shots(OWN)])
    assert error(flat, exact) > 4 * error(deghost_sources(recorded, OWN, **OPTIONS), exact)


def test_output_depth_lifts_guns_of_any_depth_to_one():
    recorded, exact = line(depth=6 + 0.5 * np.sin(EVEN / 90), output_depth=3.0)
    result = deghost_sources(recorded, OWN, output_depth=3.0, **OPTIONS)
    assert (result.sources[:, 2] == 3).all()
    assert error(result, exact) < 2


def test_dead_shots_stay_dead_and_do_not_spread():
    recorded, exact = line()
    live = recorded.live.copy()
    live[[15, -9]] = live[18, 10:] = False
    recorded = replace(recorded, traces=recorded.traces * live[..., None], live=live)
    result = deghost_sources(recorded, OWN, **OPTIONS)
    assert not result.traces[1].any()
    assert error(result, exact) < 2


def test_a_wide_gap_splits_the_line_and_a_stray_shot_stands_alone():
    recorded = with_period(line(np.append(EVEN[:10], 600.0))[0])
    result = deghost_sources(recorded, **OPTIONS)
    alone = deghost_source(recorded.gather(10), **OPTIONS)
    np.testing.assert_array_equal(result.traces[10], alone.traces)
    others = deghost_sources(recorded.shots(slice(10)), **OPTIONS)
    np.testing.assert_array_equal(result.traces[:10], others.traces)


def test_diffractions_do_not_pass_for_noise():
    random, x = np.random.default_rng(2), 25.0 * np.arange(56)
    sources, receivers = points(x, 0, 6), points(x[:, None] - OFFSETS, 0, 9)
    omega = 2 * np.pi * np.fft.rfftfreq(512, 0.004)[1:150]
    pulse = omega**2 * np.exp(-((omega / (2 * np.pi * 20)) ** 2) - 0.07j * omega)

    def leg(ends, scatterer):
        distance = np.linalg.norm(ends - scatterer, axis=-1)[..., None]
        return np.exp(-1j * omega * distance / 1500) / np.sqrt(distance)

    spectra = np.zeros((2, *receivers.shape[:2], 257), complex)
    for scatterer in points(random.uniform(-200, 1400, 8), 0, random.uniform(300, 600, 8)):
        down, up = leg(sources, scatterer), pulse * leg(receivers, scatterer)
        spectra[0, ..., 1:150] += (down - leg(sources * [1, 1, -1], scatterer))[:, None] * up
        spectra[1, ..., 1:150] += down[:, None] * up
    ghosted, exact = np.fft.irfft(spectra)[..., :400].astype(np.float32)
    live = np.ones(receivers.shape[:2], bool)
    block = Block(ghosted, 0.004, sources, receivers, live, conditions=Conditions(source="line"))
    result = deghost_sources(noisy(block, 0.01), slice(32, 48), max_frequency=70.0).traces
    assert np.sum(result * exact[32:48]) > 0.87 * np.sum(exact[32:48] ** 2)


@pytest.mark.parametrize("group", [12.5, 25.0])
def test_a_streamed_line_holds_only_a_few_of_the_shots_it_has_read(group):
    offsets = 125 + group * np.arange(40)
    recorded = with_period(line(np.append(EVEN[:16], 600.0), offsets=offsets)[0])
    copies, held = [], []

    def read(shot):
        held.append(sum(copy() is not None for copy in copies))
        traces = recorded.traces[shot].copy()
        traces.flags.writeable = False
        copies.append(weakref.ref(traces))
        return recorded.gather(shot).with_traces(traces)

    blank = recorded.with_traces(recorded.traces[..., :0])
    streamed = Block.of(list(deghosted_shots(blank, slice(2, None), read, **OPTIONS)))
    whole = deghost_sources(recorded, slice(2, None), **OPTIONS)
    np.testing.assert_array_equal(streamed.traces, whole.traces)
    assert max(held) == 1


def test_shots_that_end_in_zeros_keep_them():
    recorded, _ = line(EVEN[:8])
    recorded.traces[3, :, 300:] = 0
    result = deghost_sources(recorded, **OPTIONS).traces
    assert result[:, :, 300:].any(axis=(1, 2)).tolist() == [shot != 3 for shot in range(8)]
    assert result[3, :, 299].any()
