"""One survey in random forms gives one result, and random damage gives no traceback."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import upwave
from field_files import (
    CODES,
    Form,
    assert_in_order,
    export,
    gridded,
    ingest,
    inventory,
    towed,
    write,
)
from upwave.cube.scan import scan
from upwave.errors import InputError


def random_form(rng):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    form = Form(
        order=one_of("<", ">"), scalar=one_of(-100, -1000), depth_scalar=one_of(-1000, -10000)
    )
    form = replace(form, shot_byte=one_of(9, 9, 17), offsets=one_of(True, False))
    if rng.random() < 0.2:
        return replace(form, su=True)
    revision = one_of(0, 1, 2)
    return replace(
        form,
        code=one_of(1, 1, *CODES),
        unnormalised=one_of(True, False),
        revision=revision,
        text=one_of("cp037", "ascii"),
        extended_texts=one_of(0, 1, 3) * (revision > 0),
        open_ended=one_of(True, False),
        extra_headers=one_of(0, 1, 2) * (revision == 2),
        trailers=one_of(0, 1) * (revision == 2),
        feet=one_of(False, False, True),
        trace=one_of({}, {115: ("u2", 1500)}, {117: ("i2", 0)}, {89: ("i2", 3)}),
    )


def in_a_random_form(survey, folder, seed):
    """The files, and for each trace in them its number in `survey`, or -1 if it is auxiliary."""
    rng = np.random.default_rng(seed)
    channels = [survey.channel, 500 - survey.channel, 2 * survey.channel, survey.group + 1, 0]
    records = [survey.record, 3 * survey.record, 900 - survey.record]
    survey = survey.but(channel=channels[rng.integers(5)], record=records[rng.integers(3)])
    repeats, auxiliary = (rng.choice(len(survey), rng.integers(4)) for _ in range(2))
    numbers = np.r_[np.arange(len(survey)), repeats, np.full(len(auxiliary), -1)]
    survey = survey + survey[repeats] + survey[auxiliary].but(kind=rng.integers(4, 11), channel=0)
    keys = [
        survey.record,
        survey.group,
        (survey.source + survey.receiver).real,
        rng.random(len(survey)),
    ]
    order = np.argsort(keys[rng.integers(4)], kind="stable")
    form, parts = random_form(rng), np.array_split(order, rng.integers(1, 4))
    if survey.samples.min() < 0 and form.code > 9:
        form = replace(form, code=1)
    folder.mkdir(exist_ok=True)
    return [write(folder / f"{n}.in", survey[part], form) for n, part in enumerate(parts)], numbers[
        order
    ]


@pytest.mark.parametrize("seeds", np.arange(120).reshape(4, -1))
def test_every_form_of_a_survey_gives_the_same_gathers(tmp_path, seeds):
    survey = towed(12, 10, cables=2, guns=2, feather=5, origin=40_000 + 90_000j)
    survey = survey[np.random.default_rng(0).random(len(survey)) > 0.05]
    for seed in seeds:
        found = inventory(in_a_random_form(survey, tmp_path, seed)[0])
        assert_in_order(found, survey)
        assert (found.layout.dt, len(found.layout.lines), found.layout.width) == (0.004, 2, 10), (
            seed
        )
        assert found.depths["receiver"] == pytest.approx((9, 9), abs=1e-3)


def test_every_form_of_a_survey_gives_the_same_processed_traces(tmp_path, client):
    survey = towed(3, 48, samples=200, origin=40_000 + 90_000j)
    arrival = np.hypot(600, abs(survey.receiver - survey.source))[:, None] / 1500
    phases = [(np.pi * 25 * (0.004 * np.arange(200) - arrival - lag)) ** 2 for lag in (0, 0.011)]
    ricker, ghost = ((1 - 2 * phase) * np.exp(-phase) for phase in phases)
    survey.samples[:] = np.rint(80 * (ricker - ghost))

    def run(files, numbers, folder):
        output = {"directory": str(folder / "run"), "segy": str(folder / "result")}
        steps = ["deghost_receiver", "deghost_source"]
        upwave.run(
            {
                "input": {"pressure": files},
                "steps": steps,
                "output": output,
                "qc": {"report": False},
            },
            client=client,
        )
        written = inventory(output["segy"]).origin.read(np.arange(len(numbers)))[1]
        return written[numbers >= 0]

    clean = run([write(tmp_path / "clean.sgy", survey)], np.arange(len(survey)), tmp_path)
    assert np.linalg.norm(clean - survey.samples) > 0.3 * np.linalg.norm(survey.samples)
    for seed in range(8):
        files, numbers = in_a_random_form(survey, tmp_path / str(seed), seed)
        result, expected = run(files, numbers, tmp_path / str(seed)), clean[numbers[numbers >= 0]]
        assert np.linalg.norm(result - expected) < 2e-3 * np.linalg.norm(expected), seed


def damage(path, form, rng):
    content = bytearray(Path(path).read_bytes())
    file = inventory(path).origin.files[0]
    fields = [9, 13, 17, 29, 37, 41, 49, 69, 71, 73, 77, 81, 85, 89, 109, 115, 117, 215]
    binary = [3217, 3221, 3225, 3255, 3269, 3273, 3297, 3501, 3505, 3507, 3513, 3521, 3529]
    for _ in range(rng.integers(1, 5)):
        size = int(rng.choice([1, 2, 4, 8]))
        junk = [
            rng.bytes(size),
            bytes(size),
            b"\xff" * size,
            b"\x7f" + b"\xff" * (size - 1),
            b"\x80" + bytes(size - 1),
        ][rng.integers(5)]
        starts = file.first + file.record_bytes * np.arange(file.traces) + rng.choice(fields) - 1
        places = [
            rng.choice(starts, 1),
            starts[:1],
            starts,
            starts[rng.random(len(starts)) < 0.3],
            [rng.choice(binary) - 1],
        ]
        for place in places[rng.integers(5 - form.su)]:
            content[place : place + size] = junk if rng.random() < 0.9 else rng.bytes(size)
    cut = rng.integers(len(content))
    endings = [content[:cut], content + rng.bytes(cut % 700), content[:cut] + content[cut + 8 :]]
    Path(path).write_bytes(endings[rng.integers(3)] if rng.random() < 0.15 else content)


def outcome_of_damage(folder, seed):
    rng = np.random.default_rng(seed)
    survey = towed(
        int(rng.choice([1, 2, 9])),
        6,
        cables=int(rng.integers(1, 3)),
        guns=int(rng.integers(1, 3)),
        origin=40_000 + 90_000j,
    )
    form = replace(random_form(rng), coordinates=rng.random() < 0.7)
    path = write(folder / "a", survey, form)
    damage(path, form, rng)
    spread = {"near_offset": 100, "group_interval": 12.5}
    geometry = [None, None, {"shot_interval": 25}, spread][rng.integers(4)]
    try:
        found = inventory(path, geometry)
    except InputError as error:
        return str(error)
    assert gridded(found).size < 100 * survey.samples.size + 100_000
    positions = found.geometry(slice(None))
    assert np.isfinite(positions.sources + positions.receivers).all()
    assert scan(found)["traces"] == found.traces
    if seed % 10 == 0:
        out = export(ingest(path, folder, geometry=geometry), folder / "b")
        assert found.origin.files[0].format != 5 or out.read_bytes() == Path(path).read_bytes()
    return found.unfit


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", np.arange(400).reshape(4, -1))
def test_damage_gives_a_result_or_a_message_with_the_file_and_a_cure(tmp_path, seeds):
    messages = [outcome_of_damage(tmp_path, seed) for seed in seeds]
    assert None in messages
    for message in filter(None, messages):
        assert message.startswith(str(tmp_path / "a"))
        assert "\n" in message
