"""Wavelet files: time and amplitude in two columns, or amplitudes alone, as people save them."""

import re
import unicodedata

import numpy as np

from upwave.errors import InputError
from upwave.files import storage
from upwave.files.sample_interval import COARSEST, TIME_UNIT, seconds, stated_interval
from upwave.files.text import read_text
from upwave.physics.core.arrays import Real
from upwave.physics.core.wavelet import Wavelet

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_TIME_UNIT = re.compile(rf"(?<![a-z])(?:time|twt|t)[\s_(\[/]+(?:in )?({TIME_UNIT})", re.IGNORECASE)
_DAMAGED_ROW = re.compile(
    r"(?![#%!] )[^,;|\t:=]{1,16}[,;|\t]\s*[-+]?[\d.,]+(e[-+]?\d+)?"
    r"|\S*[^\s:=#%!] +[-+]?\d+\.\d+(e[-+]?\d+)?"
    r"|[-+]?[\d.]+(e[-+]?\d+)? +[-+]?[\d.]+(e[-+]?\d+)? .*",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"((?:[-+]?[\d.]+(?:[ed][-+]?\d+)?[ ,;|\t]+){2,})(?<=[,;|\t]) *(?!nan|inf)[^\W\d].*",
    re.IGNORECASE,
)
_FORM = "Write two columns: time from the shot in seconds, and amplitude."


def format_wavelet(wavelet: Wavelet) -> str:
    """The text of a wavelet file: time from the shot in seconds, and amplitude."""
    pairs = zip(np.round(wavelet.times, 12) + 0.0, wavelet.samples, strict=True)
    return "# time (s), amplitude\n" + "".join(
        f"{time:.10g} {value:.9e}\n" for time, value in pairs
    )


def read_wavelet(url: str, dt: float, notes: list[str] | None = None) -> Wavelet:
    """Read a signature from a text file.

    Parameters
    ----------
    url
        The file. A single column starts at the shot, and has the interval that its title gives.
    dt
        The data's sample interval in seconds, which is assumed if the file gives none.
    notes
        Gets a sentence for what had to be assumed.

    Returns
    -------
    Wavelet
        At the file's own interval.
    """
    title, lines, values = _table(url, read_text(url))
    if len(values) <= 2 < values.shape[1] - 1:
        lines, values = lines[:1] * values.shape[1], values.T
    if (broken := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(f"{url}, line {lines[broken.argmax()]}: a value is not finite.\n{_FORM}")
    if len(values) < 2:
        raise InputError(f"{url}: the wavelet has fewer than two samples.\n{_FORM}")
    if values.shape[1] == 3 and (np.diff(values[:, 0]) == 1).all() and _rises(values[:, 1]):
        values = values[:, 1:]
    if values.shape[1] > 2:
        raise InputError(f"{url}, line {lines[0]}: there are {values.shape[1]} columns.\n{_FORM}")
    if values.shape[1] == 1:
        wavelet = _untimed(url, title, lines, values[:, 0], dt, [] if notes is None else notes)
    else:
        wavelet = _timed(url, title, lines, values, dt)
    if not wavelet.samples.any():
        raise InputError(f"{url}: every amplitude is zero.\nCheck that this is the signature.")
    return wavelet


def _rises(values: Real) -> bool:
    return bool(np.mean(np.diff(values) > 0) > 0.9)


def _table(url: str, text: str) -> tuple[str, list[int], Real]:
    """The title, each row's line number, and the numbers."""
    title, rows = [], {}
    for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1):
        body = re.split(r"#|%|!|//", line)[0].replace("−", "-")
        body = re.sub(r"""(["'])([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)\1""", r"\2.\3", body)
        body = re.sub(r"""["'\u200b\ufeff]""", "", body).strip().strip(",;|").strip()
        if remarked := _REMARK.fullmatch(body):
            body = remarked[1].rstrip(" ,;|\t")
        cells = re.split(r"[\s,;|]+", body)
        if all(_NUMBER.fullmatch(cell) for cell in cells):
            rows[number] = body
        elif body and (
            rows or (_NUMBER.fullmatch(cells[0]) and not re.search(r"[^\W\d_]{2}", body))
        ):
            raise InputError(f"{url}, line {number}: `{body[:40]}` is not numbers.\n{_FORM}")
        elif not rows:
            title.append(line)
    if not rows:
        raise InputError(f"{url}: the file has no rows of numbers.\n{_FORM}")
    if title and _DAMAGED_ROW.fullmatch(title[-1].strip()) and not stated_interval(title[-1]):
        raise InputError(
            f"{url}, line {len(title)}: `{title[-1][:40]}` may be a title or a damaged row.\n"
            "Correct it, or start it with `# ` if it is a title."
        )
    if _has_decimal_commas(list(rows.values())):
        rows = {number: body.replace(",", ".") for number, body in rows.items()}
    table = {number: re.split(r"[\s,;|]+", body) for number, body in rows.items()}
    width = int(np.bincount([len(cells) for cells in table.values()]).argmax())
    for number, cells in table.items():
        if len(cells) != width or not all(map(_NUMBER.fullmatch, cells)):
            raise InputError(
                f"{url}, line {number}: `{rows[number][:40]}` is not {width} plain numbers, as "
                f"other lines are.\n{_FORM}"
            )
    values = [[float(cell.lower().replace("d", "e")) for cell in cells] for cells in table.values()]
    return "\n".join(title), list(table), np.array(values)


