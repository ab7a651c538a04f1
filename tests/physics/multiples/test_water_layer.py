"""Water that is shallower than the near offset."""

from functools import cache

import numpy as np
import pytest

import upwave
from multiple_scenes import DT, misfit, modeller, noisy, shot
from upwave.modelling import Dipping, Layer, Layered, Plane, airgun
from upwave.modelling.spec import Model
from upwave.physics.core.gather import Block
from upwave.physics.multiples.free_surface import remove_multiples
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import prediction_axis
from upwave.physics.multiples.prediction.seabed import water_times, wavelet_time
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


def test_a_run_says_what_water_it_found(tmp_path, client):
    names = "depth", "velocity", "density"
    model = {
        "earth": {"layers": [dict(zip(names, layer, strict=True)) for layer in layers(65)]},
        "source": {"signature": "airgun", "peak": 22},
        "recording": {"samples": 500},
        "shots": {"count": 2},
        "receivers": {"channels": 120, "near_offset": 300},
        "files": {"a.sgy": {"direct_wave": False, "source_ghost": False, "receiver_ghost": False}},
    }
    write_model(Model.model_validate(model), str(tmp_path))
    workflow = {
        "input": {"pressure": str(tmp_path / "a.sgy")},
        "steps": ["remove_multiples"],
        "output": {"directory": str(tmp_path / "run")},
        "qc": {"report": False},
    }
    done = upwave.run(workflow, client=client)
    assert "On 2 of 2 gathers the seabed's reflection lies in the near gap" in done.notes[-1]
    assert float(done.notes[-1].split()[-4]) == pytest.approx(65, abs=1.5)
    assert done.result.water_layer.values.all()
