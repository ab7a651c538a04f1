"""What the report holds. test_page.py tries it in a browser."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest

import upwave
from reports import MODEL, array, data_of, headings, page_of, processed, scenes
from upwave.cube.store.chunk_io import StoredArray
from upwave.modelling.spec import Model
from upwave.physics.noise.trace_editing import Fault
from upwave.qc import report
from upwave.qc.survey_plots import FAULT_COLOURS
from upwave.qc.text import with_table
from upwave.qc.wavelets import wavelets_of

SMALL = {"recording": {"samples": 16}, "receivers": {"channels": 4, "near_offset": 10}}


def scaling(factor):
    class Scale(upwave.Step):
        name = "scale"

        def plan(self, survey):
            def apply(batch):
                return batch.each(lambda shot: shot.with_traces(factor * shot.traces))

            return [upwave.ShotPass(name="scale", apply=apply)]

    return Scale


def test_a_run_that_deletes_as_it_goes_still_shows_before_and_after(tmp_path, client):
    steps, settings = ["remove_direct_wave", "deghost_receiver"], {"output.intermediates": "delete"}
    run = processed(tmp_path, client, steps, settings=settings)
    assert "remove_direct_wave, deghost_receiver" in headings(run)
    assert ">Difference<" in page_of(run)


def test_a_step_that_changes_the_units_is_shown_at_the_inputs_level(tmp_path, client):
    run = processed(tmp_path, client, [scaling(1e6)])
    assert ">After × 1e-06<" in page_of(run)
    assert ">Difference<" not in page_of(run)


def test_a_wavelet_that_only_the_multiples_show_is_drawn_at_its_true_size(tmp_path, client):
    steps = ["deghost_receiver", "deghost_source", "remove_multiples"]
    sections = {
        "earth": {"planes": [{"depth": 240, "reflectivity": 0.35}]},
        "recording": {"samples": 400},
        "receivers": {"channels": 96, "near_offset": 50, "depth": 9},
    }
    run = processed(tmp_path, client, steps, {"direct_wave": False, "noise": 0.01}, **sections)
    assert run.wavelet is None
    assert scenes(run, "Wavelet")[0]["curves"][0]["label"] == "From the multiples"
    (found,) = wavelets_of(run).values()
    true = Model.model_validate(sections).modeller().wavelet
    exact = np.interp(found.times, true.times, true.samples)
    assert np.linalg.norm(found.samples - exact) < 0.15 * np.linalg.norm(exact)


def test_the_adaptive_methods_delays_are_shown_in_milliseconds(tmp_path, client):
    steps = [{"deghost_receiver": {"method": "adaptive"}}]
    run = processed(tmp_path, client, steps, {"direct_wave": False, "noise": 0.01})
    (scene,) = scenes(run, "Receiver ghost delay")
    assert scene["unit"] == "ms"
    assert 8 < scene["limits"][0] < scene["limits"][1] < 35


@pytest.mark.parametrize(
    ("depth", "error", "doubt"),
    [
        (20, 0, None),
        (20, 5, r"cable at (19\.\d|20\.\d) m, and the run used 25"),
        (3, 0, "unconfirmed"),
    ],
)
def test_a_depth_that_the_notch_does_not_confirm_is_a_warning(
    tmp_path, client, depth, error, doubt
):
    held = {"direct_wave": False, "noise": 0.01, "receiver_depth_error": error}
    cable = MODEL["receivers"] | {"depth": depth}
    run = processed(tmp_path, client, ["deghost_receiver"], held, receivers=cable)
    # No wavelet is known here, so its delay is not either.
    water = re.search(r"two-way time is ([\d.]+) s", scenes(run, "Gathers")[0]["note"])
    assert float(water[1]) == pytest.approx(0.2, abs=0.01)
    assert re.search(doubt or "Finished with no warnings", page_of(run))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"receivers": {"kind": "fixed", "channels": 9, "cables": 9, "cable_spacing": 12.5}},
            "9 cables",
        ),
        ({"recording": {"samples": 3, "start": -0.1}, "receivers": {"channels": 2}}, "3 samples"),
        ({"recording": {"samples": 3}, "shots": {"count": 3}}, "3 shots"),
    ],
    ids=["areal", "tiny", "short"],
)
def test_every_acquisition_has_a_report_even_with_no_steps(tmp_path, client, sections, words):
    run = processed(tmp_path, client, held={"noise": 0.01}, **sections)
    assert words in page_of(run)
    assert {"Map", "Gathers", "Amplitude spectra"} <= set(headings(run))


def test_a_longer_survey_is_read_no_more_and_its_map_has_no_false_gaps(
    tmp_path, client, monkeypatch
):
    take, counts = StoredArray.take, []

    def counted(self, items, *flags):
        counts[-1] += len(items) * self.url.endswith("pressure")
        return take(self, items, *flags)

    monkeypatch.setattr(StoredArray, "take", counted)
    monkeypatch.setattr("upwave.qc.midpoint_sections._STACKED_SAMPLES", 16_000)
    for shots, chosen in ((400, "1001-1400"), (810, "1001-1300, 1311-1810")):
        counts.append(0)
        settings = {"input.shots": chosen}
        run = processed(
            tmp_path / str(shots), client, settings=settings, shots={"count": shots}, **SMALL
        )
    assert 0 < counts[1] <= 1.01 * counts[0]
    (line,) = (curve for curve in scenes(run, "Map")[0]["curves"] if curve["label"] == "Shots")
    x = array(run, line["x"])[:-1]
    (gap,) = np.flatnonzero(np.isnan(x))
    assert line["style"] == "line"
    assert x[[0, gap - 1, gap + 1, -1]] - x[0] == pytest.approx(25 * np.array([0, 299, 310, 809]))


def test_the_page_keeps_every_sample_if_it_can_and_its_size_if_not(tmp_path, client, monkeypatch):
    run = processed(tmp_path, client, held={"noise": 0.01}, shots={"count": 40})
    (key,) = scenes(run, "Gathers")[2]["images"]
    image, gather = data_of(run)["images"][key], run.gather("input", 1021)
    codes = np.frombuffer(base64.b64decode(image["codes"]), "u1").reshape(200, 48).T
    decoded = image["knee"] * np.sinh(image["span"] * (codes / 127 - 1))
    exact = gather.traces * np.maximum(gather.times, gather.dt)
    assert (abs(decoded - exact) < 0.04 * np.hypot(exact, image["knee"])).all()
    monkeypatch.setattr(report, "PAGE_BYTES", 600_000)
    assert 500_000 < Path(upwave.write_report(run, shots="1001-1020")).stat().st_size < 600_000


def test_each_verdict_of_the_screening_has_a_shade_of_its_own():
    assert len(set(FAULT_COLOURS.values())) == len(Fault)


@pytest.mark.parametrize(
    ("text", "heads"),
    [("  line 1: 5 m, 2°", []), ("  Line  Offset\n  line 1  5 m  2°", ["Line", "Offset"])],
)
def test_the_indented_lines_of_a_note_are_a_table(text, heads):
    words, table = with_table(f"Each:\n{text}")
    assert (words, list(table.headings), table.rows) == ("Each:", heads, [["line 1", "5 m", "2°"]])
