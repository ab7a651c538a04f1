"""The report in a real browser, on five kinds of run and at three widths."""

import re
import shutil
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import upwave
from reports import NAME, array, processed, scenes
from running import CHAIN, command
from upwave.engine.run_folder.clean import clean

WIDTHS = (390, 940, 1280)
RUNS = ("line", "survey", "nodes", "spoilt", "cleaned")
# Each panel's pixels in brief, and its grey levels' spread over part of its height.
PRINTS = """root => [...root.querySelectorAll('figure:not([hidden]) canvas')].map(canvas =>
    new Uint32Array(canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height)
    .data.buffer).reduce((sum, word) => (31 * sum + word) % 1000003, 0))"""
CONTRAST = """(canvas, [top, bottom]) => {
    const { data } = canvas.getContext('2d').getImageData(
        0, top * canvas.height, canvas.width, (bottom - top) * canvas.height);
    const reds = data.filter((_, n) => n % 4 === 0);
    return reds.reduce((sum, grey) => sum + Math.abs(grey - 127.5), 0) / reds.length}"""
LAYOUT_FAULTS = """() => {
    const faults = [], width = document.documentElement.clientWidth;
    if (document.documentElement.scrollWidth > width) faults.push('the page is too wide');
    for (const each of document.querySelectorAll('button, select, input, table, nav a')) {
        const { left, right } = each.getBoundingClientRect();
        const cut = left < 0 || right > width || each.scrollWidth > each.clientWidth + 1;
        if (cut) faults.push(each.outerHTML);
    }
    for (const frames of document.querySelectorAll('.frames')) {
        const heights = [...frames.querySelectorAll('.plot, .y-axis')]
            .map(each => each.getBoundingClientRect()).map(box => [box.top, box.bottom].join());
        if (new Set(heights).size > 1) faults.push(frames.ariaLabel);
    }
    return faults}"""
# What the page would draw in its quiet moments, but only for one viewer.
CATCH_UP = """async root => {
    await new Promise(requestAnimationFrame);
    drawWaiting([...waiting].filter(viewer => viewer.root === root))}"""


@pytest.fixture(scope="module")
def line(tmp_path_factory, client):
    """Twelve shots, of which the eighth misfired, with headers that put the cable 1 m too deep."""

    def misfire(traces):
        traces[7 * 48 : 8 * 48] *= 0.5
        return traces

    held, folder = {"noise": 0.002, "receiver_depth_error": 1}, tmp_path_factory.mktemp("line")
    settings = {"survey.wavelet": str(folder / "gun.txt"), "output.stack": str(folder / "s.sgy")}
    return processed(
        folder, client, CHAIN, held, misfire, settings, shots={"count": 12}, wavelet="gun.txt"
    )


@pytest.fixture(scope="module")
def survey(tmp_path_factory, client):
    """Four lines and five cables, after a step that has much to show and changes nothing."""

    class Idle(upwave.Step):
        name = "idle"
        panels: ClassVar = {"across": "Across the <lines>"}
        tables: ClassVar = {"gains": "cable, gain"}

        def plan(self, survey):
            survey.notes.append("Each cable:\n  Cable  Offset (m)\n  1  50\n  2  0")
            across = {"records": {"Near": np.eye(9), "Far": -np.eye(9)}, "positions": np.arange(9)}
            across |= {"label": "y (m)", "dt": 0.004, "start": 0.0}
            facts = {"across": across, "gains": np.array([[1, 0.5], [2, 0.25]])}
            return [
                upwave.Measure(name="look", probe=id, decide=lambda *_: upwave.Findings(facts)),
                upwave.ShotPass(name="idle", apply=lambda batch: batch),
            ]

    sections = {
        "earth": {"planes": [{"depth": 150, "reflectivity": 0.3, "slope_x": 0.1, "slope_y": 0.1}]},
        "recording": {"samples": 120},
        "receivers": {"channels": 10, "cables": 5, "near_offset": 90},
        "shots": {"count": 8, "lines": 2, "guns": [-25, 25]},
    }
    folder, settings = tmp_path_factory.mktemp("survey"), {"qc.velocity": 1500}
    return processed(folder, client, [Idle], {"noise": 0.01}, settings=settings, **sections)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory, client):
    receivers = {"kind": "nodes", "channels": 2, "interval": 200, "depth": "seabed"}
    folder, shots = tmp_path_factory.mktemp("nodes"), {"count": 30, "first": -360}
    return processed(
        folder, client, ["bandpass"], {"noise": 0.01}, receivers=receivers, shots=shots
    )


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory, client):
    def spoil(traces):
        traces[48:96], traces[100, 7], traces[0, 90] = 0, np.nan, np.inf
        return traces

    folder, held = tmp_path_factory.mktemp("spoilt"), {"noise": 0.01, "dead": [20]}
    return processed(folder, client, ["deghost_receiver"], held, spoil, shots={"count": 4})


