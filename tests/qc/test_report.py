import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

import upwave
from upwave.cube.store.chunk_io import StoredArray
from upwave.engine.run_folder.clean import clean
from upwave.modelling.spec import Model
from upwave.qc.wavelets import wavelets_of
from upwave.segy.write_synthetic import write_model

NAME = "<img src=x onerror=alert(1)> & $line$.sgy"
MODEL = {
    "earth": {"layers": [{"depth": 150, "velocity": 1800, "density": 1800}]},
    "recording": {"samples": 200},
    "receivers": {"channels": 48, "near_offset": 50, "depth": 20},
}


def processed(folder, client, steps=(), held=None, spoil=None, output=None, **sections):
    model = Model.model_validate({**MODEL, **sections, "files": {NAME: held}})
    (path,) = write_model(model, str(folder))
    if spoil:
        with segyio.open(path, "r+", ignore_geometry=True) as file:
            file.trace = spoil(file.trace.raw[:])
    workflow = {
        "input": {"pressure": path},
        "survey": {"earth": "flat"},
        "steps": list(steps),
        "output": {"directory": str(folder / "run"), **(output or {})},
    }
    run = upwave.run(workflow, client)
    assert not [text for text in run.warnings if "report" in text]
    return run


def page_of(run):
    return Path(run.directory, "report.html").read_text()


def headings(run):
    return re.findall(r"<h[23]>\s*([^<]+?)\s*<", page_of(run))


@pytest.fixture(scope="module")
def line(tmp_path_factory, client):
    """Twelve shots, of which the eighth misfired, with headers that put the cable 1 m too deep."""

    def misfire(traces):
        traces[7 * 48 : 8 * 48] *= 0.5
        return traces

    steps = ["remove_direct_wave", "deghost_receiver", "deghost_source", "remove_multiples"]
    held = {"noise": 0.01, "dead": [20], "receiver_depth_error": 1}
    return processed(
        tmp_path_factory.mktemp("line"), client, steps, held, misfire, shots={"count": 12}
    )


def test_the_report_opens_offline_and_its_switches_work(line, page):
    faults, requests = [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: requests.append(request.url))
    address = Path(line.directory, "report.html").as_uri()
    page.goto(address)
    assert page.inner_text("h1") == NAME
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    viewer = page.locator("#step-2 .viewer").first
    titles, picture = viewer.locator("figcaption:visible"), viewer.locator("img:visible")
    assert titles.all_inner_texts() == ["Before", "After", "Difference"]
    viewer.get_by_role("button", name="Before").click()
    before, place = picture.get_attribute("src"), picture.bounding_box()
    viewer.get_by_role("button", name="After").click()
    assert titles.all_inner_texts() == ["After"]
    assert picture.get_attribute("src") != before
    assert picture.bounding_box() == place
    picture.locator("..").click()
    assert picture.get_attribute("src") == before
    assert "Time (s): 0.39" in page.inner_text("#cursor")
    page.select_option("#shot", label="Shot 1008 (stands out)")
    assert titles.all_inner_texts() == ["Before"]
    assert picture.get_attribute("src") != before

    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_the_report_tells_what_the_run_did_and_found(line):
    text = page_of(line)
    assert {"Wavelet", "remove_multiples", "Near offsets", "NMO stack"} <= set(headings(line))
    assert "Multiple model" in text
    assert "From the direct wave" in text
    assert "None was found" not in text
    assert all(stage.name in text for stage in line.timings)
    assert "12 dead" in text
    assert re.search(r"either side</a>:\s+1008\.", text)
    depths = {name: float(z) for z, name in re.findall(r"<b>([\d.]+) m</b>([^<]+)", text)}
    assert depths["Cable, headers"] == 21
    assert depths["Cable, from its notch"] == pytest.approx(20, abs=0.3)


def test_the_report_shows_what_is_left_after_cleaning(line, tmp_path):
    folder = str(shutil.copytree(line.directory, tmp_path / "run"))
    clean(folder)
    upwave.write_report(run := upwave.open_run(folder))
    assert "only the data that are left" in page_of(run)
    assert "Multiple model" in page_of(run)
    clean(folder, everything=True)
    upwave.write_report(run)
    assert "no data to show" in page_of(run)
    assert "Geometry" not in headings(run)


