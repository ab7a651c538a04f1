"""The base of every section that a user writes in a YAML file."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from upwave.files.secrets import holds_credentials


def _location(path: str) -> str:
    if not path.strip() or "\0" in path:
        raise ValueError("this is not a path.\nName a file or a URL.")
    if holds_credentials(path):
        raise ValueError(
            "the URL holds credentials, which would be stored with the run.\n"
            "Put them in the environment, as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    return path


Positive = Annotated[float, Field(gt=0)]
Location = Annotated[str, AfterValidator(_location)]


class Options(BaseModel):
    """Immutable and free of unknown keys. The docstring under a field goes into the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
