"""What the steps that rest on Green's theorem check and say about a survey."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from upwave.errors import InputError
from upwave.files.options import Positive
from upwave.physics.core.gather import Side
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.green.choose_geometry import FEWEST_TRACES, form_of
from upwave.physics.green.direct_wave import direct_strength, is_grazing, is_present
from upwave.steps.contract.passes import Batch, Facts, Findings, Measure, Pass
from upwave.steps.contract.survey import Survey
from upwave.steps.preprocessing.remove_direct_wave import RemoveDirectWave

DirectWave = Literal["auto", "present", "absent"]
Roughness = Annotated[
    Positive | None,
    Field(
        description="The sea's roughness in hertz: it reflects with -exp(-f²/σ²). "
        "The default is a calm sea."
    ),
]

_FORMS = {
    "patch": "in full 3D, over the whole patch",
    "rings": "by ring integrals round the point source, as the earth is flat",
    "point": "along each cable, with the point source's spreading made a line source's",
    "line": "in 2D along each cable, for a line source",
}


def choose_form(survey: Survey, purpose: str, how: str = "") -> bool:
    """Say which form the geometry allows, and return whether it needs all cables at once."""
    example = survey.examples["pressure"].gather(0)
    if survey.layout.width < FEWEST_TRACES:
        raise InputError(
            f"{survey.files['pressure']}: a cable has {survey.layout.width} channels, and "
            f"{purpose} needs at least {FEWEST_TRACES}.\nCheck the shot and channel numbers with "
            "`upwave scan`, and set input.headers if they are misread."
        )
    form = form_of(example, survey.flat_earth)
    survey.notes.append(f"{purpose} works {_FORMS[form]}{how}.")
    return form == "patch"


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Give the faults that physics finds in an example the name of its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def clear_direct_wave(survey: Survey) -> tuple[list[Pass], bool]:
    """The passes that take the direct wave from two sensors, and whether each shot must do so.

    Where the cable passes under the source, each shot shows its own wavelet. A streamer behind the
    source needs the survey's.
    """
    if survey.follows("remove_direct_wave"):
        return [], False
    spacing = survey.examples["pressure"].gather(0).spacing
    if is_grazing(survey.offsets[0], survey.depths["receiver"][0], spacing, survey.wavelength):
        return direct_wave_passes(survey), False
    if survey.depths["source"][0] > 0:
        return [], True
    survey.warnings.append(
        "The source's depth is unknown, so a direct wave would be removed only in part. Set "
        "survey.source_depth."
    )
    return [], False


def direct_wave_passes(survey: Survey) -> list[Pass]:
    """Those of `remove_direct_wave`, for a workflow that has not asked for that step."""
    return [] if survey.follows("remove_direct_wave") else RemoveDirectWave().plan(survey)


def direct_wave_state(survey: Survey, option: DirectWave) -> DirectWave:
    return "absent" if survey.lacks("direct_wave") else option


def look_for_direct_wave(state: DirectWave) -> list[Pass]:
    """The pass, if one is needed, that lets `direct_wave_of` answer."""
    if state != "auto":
        return []
    return [Measure(name="direct_wave", probe=_strength, decide=_presence, all_cables=True)]


def direct_wave_of(batch: Batch, state: DirectWave) -> tuple[Wavelet | None, bool]:
    """The wavelet, and whether the traces hold its direct wave."""
    present = batch.facts["holds_direct_wave"] if state == "auto" else state == "present"
    return batch.facts.get("wavelet"), bool(present)


def _strength(batch: Batch) -> float | None:
    gather = batch.block.gather(0)
    if not gather.live.any():
        return None
    return direct_strength(gather, batch.facts["wavelet"])


def _presence(found: list[float | None], facts: Facts) -> Findings:
    strength = float(np.median([size for size in found if size is not None] or [0.0]))
    present = is_present(strength)
    said = (
        f"The first arrival is {strength:.2f} times the wavelet's direct wave, so the direct wave "
        f"is taken to be {'in the data' if present else 'removed already'}."
    )
    if -0.3 < strength < 1.9:
        return Findings({"holds_direct_wave": present}, notes=(said,))
    doubt = " No seabed explains that: check the wavelet's size, polarity and timing."
    return Findings({"holds_direct_wave": present}, warnings=(said + doubt,))


def at_output_depth(batch: Batch, side: Side, depth: float | None) -> Batch:
    """The batch with every shot at `depth`, also those that are dead and were passed over."""
    return batch if depth is None else batch.with_block(batch.block.at_depth(side, depth))
