"""The base of every section that a user writes in a YAML file."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]


class Options(BaseModel):
    """Immutable and free of unknown keys. The docstring under a field goes into the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