def _has_decimal_commas(rows: list[str]) -> bool:
    """They go with another separator, or stand in a single column, which does not count time."""
    if any("." in row or re.search(r",\s|\s,", row) for row in rows):
        return False
    if any(re.search(r"[\s;|]", row) for row in rows):
        return True
    if any(row.count(",") > 1 or ",-" in row for row in rows):
        return False
    return len(rows) > 1 and not _rises(
        np.array([float(re.split("[,dD]", row)[0]) for row in rows])
    )


def _untimed(
    url: str, title: str, lines: list[int], samples: Real, dt: float, notes: list[str]
) -> Wavelet:
    if samples[0] == len(samples) - 1 and samples[0] > abs(samples[1:]).max():
        raise InputError(
            f"{url}, line {lines[0]}: {samples[0]:g} looks like a count of the samples.\n"
            "Remove it, or add a column of times."
        )
    if len(samples) > 3 and (np.diff(samples) > 0).all():
        raise InputError(f"{url}: the only column rises throughout, as times do.\n{_FORM}")
    read = f"{storage.name_of(url)} has one column, read from the time of the shot"
    if not (stated := stated_interval(title)):
        notes.append(
            f"{read}. Its sample interval is assumed to be the data's, {1e3 * dt:g} ms. If it is "
            "not, give the file a title such as `dt = 2 ms`."
        )
        return Wavelet(samples, dt)
    (words, dt), *others = stated
    if not 0 < dt <= COARSEST:
        raise InputError(
            f"{url}: `{words}` in the title is no sample interval in seconds.\n"
            "Give it a unit, as in `dt = 2 ms`."
        )
    for other, interval in others:
        if interval <= COARSEST and not np.isclose(interval, dt, rtol=1e-2):
            raise InputError(
                f"{url}: the title gives two sample intervals, `{words}` and `{other}`.\n"
                "Keep the one that this file has."
            )
    notes.append(f"{read} at {1e3 * dt:g} ms, as its title says.")
    return Wavelet(samples, dt)


def _timed(url: str, title: str, lines: list[int], values: Real, dt: float) -> Wavelet:
    if _rises(values[:, 1]) and not _rises(values[:, 0]) and not _rises(-values[:, 0]):
        values = values[:, ::-1]
    if _rises(-values[:, 0]):
        lines, values = lines[::-1], values[::-1]
    times, samples = values.T
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not step > 0 or abs(times - times[0] - step * np.arange(len(times))).max() > 0.25 * step:
        at = int(np.argmax(abs(np.diff(times) - np.median(np.diff(times))))) + 1
        raise InputError(
            f"{url}, line {lines[at]}: the time goes from {times[at - 1]:g} to {times[at]:g}, and "
            "must rise in even steps.\nWrite every sample, with enough digits in its time."
        )
    if stated := _TIME_UNIT.search(title):
        unit = seconds(stated[1])
    elif step == 1 and not np.isclose(dt, 1e-3):
        raise InputError(
            f"{url}: the first column counts in ones, which may be samples or milliseconds.\n"
            "Write the times in seconds, or head the column `time (ms)`."
        )
    else:
        unit = 1.0 if step < 0.05 else 1e-3
    if not 1e-6 <= step * unit <= COARSEST or abs(times[0] * unit) > 100:
        raise InputError(
            f"{url}: times from {times[0]:g} in steps of {step:g} suit no seismic signature"
            f"{f' under the heading `{stated[0]}`' if stated else ''}.\n{_FORM}"
        )
    return Wavelet(samples, float(f"{step * unit:.10g}"), float(times[0] * unit))