def test_a_run_that_deletes_as_it_goes_still_shows_before_and_after(tmp_path, client):
    steps, output = ["remove_direct_wave", "deghost_receiver"], {"intermediates": "delete"}
    run = processed(tmp_path, client, steps, output=output)
    assert "remove_direct_wave, deghost_receiver" in headings(run)
    assert ">Difference<" in page_of(run)


def test_a_wavelet_that_only_the_multiples_show_is_drawn_at_its_true_size(tmp_path, client):
    steps = ["deghost_receiver", "deghost_source", "remove_multiples"]
    sections = {
        "earth": {"planes": [{"depth": 240, "reflectivity": 0.35}]},
        "recording": {"samples": 400},
        "receivers": {"channels": 96, "near_offset": 50, "depth": 9},
    }
    run = processed(tmp_path, client, steps, {"direct_wave": False, "noise": 0.01}, **sections)
    assert run.wavelet is None
    assert "From the multiples" in page_of(run)
    (found,) = wavelets_of(run).values()
    true = Model.model_validate(sections).modeller().wavelet
    exact = np.interp(found.times, true.times, true.samples)
    assert np.linalg.norm(found.samples - exact) < 0.15 * np.linalg.norm(exact)


def test_the_adaptive_methods_delays_are_shown_in_milliseconds(tmp_path, client):
    steps = [{"deghost_receiver": {"method": "adaptive"}}]
    run = processed(tmp_path, client, steps, {"direct_wave": False, "noise": 0.01})
    least, greatest = re.search(r"(\d+)\s+<span.*\s+(\d+) ms\.", page_of(run)).groups()
    assert 8 < int(least) < int(greatest) < 35


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"receivers": {"kind": "fixed", "channels": 9, "cables": 9, "cable_spacing": 12.5}},
            "cable 9",
        ),
        (
            {
                "receivers": {"channels": 12, "cables": 3, "near_offset": 90, "feathering": 5},
                "shots": {"count": 6, "lines": 2, "guns": [-25, 25]},
            },
            "Grey rules",
        ),
        (
            {
                "receivers": {"kind": "nodes", "channels": 2, "interval": 200, "depth": "seabed"},
                "shots": {"count": 30, "first": -360},
            },
            "2 nodes",
        ),
        ({"recording": {"samples": 3, "start": -0.1}, "receivers": {"channels": 2}}, "3 samples"),
    ],
    ids=["areal", "3d", "nodes", "tiny"],
)
def test_every_acquisition_has_a_report_even_with_no_steps(tmp_path, client, sections, words):
    run = processed(tmp_path, client, held={"noise": 0.01}, **sections)
    assert words in page_of(run)
    assert {"Map", "Gathers", "Amplitude spectra"} <= set(headings(run))


def test_dead_shots_and_samples_that_are_not_numbers_leave_no_mark(tmp_path, client):
    def spoil(traces):
        traces[48:96], traces[100, 7], traces[0, 90] = 0, np.nan, np.inf
        return traces

    run = processed(tmp_path, client, ["deghost_receiver"], spoil=spoil, shots={"count": 3})
    assert "Shot 1002" not in page_of(run)
    assert not re.search(r"\b(nan|inf)\b", re.sub(r'src="data:[^"]+"', "", page_of(run)))


def test_a_report_reads_no_more_of_a_longer_survey(tmp_path, client, monkeypatch):
    take, counts = StoredArray.take, []

    def counted(self, items):
        counts[-1] += len(items) * self.url.endswith("pressure")
        return take(self, items)

    monkeypatch.setattr(StoredArray, "take", counted)
    small = {"recording": {"samples": 16}, "receivers": {"channels": 4, "near_offset": 10}}
    for shots in (448, 896):
        counts.append(0)
        processed(tmp_path / str(shots), client, shots={"count": shots}, **small)
    assert 0 < counts[1] <= counts[0]
