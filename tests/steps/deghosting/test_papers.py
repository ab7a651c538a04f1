"""Each paper's finding, from its workflow."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio
from scipy import fft

import upwave
from upwave.modelling import SCATTERED, Dipping, Modeller, Plane, ricker
from upwave.physics.core.gather import Conditions, Gather
from upwave.physics.green.dual_sensor import SENSORS, deghost_dual_sensor

WORKFLOWS = Path(__file__).parents[3] / "workflows"
DT = 0.004


class Experiment:
    def __init__(self, name, folder, client, overrides):
        workflow = shutil.copy(WORKFLOWS / f"{name}.yaml", folder)
        self.run = upwave.run(workflow, client, overrides={"qc.report": False, **overrides})
        self.files = folder / "runs" / name

    def read(self, name):
        with segyio.open(self.files / f"{name}.sgy", ignore_geometry=True) as file:
            self.near = abs(file.attributes(segyio.TraceField.offset)[:]) <= 1200
            return file.trace.raw[:]

    def scored(self, traces, answer):
        """The misfit and the answer, out to 1200 m and without the last 0.2 s."""
        traces = self.read("result") if traces is None else traces
        exact = self.read(answer)
        window = np.s_[self.near & traces.any(axis=1), : -round(0.2 / DT)]
        return (traces - exact)[window], exact[window]

    def error(self, traces=None, answer="exact"):
        misfit, exact = self.scored(traces, answer)
        return 100 * np.linalg.norm(misfit) / np.linalg.norm(exact)

    def peak_error(self, traces=None, answer="exact"):
        """On the worst trace, in percent of that trace's own peak."""
        misfit, exact = self.scored(traces, answer)
        return 100 * np.max(abs(misfit).max(axis=1) / abs(exact).max(axis=1))

    def after(self, step):
        return self.run[step].pressure.values[0]


@pytest.fixture
def experiment(tmp_path, client):
    return lambda name, **overrides: Experiment(name, tmp_path, client, overrides)


def test_the_dissertation_chain_is_exact_to_one_percent(experiment):
    done = experiment("dissertation")
    assert done.peak_error(done.after("deghost_source"), "deghosted") < 1
    assert done.peak_error() < 1


def test_arrays_leave_a_tenth_in_error_until_they_are_compensated(experiment):
    unknown = {"survey.group_length": None, "survey.group_elements": None}
    assert 8 < experiment("dissertation-array", **unknown).peak_error() < 15
    assert experiment("dissertation-array").peak_error() < 1


def test_a_cable_depth_that_is_a_tenth_wrong_changes_amplitudes_and_does_not_ring(experiment):
    done = experiment("dissertation-wrong-depth")
    assert done.peak_error() < 15
    assert done.error() < 15
    misfit, exact = done.scored(None, "exact")
    loud = abs(exact) > 0.01 * abs(exact).max(axis=1, keepdims=True)
    quiet = ~np.any([np.roll(loud, lag, axis=1) for lag in range(-10, 11)], axis=0)
    assert quiet.mean() > 0.4
    assert abs(misfit[quiet]).max() < 0.005 * abs(exact).max()


def with_finite_difference(done, upper, lower):
    over, under = done.read("over"), done.read("under")
    x = 6.25 * (np.arange(len(over)) - len(over) // 2)
    receivers = np.c_[x, 0 * x, np.full(len(x), upper)]
    omega = 2 * np.pi * np.maximum(fft.rfftfreq(over.shape[1], DT), 0.1)
    vz = fft.irfft(fft.rfft((under - over) / (lower - upper)) / (-1j * omega * 1000))
    pair = (
        Gather(traces, DT, [0, 0, 5], receivers, conditions=Conditions(source="line"))
        for traces in (over, vz)
    )
    return deghost_dual_sensor(*pair).traces


def test_a_finite_difference_fails_between_cables_far_apart_and_two_depths_do_not(experiment):
    close, apart = experiment("over-under-2m"), experiment("over-under-10m")
    assert close.error() < 0.5
    assert apart.error() < 0.5
    assert close.error(with_finite_difference(close, 9, 11)) < 15
    assert apart.error(with_finite_difference(apart, 11, 21)) > 30


@pytest.mark.parametrize("cable", ["level", "curved"])
def test_a_point_source_needs_ring_integrals(experiment, cable):
    done = experiment(f"point-source-{cable}")
    assert "ring integrals" in " ".join(done.run.notes)
    assert done.error() < 0.5

    # The operators are compared on the reflections alone, where the line's has its best chance.
    before = done.run.gather("input")
    model = Modeller(Dipping([Plane(150, 0.35)]), ricker(25), 250, DT)
    pair = [model.gather(before.source, before.receivers, SCATTERED, kind) for kind in SENSORS]
    as_line = [replace(gather, conditions=Conditions(source="line")) for gather in pair]
    rings, line = (
        done.error(deghost_dual_sensor(*gathers, output_depth=32, flat_earth=True).traces)
        for gathers in (pair, as_line)
    )
    assert line > max(1, 5 * rings)


def test_the_ocean_bottom_is_taken_through_to_its_primaries(experiment):
    done = experiment("ocean-bottom")
    assert done.error(done.after("deghost_receiver"), "upgoing") < 0.5
    assert done.error(done.after("deghost_source")) > 20
    assert done.error() < 1


def test_a_reversed_and_weak_vz_is_calibrated_in_noise(experiment):
    done = experiment("dual-sensor")
    assert done.run.facts["vz_gain"] == pytest.approx(-0.7, rel=0.02)
    assert any("reversed" in note for note in done.run.notes)
    assert done.error() < 2
