"""A survey with every length and time multiplied by one factor gives the same samples."""

from dataclasses import replace

import numpy as np
import pytest

import upwave
from streamers import OFFSETS, PEAK_TIME, modeller, noisy, shot
from upwave.modelling import PRIMARIES, RECORDED, SCATTERED, Dipping, Plane, airgun, points
from upwave.modelling.spec import Model
from upwave.segy.write_synthetic import write_model

FACTORS = (1 / 32, 4)
STEPS = [
    "attenuate_noise",
    "match_shots",
    "bandpass",
    "remove_direct_wave",
    "deghost_receiver",
    "deghost_source",
    "remove_multiples",
    "designature",
]


def survey(folder, factor, seabed, shots=16, channels=24, bed=0.1, **held):
    """Its lengths are whole centimetres at every factor, as the headers hold them."""
    planes = [(seabed, 0.35), (seabed + 150, bed)]
    model = {
        "earth": {"planes": [{"depth": z * factor, "reflectivity": r} for z, r in planes]},
        "source": {"signature": "airgun", "peak": 24 / factor, "bubble_period": 0.1 * factor},
        "recording": {"samples": 260, "dt": 0.004 * factor},
        "shots": {"count": shots, "interval": 12.8 * factor, "depth": 6.4 * factor},
        "receivers": {
            "channels": channels,
            "interval": 12.8 * factor,
            "depth": 9.6 * factor,
            "near_offset": 64 * factor,
        },
        "files": {
            "in.sgy": {"noise": 0.01, **held},
        },
        "wavelet": "wavelet.txt",
    }
    write_model(Model.model_validate(model), str(folder))
    return folder / "in.sgy"


def run(client, path, steps, **survey):
    output = {"directory": str(path.with_suffix(""))}
    workflow = {"input": {"pressure": str(path)}, "steps": steps, "qc": {"report": False}}
    return upwave.run({**workflow, "survey": survey, "output": output}, client)


def difference(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize(("seabed", "factor"), [(70, 1 / 32), (280, 4)])
def test_every_step_of_a_run_gives_the_same_samples(client, tmp_path, seabed, factor):
    usual, scaled = (run(client, survey(tmp_path / str(x), x, seabed), STEPS) for x in (1, factor))
    for step in STEPS:
        # A point source's waves fall off as one over the distance.
        assert (
            difference(factor * scaled[step].pressure.values, usual[step].pressure.values) < 0.01
        ), step


@pytest.mark.parametrize(
    ("step", "options", "taken", "made"),
    [
        ("remove_multiples", {"prediction": "3d"}, "multiples", "share_3d"),
        ("remove_internal_multiples", {}, "internal_prediction", "internal_prediction"),
    ],
)
def test_the_dearer_predictions_take_the_same_samples(client, tmp_path, step, options, taken, made):
    held = dict.fromkeys(("direct_wave", "source_ghost", "receiver_ghost"), False)
    held |= {"multiples": step == "remove_multiples", "noise": 0.002}
    results = []
    for factor in FACTORS:
        path = survey(tmp_path / str(factor), factor, 200, bed=0.4, **held)
        done = run(client, path, [{step: options}], wavelet=str(path.with_name("wavelet.txt")))[
            step
        ]
        assert done[made].values.any()
        results.append(factor * done[taken].values)
    assert difference(*results) < 0.01


def stretched(gather, factor):
    return replace(
        gather,
        dt=factor * gather.dt,
        source=factor * gather.source,
        receivers=factor * gather.receivers,
    )


def test_a_lone_shot_loses_the_same_internal_multiples():
    earth = Dipping([Plane(220, 0.35), Plane(370, 0.4), Plane(490, -0.35)])
    model = modeller(earth, samples=280, signature=airgun(18))
    data, wavelet = model.gather((0, 0, 6), points(-OFFSETS[:48], 0, 9), PRIMARIES), model.wavelet
    taken = []
    for factor in FACTORS:
        scaled = upwave.Wavelet(factor * wavelet.samples, factor * data.dt, factor * wavelet.start)
        result = upwave.remove_internal_multiples(stretched(data, factor), wavelet=scaled)
        taken.append(data.traces - result.traces)
    assert difference(*taken) < 0.01


METHODS = {
    "sparse": lambda k, p, *_: upwave.deghost_sparse(p, peak_time=k * PEAK_TIME),
    "adaptive": lambda k, p, *_: upwave.deghost_adaptive(p, sigma=240 / k),
    "dual sensor": lambda k, p, vz, _: upwave.deghost_dual_sensor(p, vz, pressure_below=10 / k),
    "rings": lambda k, p, vz, _: upwave.deghost_dual_sensor(p, vz, flat_earth=True),
    "integral": lambda k, p, vz, _: upwave.deghost_dual_sensor(p, vz, integral=True),
    "over/under": lambda k, p, _, under: upwave.deghost_over_under(p, under),
    "ocean bottom": lambda k, p, *_: upwave.deghost_ocean_bottom(p, None),
    "prediction": lambda k, p, *_: upwave.predict_wavefield(p, 4 * k),
}


@pytest.fixture(scope="module")
def sensors():
    where = {"x": -125 - 12.5 * np.arange(32), "samples": 200}
    places = ({"depth": 18.0}, {"depth": 18.0, "sensor": "vz"}, {"depth": 22.0})
    return [noisy(shot(SCATTERED, **where, **place), 0.01) for place in places]


@pytest.mark.parametrize("method", METHODS)
def test_every_other_method_gives_the_same_samples(sensors, method):
    usual, *others = (
        METHODS[method](factor, *(stretched(gather, factor) for gather in sensors)).traces
        for factor in (1, *FACTORS)
    )
    assert max(difference(traces, usual) for traces in others) < 0.01


@pytest.mark.parametrize("factor", FACTORS)
def test_depths_and_mutes_scale_too(sensors, factor):
    found = upwave.estimate_depth(stretched(sensors[0], factor))
    assert found == pytest.approx(18 * factor, rel=0.03)
    raw = shot(RECORDED)
    muted = upwave.mute_direct_wave(stretched(raw, factor)).traces
    assert difference(muted, upwave.mute_direct_wave(raw).traces) < 0.01


def test_a_short_cable_behind_an_unsteady_sparker_is_deghosted(client, tmp_path):
    path = survey(tmp_path, 1 / 32, 400, channels=8, unsteady=0.2)
    done = run(client, path, ["match_shots", *STEPS[3:6]])
    raw, matched, result = (
        done[step].pressure.values for step in ("input", "match_shots", "deghost_source")
    )
    # The earth is flat, so the shots should be alike.
    scatter = [
        np.median([difference(one, np.median(shots, axis=0)) for one in shots])
        for shots in (raw, matched, result)
    ]
    assert scatter[0] > 0.2
    assert scatter[1] < 0.02
    assert scatter[2] < 0.1
