from functools import cache

import numpy as np
import pytest

import upwave
from multiple_scenes import misfit, modeller, noisy, shot
from upwave.modelling import Layer, Layered, airgun
from upwave.modelling.spec import Model
from upwave.physics.multiples.free_surface import remove_multiples
from upwave.physics.multiples.water_layer import WaterLayer
from upwave.segy.write_synthetic import write_model

OFFSETS = 150 + 12.5 * np.arange(120)
SEABED = (1750 * 1900 - 1.5e6) / (1750 * 1900 + 1.5e6)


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


@pytest.mark.parametrize("depth", [65, 100])
def test_the_ringing_shows_the_depth_and_hardness_of_the_seabed(depth):
    layer = WaterLayer.found_in(shallow(depth)[0], 0.0)
    assert layer.depth == pytest.approx(depth, abs=1.5)
    assert layer.reflectivity == pytest.approx(SEABED, abs=0.08)


@pytest.mark.parametrize("depth", [65, 100])
def test_shallow_water_stops_ringing_without_a_wavelet(depth):
    data, primaries = shallow(depth)
    result, multiples = remove_multiples(data).traces, data.traces - primaries.traces
    deep = data.times * (data.times > 0.6 + OFFSETS[:, None] / 1000)
    assert misfit(result * deep, primaries.traces * deep, multiples * deep) < 0.35
    assert misfit(result, primaries.traces, multiples) < 1.01


@pytest.mark.parametrize("depth", [65, 100])
def test_neither_layers_nor_the_bubble_pass_for_the_water(depth):
    _, primaries = shallow(depth)
    assert misfit(remove_multiples(primaries).traces, primaries.traces) < 0.01


def test_noise_and_silence_hold_no_layer():
    data, _ = shallow(65)
    noise = np.random.default_rng(0).standard_normal(data.traces.shape)
    for traces in (noise, 0 * noise):
        assert WaterLayer.found_in(data.with_traces(traces), 0.0) is None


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
    assert done.facts["water_layer"][0] == pytest.approx(65, abs=1.5)
    assert "On 2 of 2 gathers the seabed's reflection lies in the near gap" in done.notes[-1]
    assert done.result.water_layer.values.all()
    assert not done.result.adapted.values.any()