@pytest.fixture(scope="module")
def cleaned(line, tmp_path_factory):
    folder = str(shutil.copytree(line.directory, tmp_path_factory.mktemp("cleaned") / "run"))
    clean(folder)
    upwave.write_report(run := upwave.open_run(folder))
    return run


@pytest.fixture
def visit(page):
    """Opens a report, and checks afterwards that it raised no error and asked for nothing."""
    faults = []
    page.on("console", lambda said: said.type != "error" or faults.append(said.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda asked: re.match("data:|file:", asked.url) or faults.append(asked.url))

    def opened(run, width=1280, whole=False):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(Path(run.directory, "report.html").as_uri())
        if not whole:
            page.evaluate("drawTheRest = () => {}; undefined")
        return page

    yield opened
    assert not faults


def viewer_of(page, heading="Gathers"):
    viewer = page.locator(".viewer", has=page.get_by_role("heading", name=heading, exact=True)).last
    viewer.locator(".frames").scroll_into_view_if_needed()
    return viewer


def prints(viewer):
    viewer.evaluate(CATCH_UP)
    return viewer.evaluate(PRINTS)


def ticks(viewer):
    """Down, and across each panel."""
    viewer.evaluate(CATCH_UP)
    read = "all => all.map(axis => [...axis.querySelectorAll('span')].map(t => +t.textContent))"
    return viewer.locator(".y-axis, .x-axis").evaluate_all(read)


def drag(page, box, start, end):
    for (x, y), action in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=2)
        action()


@pytest.mark.parametrize("name", RUNS)
def test_every_page_fits_zooms_and_keeps_its_place_at_every_width(name, request, visit):
    page = visit(request.getfixturevalue(name))
    assert not re.search(r"\b(nan|inf|undefined)\b", page.inner_text("main").replace("NaN", ""))
    for width in (*WIDTHS, 640, 1024):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(LAYOUT_FAULTS) == []
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 800})
        page.locator("nav a").last.click()
        bar = page.locator("#controls").bounding_box()
        assert 0 < page.locator("h2").last.bounding_box()["y"] - bar["y"] - bar["height"] < 60
        viewer = viewer_of(page)
        frames, whole = viewer.locator(".frames"), ticks(viewer)
        frames.press("+")
        assert np.ptp(ticks(viewer)[0]) < np.ptp(whole[0])
        frames.press("0")
        assert ticks(viewer) == whole
        subject, shown, box = (
            viewer.locator(".subject").inner_text(),
            prints(viewer),
            frames.bounding_box(),
        )
        frames.press("n")
        assert viewer.locator(".subject").inner_text() != subject
        assert prints(viewer) != shown
        assert frames.bounding_box() == pytest.approx(box, abs=1)
        assert frames.evaluate("frames => frames === document.activeElement")


