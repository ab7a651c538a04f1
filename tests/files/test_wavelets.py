"""Wavelet files as people save them."""

import io

import numpy as np
import pytest

from field_files import Form, towed, write
from upwave.errors import InputError
from upwave.files.wavelets import format_wavelet, read_wavelet
from upwave.physics.core.wavelet import Wavelet
from upwave.segy.signature import read_signature

TIMES = 0.002 * np.arange(-2, 6)
SAMPLES = np.array([0, 0.25, 1000, -3.5, -0.125, 0.5, 2, 0])


def table(row, scale=1):
    pairs = enumerate(zip(TIMES * scale, SAMPLES, strict=True))
    return "".join(row.format(t=time, a=value, n=n) + "\n" for n, (time, value) in pairs)


def read(tmp_path, text, encoding="utf-8", dt=0.004):
    (tmp_path / "w.txt").write_bytes(text.encode(encoding))
    return read_wavelet(str(tmp_path / "w.txt"), dt)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        table("{t:g} {a:g}"),
        table("  {t:.3E}\t{a:+.4e}\r"),
        table("{t:.3e} {a:.3e}").replace("e", "D"),
        "Far-field signature, 3090 cu in\n\ntime,amplitude\n" + table("{t:g},{a:g}") + ",\n",
        "3090 cu in array\n" + table("{t:g}, {a:g},"),
        "Zeit;Wert\n" + table("{t:g};{a:g}").replace(".", ","),
        table("{t:g} {a:g}").replace(".", ",").replace("-", "−"),
        table('"{t:g}" "{a:g}"').replace(".", ",").replace(" ", ","),
        ",time,amplitude\n" + table("{n},{t:g},{a:g}"),
        "amplitude time\n" + table("{a:g} {t:g}  # note"),
        "time,amplitude,remarks\n" + table("{t:g},{a:g},checked on deck"),
        table("{t:g};{a:g};ok").replace(".", ","),
        table("{t:g}, {a:g}").replace("\n", ", first break\n", 1),
        "Time (ms)\tbar m\n" + table("{t:g}\t{a:g}", 1e3),
        table("{t:g} {a:g}", 1e3),
        "time_us,p\n" + table("{t:g},{a:g}", 1e6),
        " ".join(map(str, TIMES)) + "\n" + " ".join(map(str, SAMPLES)),
        "\n".join(table("{t:g} {a:g}").split("\n")[::-1]),
    ],
)
def test_every_spelling_gives_the_same_wavelet(tmp_path, text, encoding):
    wavelet = read(tmp_path, text, encoding)
    np.testing.assert_allclose(wavelet.times, TIMES, atol=1e-12)
    np.testing.assert_array_equal(wavelet.samples, SAMPLES)


