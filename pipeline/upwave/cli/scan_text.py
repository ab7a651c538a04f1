"""A scan's findings in words, and as a workflow to start from."""

import json
from typing import TYPE_CHECKING, Any

from upwave.errors import InputError

if TYPE_CHECKING:
    from upwave.cube.inventory import Inventory

_GUESS = "  # A GUESS: the headers do not say. Put the true value here."
_TYPICAL_SPREAD = {"near_offset": 200, "group_interval": 25, "shot_interval": 25}
_TYPICAL_DEPTHS = {"source": 6.0, "receiver": 10.0}


def _span(values: list[float] | float | None, unit: str) -> str:
    if values is None:
        return "unknown"
    low, high = values if isinstance(values, list) else (values, values)
    return f"{low:g}{unit}" if low == high else f"{low:g} to {high:g}{unit}"


def summary(report: dict[str, Any]) -> str:
    """What `scan` found, as a table with its warnings below."""
    files, dt, notch = report["files"], report["dt"], report["notch"]
    container = "SU" if report["container"] == "su" else f"SEG-Y rev {report['revision']}"
    rows, columns = ("Shots", "Channels") if report["gathers"] == "shot" else ("Nodes", "Shots")
    end = f", {report['first_channel']} end first" if report["first_channel"] else ""
    apart = f", {report['cable_separation']:g} m apart" if report["cable_separation"] else ""
    lines = [f"{line['name']} ({line['shots']})" for line in report["lines"]]
    interval = f"{1e3 * dt:g} ms, from {1e3 * report['start_time']:g} ms" if dt else "no interval"
    numbers = " to ".join(map(str, dict.fromkeys(report["shot_numbers"])))
    facts = {
        "Files": f"{files[0]}{f' and {len(files) - 1} more' if files[1:] else ''}, "
        f"{report['bytes'] / 1e6:,.1f} MB",
        "Format": f"{container}, {report['byte_order']}-endian, {report['format']}",
        "Polarity": f"a rise in pressure is {report['polarity']}"
        if report["polarity"]
        else "unknown",
        "Traces": f"{report['traces']}: {report['live_traces']} live, "
        f"{report['dead_traces']} marked dead, {report['other_traces']} auxiliary or repeated; "
        f"{report['missing_traces']} missing",
        "Samples": f"{report['samples']} at {interval}",
        rows: f"{report['shots']}, numbered {numbers}"
        + (f"; {report['missing_shots']} missing" if report["missing_shots"] else ""),
        "Lines": ", ".join(lines[:6]) + (f" and {len(lines) - 6} more" if lines[6:] else ""),
        columns: f"{report['channels']}{end}",
        "Cables": f"{report['cables']}{apart}",
        "Guns": report["guns"],
        f"{rows[:-1]} interval": _span(report["shot_interval"], " m"),
        f"{columns[:-1]} interval": _span(report["group_interval"], " m"),
        "Offsets": _span(report["offsets"], " m"),
        "Feathering": _span(report["feathering"], "°"),
        "Source depth": _span(report["source_depth"], " m"),
        "Receiver depth": _span(report["receiver_depth"], " m"),
        "Notch": f"{notch:g} Hz, as from a ghost at {report['notch_depth']:g} m, or deeper for "
        "oblique waves"
        if notch
        else "none seen",
    }
    text = _table(facts, report["warnings"])
    if report["unfit"]:
        text += ["", "`upwave run` cannot process this yet:", report["unfit"]]
    return "\n".join(text)


def navigation_summary(report: dict[str, Any]) -> str:
    """What `scan_navigation` found, as a table."""
    files = report["files"]
    lines = [f"{line['name']} ({line['shots']})" for line in report["lines"]]
    facts = {
        "Files": f"{files[0]}{f' and {len(files) - 1} more' if files[1:] else ''}",
        "Format": "UKOOA P1/90",
        "Projection": report["projection"] or "not stated",
        "Shots": f"{report['shots']}, numbered {' to '.join(map(str, report['shot_numbers']))}"
        + (f"; {report['missing_shots']} missing" if report["missing_shots"] else ""),
        "Lines": ", ".join(lines[:6]) + (f" and {len(lines) - 6} more" if lines[6:] else ""),
        "Guns": report["guns"],
        "Cables": report["cables"],
        "Groups": f"{report['groups']} in a shot" if report["groups"] else "no receiver records",
        "Shot interval": _span(report["shot_interval"], " m"),
        "Group interval": _span(report["group_interval"], " m"),
        "Offsets": _span(report["offsets"], " m"),
        "Receiver depth": _span(report["receiver_depth"], " m"),
    }
    return "\n".join(_table(facts, report["warnings"]))


def _table(facts: dict[str, Any], warnings: list[str]) -> list[str]:
    text = [f"{name:<18}{value}" for name, value in facts.items()]
    return [*text, "", *(f"! {warning}" for warning in warnings)] if warnings else text


def starting_workflow(inventory: "Inventory", report: dict[str, Any], inputs: list[str]) -> str:
    """What the headers lack is filled with a typical value, and marked."""
    from upwave.cube.geometry.header_checks import looks_like_feet
    from upwave.cube.geometry.nominal import NO_POSITIONS
    from upwave.steps.usual_flow import NODE_STEPS, STREAMER_STEPS

    unplaced = bool(inventory.unfit and NO_POSITIONS in inventory.unfit)
    if inventory.unfit and not (unplaced and inventory.timed and report["channels"] > 1):
        raise InputError(f"{inventory.unfit}\nThe keys of input.headers can be tried with --set.")
    headers = {key: json.dumps(value) for key, value in inventory.settings["headers"].items()}
    geometry = {key: json.dumps(value) for key, value in inventory.settings["geometry"].items()}
    matching = inventory.settings.get("navigation", {}) if inventory.grid else {}
    navigation = {key: json.dumps(value, ensure_ascii=False) for key, value in matching.items()}
    if (
        "units" not in headers
        and not (geometry or navigation)
        and looks_like_feet(report["group_interval"] or 0)
    ):
        headers["units"] = f"feet{_GUESS}"
    if unplaced:
        geometry = {key: f"{value}{_GUESS}" for key, value in _TYPICAL_SPREAD.items()} | geometry
    survey = []
    for side, (least, greatest) in inventory.depths.items():
        if not least:
            seen = report["notch_depth"] if side == "receiver" else None
            survey.append(f"  {side}_depth: {greatest or seen or _TYPICAL_DEPTHS[side]:g}{_GUESS}")
    steps = NODE_STEPS if report["gathers"] == "receiver" else STREAMER_STEPS
    suffix = "su" if report["container"] == "su" else "sgy"
    output = f"result/{{name}}.{suffix}" if report["files"][1:] else f"result.{suffix}"
    named = json.dumps(inputs if inputs[1:] else inputs[0], ensure_ascii=False)
    return "\n".join(
        [
            *(f"# {warning}" for warning in report["warnings"]),
            "input:",
            f"  pressure: {named}",
            *_section("navigation", navigation),
            *_section("headers", headers),
            "survey:",
            "  water_velocity: 1500",
            *survey,
            *_section("geometry", geometry),
            "steps:",
            *(f"  - {step}" for step in steps),
            "output:",
            "  directory: run",
            f'  segy: "{output}"',
        ]
    )


def _section(name: str, values: dict[str, str]) -> list[str]:
    return (
        [f"  {name}:", *(f"    {key}: {value}" for key, value in values.items())] if values else []
    )