def test_the_first_screen_gives_the_verdict(line, visit):
    page = visit(line, 390, whole=True)
    page.wait_for_selector("body[aria-busy=false]", timeout=120_000)
    assert all(page.locator("main").evaluate(PRINTS))
    assert f"run {NAME}, {line.started:%Y-%m-%d}" in page.inner_text("h1")
    assert re.match(r"Finished with \d warning", page.inner_text("#verdict"))
    assert page.locator("#verdict h2").bounding_box()["y"] < 400
    assert re.search(r"either side.*: 1008\. The run treated", page.inner_text("#warnings"))
    assert f"numpy {np.__version__}" in page.inner_text("#versions")
    assert "gun.txt" in page.inner_text("dl")
    assert all(stage.name in page.inner_text(".timings") for stage in line.timings)
    depths = dict(text.splitlines()[::-1] for text in page.locator(".figures li").all_inner_texts())
    assert depths["Cable, headers: median depth"] == "21.0 m"
    assert float(depths["Cable, from its notch: median depth"][:-2]) == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize("width", WIDTHS)
def test_zoom_and_pan_are_tied_and_go_down_to_single_samples(line, visit, width):
    page = visit(line, width)
    viewer = viewer_of(page)
    box = viewer.locator(".plot").nth(1).bounding_box()
    drag(page, box, (0.2, 0.25), (0.7, 0.5))
    down, *across = ticks(viewer)
    assert 0.19 < min(down) < max(down) < 0.4
    assert across[1:] == across[:-1]
    assert ticks(page.locator("#overview .viewer"))[0] == down
    drag(page, box, (0.5, 0.7), (0.5, 0.2))
    assert min(ticks(viewer)[0]) == pytest.approx(min(down) + 0.1, abs=0.021)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    assert np.ptp(ticks(viewer)[0]) < 0.15
    for _ in range(6):
        viewer.locator(".frames").press("+")
    assert np.ptp(ticks(viewer)[0]) <= 4 * 0.004
    viewer.locator(".plot").first.hover()
    offset, time, value = map(
        float, re.findall(r": (?:about )?([-\d.e]+)", page.inner_text("#cursor"))
    )
    shot = line.gather("deghost_source", int(viewer.locator(".subject").inner_text()[5:9]))
    exact = shot.traces[abs(shot.offsets - offset).argmin(), abs(shot.times - time).argmin()]
    assert value == pytest.approx(exact, rel=0.1, abs=1e-4 * float(abs(shot.traces).max()))


def test_panels_flip_in_place_and_the_reader_sets_gain_clip_and_mute(line, visit):
    page = visit(line)
    viewer = viewer_of(page)
    titles, plot = viewer.locator("figcaption:visible"), viewer.locator(".plot:visible")
    assert titles.all_inner_texts()[2:] == ["Multiple model", "Prediction before matching"]
    viewer.get_by_role("button", name="After").click()
    after, place = prints(viewer), plot.bounding_box()
    viewer.get_by_role("button", name="Before", exact=True).click()
    assert (prints(viewer) != after, plot.bounding_box()) == (True, place)
    plot.click()
    assert (prints(viewer), titles.all_inner_texts()) == (after, ["After"])
    plot.click()
    page.uncheck("#guides")

    def contrast(*rows):
        viewer.evaluate(CATCH_UP)
        return plot.locator("canvas").evaluate(CONTRAST, rows)

    usual = contrast(0.6, 0.9)
    assert usual > 10
    page.select_option("#gain", "0")
    early = contrast(0.3, 0.45)
    page.select_option("#gain", "3")
    assert contrast(0.3, 0.45) < early / 1.5
    page.select_option("#gain", "agc")
    assert contrast(0.6, 0.9) > 10
    page.select_option("#gain", "2")
    page.fill("#clip", "21")
    assert contrast(0.6, 0.9) < usual / 5
    page.fill("#clip", "-30")
    assert contrast(0.1, 0.18) > 1
    page.fill("#mute", "1")
    assert contrast(0.1, 0.18) < 0.6


