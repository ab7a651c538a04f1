"""What a step declares, so that the engine, the workflow reader and the report never name one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from upwave.files.options import Options
from upwave.physics.core.gather import Side
from upwave.physics.core.wavelet import Wavelet
from upwave.steps.contract import source_hash
from upwave.steps.contract.passes import Facts, Pass

if TYPE_CHECKING:
    from upwave.steps.contract.survey import Survey


class Step(Options, ABC):
    """A workflow step. Its pydantic fields are its options, and `plan` gives its work.

    Only `name` and `plan` are required. The kinds of event that Upwave's own steps need and
    remove are "direct_wave", "receiver_ghost", "source_ghost" and "surface_multiples". A step may
    name others.

    Attributes
    ----------
    name
        The step's name in a workflow, in lower case. Several classes may share one, if each has
        its own `method: Literal[...]` field.
    default_method
        Whether this class serves when the workflow names no method.
    needs
        The events that must still be in the data. The step cannot follow their removal.
    needs_without
        The events that must be gone from the data. No later step may need or remove them.
    removes
        The events that the step takes out.
    applies_to_partners
        Whether its passes over the pressure also run on Vz and the other second inputs. If not,
        and it changes the pressure alone, no later step may combine the two.
    keeps_receiver_arrays
        Whether it works on data that still hold the response of the receiver arrays. That
        response is undone ahead of the first step that does not.
    outputs
        Titles by variable name, for the further traces that its passes write. Each can be
        exported, is a stage of the `Run`, and is drawn beside the step's gathers in the report.
    pictures
        Titles by variable name, for small variables [shot, channel] or [shot, channel, window]
        that the report draws.
    panels
        Titles by the name of a fact that the report draws as gathers side by side. The fact has
        "records" (arrays [trace, time] by title), each trace's "positions" with their "label", and
        "dt" and "start" in seconds.
    tables
        Column headings by the name of a fact that is a 2D array. The run writes it as NAME.txt.
    """

    name: ClassVar[str]
    default_method: ClassVar[bool] = False
    needs: ClassVar[tuple[str, ...]] = ()
    needs_without: ClassVar[tuple[str, ...]] = ()
    removes: ClassVar[tuple[str, ...]] = ()
    applies_to_partners: ClassVar[bool] = False
    keeps_receiver_arrays: ClassVar[bool] = False
    outputs: ClassVar[Mapping[str, str]] = {}
    pictures: ClassVar[Mapping[str, str]] = {}
    panels: ClassVar[Mapping[str, str]] = {}
    tables: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        source_hash.remember(cls)

    @abstractmethod
    def plan(self, survey: "Survey") -> Sequence[Pass]:
        """The step's passes, in order.

        Parameters
        ----------
        survey
            The survey as the earlier steps leave it.

        Raises
        ------
        InputError
            If the survey does not suit the step. `upwave check` reports it.
        """

    def wavelet_after(self, wavelet: Wavelet, survey: "Survey", facts: Facts) -> Wavelet:
        """What the step makes of a wavelet in the data. A filter must filter it too.

        Parameters
        ----------
        wavelet
            Each wavelet that the run knows, in turn, once the step's passes are done.
        survey
            As `plan` was given it.
        facts
            All that the run knows by then.
        """
        return wavelet

    def finds_wavelet(self) -> bool:
        """Whether later steps may count on the fact "wavelet"."""
        return False

    def finds_depth(self, side: Side) -> bool:
        """Whether later steps may count on the depth of the sources, or of the receivers."""
        return False

    def moved_depth(self, side: Side) -> float | None:
        """The depth in metres at which the step leaves the sources or receivers, if it moves."""
        return None
