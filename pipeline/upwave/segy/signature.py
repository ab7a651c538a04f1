"""A source signature from a file: SEG-Y or SU, as contractors deliver it, or text."""

import numpy as np

from upwave.errors import InputError
from upwave.files.wavelets import read_wavelet
from upwave.physics.core.wavelet import Wavelet
from upwave.segy.file import TraceFile
from upwave.segy.format_detection import open_file
from upwave.segy.options import HeaderOptions
from upwave.segy.sample_formats import decode
from upwave.segy.trace_headers import Headers

_SUFFIXES = (".sgy", ".segy", ".seg", ".su")
_MOST_TRACES = 64  # Traces looked at for a live one; a signature file seldom has more than a few.
_DEAD = (2, 3)  # Trace codes at byte 29.


def read_signature(url: str, dt: float, notes: list[str] | None = None) -> Wavelet:
    """Read `survey.wavelet`. The file's contents decide how, and not its name.

    Parameters
    ----------
    url
        A text file, or a SEG-Y or SU file whose first live trace is the signature. That trace's
        delay (bytes 109-110) is the time of its first sample.
    dt
        The data's sample interval in seconds, which is assumed if the file gives none.
    notes
        Gets a sentence on how the file was read, where there was a choice.

    Returns
    -------
    Wavelet
        At the file's own interval, scale and polarity.
    """
    notes = [] if notes is None else notes
    try:
        file = open_file(url, HeaderOptions())
    except InputError:
        if url.lower().endswith(_SUFFIXES):
            raise
        return read_wavelet(url, dt, notes)
    if not file.traces:
        raise InputError(f"{url}: the file has headers but no traces.\nCopy it again.")
    records = file.records(np.arange(min(file.traces, _MOST_TRACES)))
    headers = Headers(records[:, : file.header_bytes], file, HeaderOptions()).columns()
    traces = decode(records, file.header_bytes, file.format, file.order)
    live = traces.any(axis=1) & ~np.isin(headers["kind"], _DEAD)
    if not live.any():
        raise InputError(f"{url}: every trace is zero or dead.\nCheck that this is the signature.")
    first = int(live.argmax())
    if not np.isfinite(traces[first]).all():
        raise InputError(f"{url}, trace {first + 1}: a sample is not finite.\nCopy the file again.")
    if live.sum() > 1:
        notes.append(
            f"{file.name} has {file.traces} traces. Trace {first + 1} is taken as the signature."
        )
    return Wavelet(traces[first], _interval(file, dt, notes), float(headers["delay"][first]))


def _interval(file: TraceFile, dt: float, notes: list[str]) -> float:
    binary, trace = file.intervals
    if binary and trace and abs(binary - trace) > 0.999e-6:
        raise InputError(
            f"{file.url}: the sample interval is {1e3 * binary:g} ms in the binary header (bytes "
            f"3217-3218) and {1e3 * trace:g} ms in the trace header (117-118).\nCorrect one."
        )
    if not binary and not trace:
        notes.append(
            f"{file.name} gives no sample interval, so the data's {1e3 * dt:g} ms is assumed."
        )
    return binary or trace or dt
