"""What a survey holds and what looks wrong, from its headers and a sample of its traces."""

from typing import Any

import numpy as np
from scipy import fft

from upwave.cube.gains import polarity_of
from upwave.cube.inventory import Inventory
from upwave.physics.core.arrays import Indices, Real
from upwave.segy.file import TEXT_BYTES, decode_text
from upwave.segy.sample_formats import FORMATS

WATER_VELOCITY = 1500.0  # m/s, assumed since a scan has no workflow.
_SHALLOWEST_NOTCH = 3.0  # dB below its flanks; noise alone makes shallower dips.
_WINDOW = 0.256  # s. It resolves a ghost's notch, but not the ripple of a bubble.
_NEAR_TRACES = 12  # Of each sampled shot, in which the notch is sought.
_SHOTS = 64  # Whose positions are held at a time.


def scan(inventory: Inventory) -> dict[str, Any]:
    """Plain values, in metres, seconds and hertz. What the headers do not give is None."""
    layout, files = inventory.layout, inventory.origin.files
    first = next(file for file in files if file.traces)
    sample = inventory.sample_traces(256)
    finite = np.isfinite(sample).all(axis=1)
    (live, dead), notch = inventory.counts, _notch(inventory)
    report: dict[str, Any] = {
        "files": [file.url for file in files],
        "bytes": inventory.size,
        "container": first.container,
        "revision": first.revision if first.container == "segy" else None,
        "byte_order": "big" if first.order == ">" else "little",
        "format_code": first.format,
        "format": FORMATS[first.format][1],
        "polarity": {1: "negative", 2: "positive"}.get(polarity_of(files)),
        "text": _text(inventory),
        "traces": inventory.traces,
        "samples": inventory.origin.samples,
        "dt": layout.dt if inventory.timed else None,
        "start_time": layout.start,
        "gathers": layout.gathers,
        "shots": layout.shots,
        "shot_numbers": [int(inventory.records.min()), int(inventory.records.max())],
        "missing_shots": _missing_shots(inventory),
        "channels": layout.channels,
        "cables": layout.cables,
        "guns": len({line.gun for line in layout.lines}),
        "lines": [{"name": line.name, "shots": line.shots} for line in layout.lines],
        "live_traces": live,
        "dead_traces": dead,
        "missing_traces": layout.shots * layout.channels - live - dead,
        "other_traces": inventory.traces - live - dead,
        "sampled_traces": len(sample),
        "sampled_silent": int((~sample.any(axis=1)).sum()),
        "sampled_not_finite": int((~finite).sum()),
        **{
            f"{side}_depth": list(depths) if depths[1] else None
            for side, depths in inventory.depths.items()
        },
        **_spread(inventory),
        "notch": notch,
        "notch_depth": round(WATER_VELOCITY / (2 * notch), 1) if notch else None,
        "unfit": inventory.unfit,
    }
    report["warnings"] = [*inventory.notes, *_warnings(inventory, report)]
    return report


def _text(inventory: Inventory) -> list[str]:
    text = decode_text(inventory.origin.wrapping(0)[0][:TEXT_BYTES])
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return [text[at : at + 80].rstrip() for at in range(0, len(text), 80)]


def _rows(inventory: Inventory, count: int) -> list[int]:
    return sorted(set(np.linspace(0, inventory.layout.shots - 1, count).astype(int).tolist()))


def _missing_shots(inventory: Inventory) -> int:
    """The gaps in each line, by the shots' positions if they have any, and else by number."""
    layout, missing = inventory.layout, 0
    for line in layout.lines if layout.gathers == "shot" else ():
        if line.shot_interval and not inventory.unfit:
            blocks = (
                slice(at, min(at + _SHOTS, line.stop))
                for at in range(line.first, line.stop, _SHOTS)
            )
            sources = np.concatenate(
                [inventory.geometry(rows).sources[:, 0, :2] for rows in blocks]
            )
            along = sources @ [np.cos(line.heading), np.sin(line.heading)]
            missing += int(
                np.maximum(np.floor(np.diff(along) / line.shot_interval + 0.4) - 1, 0).sum()
            )
        else:
            missing += skipped_numbers(inventory.records[line.first : line.stop])
    return missing


def skipped_numbers(numbers: Indices) -> int:
    """How many shot numbers are left out between these. A jump longer than them all is no gap."""
    steps = np.diff(np.unique(numbers).astype(np.int64))
    if not steps.size:
        return 0
    skipped = steps // np.gcd.reduce(steps) - 1
    return int(skipped[skipped <= len(numbers)].sum())


def _spread(inventory: Inventory) -> dict[str, Any]:
    layout = inventory.layout
    names = ("group_interval", "shot_interval", "cable_separation", "offsets", "feathering")
    found: dict[str, Any] = dict.fromkeys((*names, "first_channel"))
    if inventory.unfit:
        return found
    steps, angles, separations, outward = [], [], [], []
    for row in _rows(inventory, 64):
        geometry = inventory.geometry(slice(row, row + 1))
        spread = (geometry.receivers - geometry.sources)[0, :, :2] @ np.array([1, 1j])
        cables = spread.reshape(layout.cables, layout.width)
        chords = cables[:, -1] - cables[:, 0]
        steps.append(abs(np.diff(cables)).mean())
        outward.append(
            np.mean(abs(cables[:, -1]) - abs(cables[:, 0])) / max(abs(chords).mean(), 1e-9)
        )
        across = (cables.mean(axis=1) * np.exp(-1j * np.angle(chords[0]))).imag
        separations += np.diff(np.sort(across)).tolist()
        line = layout.line_of(row)
        if line.shot_interval and layout.gathers == "shot":
            angles += (np.angle((chords * np.exp(-1j * line.heading)) ** 2, deg=True) / 2).tolist()
    intervals = [line.shot_interval for line in layout.lines if line.shot_interval]
    for name, values in zip(names, (steps, intervals, separations), strict=False):
        found[name] = round(float(np.median(values)), 3) if values else None
    found["offsets"] = [round(offset, 1) for offset in inventory.offsets]
    if angles:
        found["feathering"] = [round(pick(angles), 1) + 0.0 for pick in (min, max)]
    if abs(np.median(outward)) > 0.5:
        found["first_channel"] = "near" if np.median(outward) > 0 else "far"
    return found