@pytest.mark.parametrize(
    ("text", "dt"),
    [
        (table("{a:g}"), 0.004),
        (table("{a:.3f}").replace(".", ","), 0.004),
        ("amplitude\n" + table("{a:g}").replace(".", ","), 0.004),
        ("# dt = 0.5 ms\n" + table("{a:g}"), 0.0005),
        ("Sample interval: 0.001\n" + table("{a:g}"), 0.001),
    ],
)
def test_one_column_starts_at_the_shot_with_the_datas_interval_or_its_own(tmp_path, text, dt):
    wavelet = read(tmp_path, text)
    assert (wavelet.dt, wavelet.start) == (dt, 0)
    np.testing.assert_array_equal(wavelet.samples, SAMPLES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        ("0 1\n", "fewer than two"),
        (table("{n} {a:g}"), "samples or milliseconds"),
        (table("{t:g} {a:g}", 1e6), "suit no seismic signature"),
        ("time (s)\n" + table("{t:g} {a:g}", 1e3), "suit no seismic signature"),
        (
            table("{t:g} {a:g}").replace("0.004 -0.125\n", ""),
            "line 5: the time goes from 0.002 to 0.006",
        ),
        (table("{t:g} {a:g}").replace("-3.5", "nan"), "line 4: a value is not finite"),
        (table("{t:g} {a:g}").replace("-3.5", "n/a"), "line 4: `0.002 n/a` is not numbers"),
        (table("{t:g} {a:g}").replace(" -3.5", ""), "line 4"),
        (table("{t:g} {a:g}").replace("1000", "1,000.0"), "line 3"),
        (table("{t:g} {a:g} {a:g}"), "3 columns"),
        (table("{t:g} 0"), "every amplitude is zero"),
        (table("{t:g},"), "rises throughout"),
        ("time,p\n#N/A,0\n" + table("{t:g},{a:g}"), "line 2: `#N/A,0` may be a title or a damaged"),
        ("n/a 0.25\n" + table("{t:g} {a:g}"), "line 1"),
        (table("{t:g} {a:g}").replace("\n", " first break\n", 1), "line 1: .* a damaged row"),
        (table("{t:g},{a:g}").replace("-3.5", "n/a"), "line 4"),
        (table("{t:g};{a:g}").replace(".", ",").replace("-3,5", "n/a"), "line 4"),
        ("3\n0.1\n1\n-0.5\n", "a count of the samples"),
        ("dt = 2\n" + table("{a:g}"), "Give it a unit"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_what_is_written_is_read_back_by_upwave_and_by_numpy(tmp_path):
    wavelet = Wavelet(np.random.default_rng(0).normal(size=500), 1 / 3000, -0.05)
    text = format_wavelet(wavelet)
    again = read(tmp_path, text)
    for times, samples in (np.loadtxt(io.StringIO(text)).T, (again.times, again.samples)):
        np.testing.assert_allclose(times, wavelet.times, atol=1e-9)
        np.testing.assert_allclose(samples, wavelet.samples, rtol=1e-8)


TWO_MILLISECONDS = """\
Sample interval (ms): 2|SAMPLE_INTERVAL_MS = 2|sample interval [us] 2000|SampleInterval=0.002
Sampling interval in seconds: 2e-3|sample period 2 msec|Sample rate: 2 ms|SAMPLE RATE (MS)....: 2
Sample rate = 500 Hz|Sampling frequency 0.5 kHz|fs=500|500 samples per second|500 sps
dt=2ms|DT 0,002|dt (s) = .002|dt_ms,2|Δt = 2 ms|delta t: 2000 µs|SI: 2 ms|S.I. 2ms|SR=2ms
Time step 2 milliseconds|time increment (msec) 2|sampled at 2 ms|resampled to 2 ms|interval: 2 ms
2 ms sampling|2ms sample interval|2 ms/sample|Far-field signature, 2 ms|signature (2 ms)
shot interval 25 m, sample interval 2 ms|length 500 ms, delay 10 ms, dt 2 ms|dt = 1/500 s
"""


@pytest.mark.parametrize("title", TWO_MILLISECONDS.replace("\n", "|").split("|")[:-1])
def test_a_title_gives_the_interval_in_any_usual_spelling(tmp_path, title):
    for mark in ("", "# "):
        assert read(tmp_path, f"{mark}{title}\n" + table("{a:g}")).dt == pytest.approx(0.002)


@pytest.mark.parametrize(
    "title", ["amplitude", "shot interval 25 m", "gun delay: 10 ms", "low cut 3 Hz, 512 ms long"]
)
def test_an_interval_that_is_assumed_is_said_to_be(tmp_path, title):
    (tmp_path / "w.txt").write_text(f"# {title}\n" + table("{a:g}"))
    notes = []
    assert read_signature(str(tmp_path / "w.txt"), 0.004, notes).dt == 0.004
    assert "assumed" in notes[0]


@pytest.mark.parametrize("form", [Form(), Form(code=1), Form(code=3), Form(su=True, order="<")])
def test_a_signature_is_the_first_live_trace_of_a_segy_or_su_file(tmp_path, form):
    traces, notes = towed(1, 3, samples=200).but(kind=[2, 1, 1], delay=-20), []
    wavelet = read_signature(write(tmp_path / "gun", traces, form, dt=500), 0.004, notes)
    assert (wavelet.dt, wavelet.start) == (0.0005, -0.02)
    np.testing.assert_array_equal(wavelet.samples, traces.samples[1])
    assert "Trace 2" in notes[0]
