"""Water that is shallower than the near offset."""

from functools import cache

import numpy as np
import pytest
import segyio

import upwave
from multiple_scenes import DT, misfit, modeller, noisy, shot
from running import CHAIN
from upwave.modelling import Dipping, Layer, Layered, Plane, airgun, points
from upwave.modelling.spec import Model
from upwave.physics.core.gather import Block
from upwave.physics.deghosting.depth_check import contradicted_depths
from upwave.physics.multiples.free_surface import remove_multiples
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.physics.multiples.prediction.reverberations import Ringing, ringing_products
from upwave.physics.multiples.prediction.seabed import ringing_time, water_times, wavelet_time
from upwave.segy.write_synthetic import write_model

OFFSETS = 150 + 12.5 * np.arange(120)


def layers(depth):
    random = np.random.default_rng(0)
    below = np.append(0, np.cumsum(random.uniform(15, 110, 20)))
    speeds = 1750 + 0.5 * below + 70 * random.standard_normal(21) * (below > 0)
    densities = 1900 + 0.15 * below + 60 * random.standard_normal(21) * (below > 0)
    return np.column_stack([depth + below, speeds, densities]).tolist()


@cache
def shallow(depth):
    earth = Layered([Layer(*layer) for layer in layers(depth)])
    data, primaries = shot(modeller(earth, samples=500, signature=airgun(22, 0.11)), OFFSETS)
    return noisy(data, 0.003, primaries), noisy(primaries, 0.003)


@pytest.mark.parametrize("depth", [35, 65, 100])
def test_the_ringing_shows_the_depth_and_the_wavelets_time(depth):
    data, _ = shallow(depth)
    delay = wavelet_time(data, prediction_axis(500, DT, 0.0, 80.0), 0.0)
    (time,) = water_times(Block.of([data]), delay)
    assert delay == pytest.approx(1.5 / 22, abs=DT)
    assert (1500 * time + 15) / 2 == pytest.approx(depth, abs=1.5)


@pytest.mark.parametrize("guess", [-0.05, 0.12, 0.17, 0.4])
def test_a_guess_that_is_far_off_does_not_move_the_wavelets_time(guess):
    delay = wavelet_time(shallow(100)[0], prediction_axis(500, DT, 0.0, 80.0), guess)
    assert delay == pytest.approx(1.5 / 22, abs=DT)


@pytest.mark.parametrize("source", ["point", "line"])
@pytest.mark.parametrize("depth", [40, 80, 140, 180, 300])
def test_the_gap_is_filled_in_water_of_any_depth(source, depth):
    model = modeller(Dipping([Plane(depth, 0.35), Plane(depth + 330, 0.1)]), source)
    (data, _), (exact, _) = shot(model, OFFSETS[:48]), shot(model, [0.0, 12.5])
    axis = prediction_axis(350, DT, 0.0, 70.0)
    waves = FlatShot.of(data, axis, model.wavelet.peak_time)
    filled = axis.inverse(waves.transform.inverse(waves.data))[0]
    assert misfit(filled, exact.traces[0]) < 0.25


@pytest.mark.parametrize(("depth", "most"), [(35, 0.65), (65, 0.4), (100, 0.3)])
def test_shallow_water_stops_ringing_and_keeps_its_primaries_without_a_wavelet(depth, most):
    data, primaries = shallow(depth)
    result, multiples = remove_multiples(data).traces, data.traces - primaries.traces
    deep = data.times * (data.times > 0.6 + OFFSETS[:, None] / 1000)
    assert misfit(result * deep, primaries.traces * deep, multiples * deep) < most
    kept = np.sum(result * primaries.traces * deep**2) / np.sum((primaries.traces * deep) ** 2)
    assert kept > 0.85
    assert misfit(result, primaries.traces, multiples) < 1.01


@pytest.mark.parametrize("depth", [65, 100])
def test_neither_layers_nor_the_bubble_pass_for_the_water(depth):
    _, primaries = shallow(depth)
    assert misfit(remove_multiples(primaries).traces, primaries.traces) < 0.01


def test_a_wavelet_that_fits_fairly_guides_the_fit_though_a_filter_takes_more():
    data, primaries = shallow(65)
    wavelet = modeller(Dipping([Plane(65, 0.3)]), signature=airgun(22, 0.11)).wavelet
    alone, guided = (remove_multiples(data, wavelet=one).traces for one in (None, wavelet))
    assert misfit(guided, primaries.traces) < 0.9 * misfit(alone, primaries.traces)