def test_each_gather_has_its_own_figures_and_the_waters_time(line, visit):
    page = visit(line)
    assert "picked for output.stack" in viewer_of(page, "Stack").inner_text()
    assert viewer_of(page, "Semblance").locator("figcaption").all_inner_texts() == [
        "Before remove_multiples",
        "Result",
    ]
    page.select_option("#gather", label="Shot 1008 (stands out)")
    assert all("Shot 1008" in text for text in page.locator("#step-4 .subject").all_inner_texts())
    note = page.locator("#step-1 .note").first.inner_text()
    before, after = (
        np.sum((shot.traces[:8] * shot.times) ** 2)
        for shot in (line.gather(stage, 1008) for stage in ("input", CHAIN[0]))
    )
    assert (
        f"this gather the near traces' energy changes by {10 * np.log10(after / before):+.1f} dB"
        in note
    )
    assert float(re.search(r"two-way time is ([\d.]+) s", note)[1]) == pytest.approx(0.2, abs=0.01)
    (curve,) = scenes(line, "Autocorrelations")[0]["curves"]
    assert array(line, curve["y"])[0] == pytest.approx(0.2, abs=0.012)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_gather_is_chosen_on_the_map_and_is_still_there_after_back(survey, visit, width):
    page = visit(survey, width)
    button = page.locator("#geometry button.mark[aria-pressed=false]").first
    wanted = button.get_attribute("aria-label")
    button.click()
    page.get_by_role("button", name="Cable 1").click()
    page.locator("nav a").last.click()
    viewer = viewer_of(page)
    assert viewer.locator(".subject").inner_text() == f"{wanted}, cable 1"
    assert f"{wanted.split(', ')[1]}, cable 1" in viewer_of(page, "Stack").inner_text().lower()
    shown = prints(viewer)
    page.goto("data:,elsewhere")
    page.go_back()
    assert page.locator("#gather option:checked").inner_text() == wanted.split(", ")[0]
    assert prints(viewer) == shown
    page.select_option("#line", index=1)
    assert page.input_value("#line") + ", cable 1" in viewer.locator(".subject").inner_text()


def test_the_keyboards_focus_is_never_under_the_bar(line, visit):
    page = visit(line, 640)
    page.locator(".frames").last.focus()
    for _ in range(25):
        page.keyboard.press("Shift+Tab")
        bar, focused = (page.locator(which).bounding_box() for which in ("#controls", ":focus"))
        assert focused["y"] >= bar["y"] + bar["height"]


def test_a_steps_notes_tables_and_panels_are_shown_and_flags_bring_in_gathers(survey, visit):
    done = command("report", survey.directory, "--shots", 1001, "--lines", 2, "--cables", "2,4")
    assert done.returncode == 0, done.stderr
    page = visit(survey)
    assert {"Cable 2", "Cable 4"} <= set(page.locator("#cable option").all_inner_texts())
    assert re.fullmatch(
        r"Shot 1001, line 1 gun \d, cable 2", viewer_of(page).locator(".subject").inner_text()
    )
    assert "idle changed nothing" in page.inner_text("#warnings")
    assert page.locator("#notes tr").all_inner_texts() == ["Cable\tOffset (m)", "1\t50", "2\t0"]
    page.get_by_text("gains.txt").click()
    assert page.locator("#step-1 tr").all_inner_texts() == ["cable\tgain", "1\t0.5", "2\t0.25"]
    assert len(set(prints(viewer_of(page, "Across the <lines>")))) == 2


def test_bad_traces_are_named_and_a_cleaned_run_shows_what_is_left(
    spoilt, cleaned, visit, tmp_path
):
    keys = viewer_of(visit(spoilt), "Dead and bad traces").locator(".key").all_inner_texts()
    assert {"good", "dead", "NaN"} <= set(keys)
    page = visit(cleaned)
    assert "only the data that are left" in page.inner_text("#verdict")
    assert "Multiple model" in viewer_of(page).inner_text()
    clean(folder := str(shutil.copytree(cleaned.directory, tmp_path / "run")), everything=True)
    upwave.write_report(run := upwave.open_run(folder))
    assert "no data to show" in visit(run).inner_text("#verdict")
    assert page.locator("h2").all_inner_texts()[1:] == ["Wavelet"]