def _notch(inventory: Inventory) -> float | None:
    """The first ghost notch in the nearest traces, whose reflections are close to vertical."""
    layout, nearest = inventory.layout, []
    if not inventory.timed or layout.samples * layout.dt < _WINDOW or layout.dt > 0.008:
        return None
    for row in _rows(inventory, max(1, inventory.affordable(4 * _NEAR_TRACES) // _NEAR_TRACES)):
        geometry = inventory.geometry(slice(row, row + 1))
        offsets = np.linalg.norm((geometry.receivers - geometry.sources)[0, :, :2], axis=1)
        live = np.flatnonzero(geometry.live)
        if offsets.any():
            # Right beside the gun there is little but the direct wave, whose ghost is another.
            live = live[np.argsort(abs(offsets[live] - 150))[:_NEAR_TRACES]]
        traces = inventory.read_cells(row * layout.channels + live[:: 1 + len(live) // 128])
        traces = traces[np.isfinite(traces).all(axis=1) & traces.any(axis=1)].astype(float)
        energy = np.cumsum(traces**2, axis=1)
        onsets = np.argmax(energy > 0.1 * energy[:, -1:], axis=1)
        nearest.append(traces[np.argsort(onsets)[:_NEAR_TRACES]])
    return _first_notch(np.concatenate(nearest), layout.dt)


def _first_notch(traces: Real, dt: float) -> float | None:
    """The frequency of the dip that looks most like a ghost's, or None if there is no clear one.

    A ghost's first notch at f lies below the spectrum from 0.6 f to 1.4 f, which tells it
    from the narrow dips of bubbles and reverberations.
    """
    size = round(_WINDOW / dt)
    windows = np.lib.stride_tricks.sliding_window_view(traces, size, axis=1)[:, :: size // 4]
    power = abs(fft.rfft(windows * np.hanning(size), 4 * size)) ** 2
    energy = power.sum(axis=2)
    loud = (energy >= np.quantile(energy, 0.5, axis=1, keepdims=True)) & (
        energy > 1e-5 * energy.max(axis=1, keepdims=True)
    )
    if not loud.any():
        return None
    level = 10 * np.log10(power[loud] / energy[loud][:, None] + 1e-8).mean(axis=0)
    frequencies = fft.rfftfreq(4 * size, dt)
    sides = np.outer(frequencies, 1 + np.outer([-1, 1], np.linspace(0.15, 0.4, 6)))
    around = np.interp(sides, frequencies, level)
    depths = around.mean(axis=1) - level
    # Where the signal sinks into flat noise there is a bend, but no rise beyond it.
    rise = np.interp(np.outer(frequencies, np.linspace(1, 1.3, 7)), frequencies, level).max(axis=1)
    dips = (level < np.roll(level, 1)) & (level <= np.roll(level, -1)) & (frequencies > 20)
    dips &= (
        (rise > level + 0.5) & (rise > np.quantile(level, 0.03) + 4) & (depths > _SHALLOWEST_NOTCH)
    )
    if not dips.any():
        return None
    found, depths = frequencies[dips], depths[dips]
    ratios = found[depths.argmax()] / found
    harmonic = (abs(ratios - np.rint(ratios)) < 0.06 * ratios) & (depths > 0.5 * depths.max())
    first = float(found[harmonic][0])
    # A ghost has one dip in each period, and a spectrum with more is ragged for another reason.
    return round(first, 1) if np.sum((found > first) & (found < 2.5 * first)) <= 2 else None


def _warnings(inventory: Inventory, report: dict[str, Any]) -> list[str]:
    warnings = []
    for side, (least, greatest) in inventory.depths.items():
        if not least:
            warnings.append(
                f"The {side} depth is 0 in {'some headers' if greatest else 'every header'}. "
                f"Set survey.{side}_depth."
            )
    ghosts = [
        WATER_VELOCITY / (2 * depth)
        for pair in inventory.depths.values()
        for depth in pair
        if depth
    ]
    notch = report["notch"]
    if notch and len(ghosts) == 4:
        # Oblique arrivals raise a notch, and never lower it.
        fits = (
            0.93 * order * low <= notch <= 1.25 * order * high
            for high, low in (ghosts[:2], ghosts[2:])
            for order in (1, 2, 3)
        )
        if not any(fits) and inventory.offsets[0] < 1000 and min(ghosts) > 15:
            warnings.append(
                f"The notch at {notch:g} Hz is that of a ghost from {report['notch_depth']:g} m, "
                "which is neither depth in the headers. Check the depths and their units."
            )
    for key, what in (
        ("sampled_not_finite", "hold NaNs or infinities"),
        ("sampled_silent", "are all zero"),
    ):
        if report[key]:
            warnings.append(f"{report[key]} of {report['sampled_traces']} sampled traces {what}.")
    return warnings