def test_a_trial_series_never_rings_whatever_the_wavelet():
    sample = FlatShot.of(shallow(65)[0], prediction_axis(500, DT, 0.0, 80.0), 1.5 / 22).sample()
    resonant = 1 / (np.linalg.eigvals(sample.bounce)[:, 0] + 1e-30)
    assert np.linalg.norm(sample.result(resonant)) < 5 * np.linalg.norm(sample.result(0 * resonant))


def test_the_ringing_alone_shows_the_seabed_and_predicts_the_later_reverberations():
    data, primaries = shallow(65)
    axis, seabed = prediction_axis(500, DT, 0.0, 80.0), (2 * 65 - 15) / 1500
    waves, silent = (FlatShot.of(one, axis, 1.5 / 22) for one in (data, primaries))
    assert Ringing.fitted([ringing_products(silent, seabed)], 0.0) is None
    ringing = Ringing.fitted([ringing_products(waves, seabed)], 0.0)
    assert ringing.reflectivity == pytest.approx(0.38, abs=0.08)
    deep = data.times * (data.times > 0.7 + OFFSETS[:, None] / 1000)
    result, multiples = (
        data.traces - ringing.multiples(waves, seabed),
        data.traces - primaries.traces,
    )
    assert misfit(result * deep, primaries.traces * deep, multiples * deep) < 0.6


def test_the_ringing_shows_the_depth_under_a_mute():
    data, _ = shallow(65)
    muted = data.with_traces(data.traces * (data.times > 0.35 + OFFSETS[:, None] / 1500))
    assert (1500 * ringing_time(muted, 1.5 / 22, 0.4) + 15) / 2 == pytest.approx(65, abs=2)


@pytest.mark.parametrize("sounding", [5, 63, 90, 213])
def test_a_wrong_depth_in_the_headers_does_not_outweigh_the_data(sounding):
    (time,) = water_times(Block.of([shallow(65)[0]]), 1.5 / 22, np.array([sounding]))
    assert (1500 * time + 15) / 2 == pytest.approx(65, abs=1.5)


def test_the_headers_depth_decides_where_the_data_cannot():
    data, _ = shallow(35)
    noise = np.random.default_rng(0).standard_normal(data.traces.shape)
    muted = data.with_traces(noise * (data.times > 0.17))
    (time,) = water_times(Block.of([muted]), 1.5 / 22, np.array([35.0]))
    assert (1500 * time + 15) / 2 == pytest.approx(35, rel=0.1)


def model_of(depth, near, held, channels=120):
    names = "depth", "velocity", "density"
    return Model.model_validate(
        {
            "earth": {"layers": [dict(zip(names, layer, strict=True)) for layer in layers(depth)]},
            "source": {"signature": "airgun", "peak": 22},
            "recording": {"samples": 500},
            "shots": {"count": 2},
            "receivers": {"channels": channels, "near_offset": near},
            "files": {"a.sgy": held},
        }
    )


def run(folder, client, steps):
    workflow = {
        "input": {"pressure": str(folder / "a.sgy")},
        "steps": steps,
        "output": {"directory": str(folder / "run")},
        "qc": {"report": False},
    }
    return upwave.run(workflow, client=client)


def test_a_clipped_record_loses_its_direct_wave_and_its_reverberations(tmp_path, client):
    write_model(model_of(65, 200, {"noise": 0.001}, channels=40), str(tmp_path))
    with segyio.open(tmp_path / "a.sgy", "r+", ignore_geometry=True) as file:
        raw = file.trace.raw[:]
        limit = abs(raw[:12, 250:]).max()
        file.trace = raw.clip(-limit, limit)
    done = run(tmp_path, client, CHAIN)
    assert "it is clipped" in done.warnings[0]
    assert not done["remove_direct_wave"].pressure.values[:, 0, 33:60].any()
    assert "Only the water layer's reverberations" in done.warnings[1]
    before, after = (done[step].pressure.values[:, :24, 250:450] for step in CHAIN[-2:])
    assert np.diff(after).std() < 0.9 * np.diff(before).std()


def test_its_ringing_is_not_taken_for_the_ghost_of_a_wrong_depth():
    earth = Layered([Layer(*layer) for layer in layers(40)])
    model = modeller(earth, samples=375, signature=airgun(22))
    raw = noisy(model.gather((0, 0, 6), points(-OFFSETS[:48], 0, 9)), 0.002)
    assert not contradicted_depths([raw], ["receiver", "source"])


def test_a_run_says_what_water_it_found(tmp_path, client):
    held = {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}
    write_model(model_of(65, 300, held), str(tmp_path))
    done = run(tmp_path, client, ["remove_multiples"])
    assert "On 2 of 2 gathers the seabed's reflection lies in the near gap" in done.notes[-1]
    assert float(done.notes[-1].split()[-4]) == pytest.approx(65, abs=1.5)
    assert done.result.water_layer.values.all()
