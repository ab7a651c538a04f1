"""Finds a sample interval or a sampling rate in the title of a text file."""

import re

COARSEST = 0.02  # s. No signature is sampled more coarsely, so a larger step is not in seconds.
TIME_UNIT = r"(?:m(?:illi)?[- ]?|[uµμ]|micro[- ]?)?(?:s|secs?|seconds?)(?![a-z])"
_RATE_UNIT = r"(?:k?hz|hertz|sps|samples? ?(?:/|per) ?s(?:ec(?:ond)?)?)(?![a-z])"
_UNIT = rf"(?:{_RATE_UNIT}|{TIME_UNIT})"
_VALUE = r"(?<![\w.])(?P<value>(?:\d*[.,]\d+|\d+\.?)(?:e[-+]?\d+)?)(?:/(?P<per>\d+))?"
_SAMPLE = r"(?:sampl(?:e|ing)|samp\.?|digiti[sz](?:ation|ing)|time)"
_SPACING = r"(?:interval|intvl|int\.?|period|spacing|step|increment|incr?\.?|rate|freq(?:uency)?)"
_NAME = (
    rf"(?<![a-z])(?:{_SAMPLE}[- ]?{_SPACING}|sampling(?: time)?|sample time|(?:re)?sampled"
    r"|digiti[sz]ed|delta(?:[- ]?t)?|[δ∆]t|[dt]step|dt|d1|s\.?i\.?|sr|srate|fs|ts"
    r"|(?<![a-z][- ])(?:interval|increment|step|rate))"
)
_BETWEEN = r"(?:[ \t:=,;.()\[\]\"']|\b(?:of|is|in|at|to|every)\b)*"
_NAMED = (
    rf"(?P<name>{_NAME}){_BETWEEN}(?P<ahead>{_UNIT})?{_BETWEEN}{_VALUE}"
    rf"[ \t,;(\[]*(?P<unit>{_UNIT})?",
    rf"{_VALUE} ?(?P<unit>{_UNIT})[- ]*(?:per |/)?(?:sampl[a-z]*|interval|steps?|dt|si|sr)\b",
    rf"{_VALUE} ?(?P<unit>sps|samples? ?(?:/|per) ?s(?:ec(?:ond)?)?)\b",
)
# "Far-field signature, 2 ms": a time that nothing else in the title lays claim to.
_BARE = (
    rf"(?:^|[#%,;(@]|\b(?:at|signature|wavelet|samples)\b:?) *{_VALUE} ?(?P<unit>{TIME_UNIT})"
    r" *(?:$|[,;)])"
)


def seconds(unit: str) -> float:
    """The seconds in a unit that `TIME_UNIT` matches."""
    unit = unit.lower()
    return 1.0 if unit[0] == "s" else 1e-6 if unit[0] != "m" or unit.startswith("micro") else 1e-3


def stated_interval(title: str) -> list[tuple[str, float]]:
    """Each phrase of `title` that gives a sample interval, with that interval in seconds.

    Plausible intervals come first. A number with no unit is in seconds, or in hertz for a rate.
    """
    title = re.sub(r"[_ ]+", " ", title.lower())
    found = [_interval(match) for pattern in _NAMED for match in re.finditer(pattern, title)]
    if not found:
        bare = map(_interval, re.finditer(_BARE, title, re.MULTILINE))
        found = [pair for pair in bare if 0 < pair[1] <= COARSEST]
    return sorted(found, key=lambda pair: not 0 < pair[1] <= COARSEST)


def _interval(match: re.Match[str]) -> tuple[str, float]:
    parts = match.groupdict()
    unit = parts["unit"] or parts.get("ahead")
    text = parts["value"]
    if re.fullmatch(r"[1-9]\d?,000", text):
        text = text.replace(",", "") if unit and re.match("h|sp|sa|[uµμ]|mic", unit) else text
    value = float(text.replace(",", ".")) / (float(parts["per"] or 1) or 1)
    if unit is None:
        unit = "hz" if re.search("freq|fs", parts["name"]) else "s"
    if re.fullmatch(_RATE_UNIT, unit):
        hertz = value * (1e3 if unit == "khz" else 1)
        return match[0].strip(), 1 / hertz if hertz else 0.0
    return match[0].strip(), float(f"{value * seconds(unit):.10g}")
