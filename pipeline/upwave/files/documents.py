"""Checks what a user wrote against a schema, with errors that name the line and the cure."""

import difflib
import os
import re
import types
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from upwave.errors import InputError
from upwave.files import yaml_tree
from upwave.files.secrets import hidden
from upwave.files.text import read_text
from upwave.files.yaml_tree import Bare, Place

Model = TypeVar("Model", bound=BaseModel)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def validate(values: Any, model: type[Model], where: str) -> Model:
    """Check settings that came from elsewhere than a file; `where` names them in errors."""
    return Document(where, values).validate(values, model)


def canonical(name: object) -> str:
    """A name without regard to letter case, or to hyphens for underscores."""
    return re.sub(r"[-\s]+", "_", str(name).strip().lower())


def suggestion(name: str, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(canonical(name), known, n=1, cutoff=0.5)
    listing = f"Known here: {', '.join(known)}." if known else "Nothing is known here."
    return f"Did you mean `{nearest[0]}`? {listing}" if nearest else listing


@dataclass
class Document:
    """Values, and where each came from: `origins` names those that were set from outside."""

    name: str
    data: Any
    lines: dict[Place, int] = field(default_factory=dict)
    origins: dict[Place, str] = field(default_factory=dict)

    @classmethod
    def read(cls, url: str) -> Self:
        data, lines = yaml_tree.parse(read_text(url, yaml_tree.LARGEST_YAML), url)
        return cls(url, data, {_key(place): line for place, line in lines.items()})

    def where(self, place: Place) -> str:
        key = _key(place)
        for part in (key[:length] for length in range(len(key), 0, -1)):
            if part in self.origins:
                return self.origins[part]
            if part in self.lines:
                return f"{self.name}, line {self.lines[part]}"
        return self.name

    def error(self, place: Place, message: str) -> InputError:
        return InputError(hidden(f"{self.where(place)}: {message}"))

    def validate(self, value: Any, model: type[Model], place: Place = ()) -> Model:
        values = self._conform({} if value is None else value, model, place)
        try:
            return model.model_validate(values)
        except ValidationError as error:
            raise self._explain(error, values, place) from None

    def _conform(self, value: Any, annotation: Any, place: Place) -> Any:
        """Spell keys and choices as the schema does, and read bare text as what it expects."""
        kinds = _alternatives(annotation)
        if isinstance(value, Mapping):
            models = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
            if models:
                return self._section(value, _likeliest(models, value), place)
            inner = next((get_args(k)[1] for k in kinds if get_origin(k) in (dict, Mapping)), Any)
            return {key: self._conform(item, inner, (*place, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            shapes = [get_args(k) for k in kinds if get_origin(k) in (list, tuple, Sequence)]
            shape = [kind for kind in next(iter(shapes), ()) if kind is not ...] or [Any]
            return [
                self._conform(item, shape[min(index, len(shape) - 1)], (*place, index))
                for index, item in enumerate(value)
            ]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, bool) and bool not in kinds and {int, float} & set(kinds):
            return str(value)
        return _scalar(value, kinds) if isinstance(value, str) else value

    def _section(self, values: Mapping[Any, Any], model: type[BaseModel], place: Place) -> Any:
        fields = {info.alias or name: info for name, info in model.model_fields.items()}
        spelling = {canonical(name): name for name in fields}
        section: dict[str, Any] = {}
        for key, value in values.items():
            name = spelling.get(canonical(key))
            if name is None:
                inside = f" in {_dotted(place)}" if place else ""
                raise self.error(
                    (*place, key), f"unknown key `{key}`{inside}.\n{suggestion(key, fields)}"
                )
            if name in section:
                raise self.error((*place, key), f"`{name}` is given twice.\nKeep one of them.")
            annotation = fields[name].annotation
            if value is not None or type(None) in _alternatives(annotation):
                section[name] = self._conform(value, annotation, (*place, name))
        return section

    def _explain(self, error: ValidationError, values: Any, base: Place) -> InputError:
        faults = [(_within(fault["loc"], values), fault) for fault in error.errors()]
        place = max((place for place, _ in faults), key=len)
        here = [fault for where, fault in faults if where == place]
        first, place = here[0], (*base, *place)
        if first["type"] == "missing":
            name = _dotted((*place, first["loc"][-1]))
            return self.error(place, f"{name} is missing.\nAdd it.")
        subject = _dotted(place) or "the file"
        if own := next((fault for fault in here if fault["type"] == "value_error"), None):
            return self.error(place, f"{subject}: {own['msg'].removeprefix('Value error, ')}")
        wanted = dict.fromkeys(_wanted(fault["msg"]) for fault in here)
        given = first["input"]
        nested: dict[type, str] = {dict: "a section", list: "a list"}
        shown = nested.get(type(given), f"`{str(given)[:60]}`")
        return self.error(place, f"{subject} cannot be {shown}.\nIt should {', or '.join(wanted)}.")


def _key(place: Place) -> Place:
    return tuple(part if isinstance(part, int) else canonical(part) for part in place)


def _dotted(place: Place) -> str:
    return ".".join(part for part in place if isinstance(part, str))


def _wanted(message: str) -> str:
    message = re.sub(r"^\w+ should |, unable to parse.*|, got a number.*|valid ", "", message)
    message = message.replace("a integer", "a whole number")
    return re.sub(r"a (dictionary.*)", "a section of `key: value` lines", message)


def _within(location: Place, values: Any) -> Place:
    """The parts of a pydantic location that are the user's keys, not the schema's branches."""
    place = []
    for part in location:
        in_section = isinstance(values, dict) and part in values
        if in_section or (isinstance(values, list) and part in range(len(values))):
            place.append(part)
            values = values[part]
    return tuple(place)


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [kind for branch in get_args(annotation) for kind in _alternatives(branch)]
    return [annotation]


def _choices(kinds: list[Any]) -> dict[str, Any]:
    literals = [kind for kind in kinds if get_origin(kind) is Literal]
    return {canonical(choice): choice for kind in literals for choice in get_args(kind)}


def _likeliest(models: list[type[BaseModel]], values: Mapping[Any, Any]) -> type[BaseModel]:
    def agreement(model: type[BaseModel]) -> int:
        score = 0
        for key, value in values.items():
            if info := model.model_fields.get(canonical(key)):
                score += 1 + 100 * (canonical(value) in _choices([info.annotation]))
        return score

    return max(models, key=agreement)


def _scalar(text: str, kinds: list[Any]) -> Any:
    word = canonical(text)
    if word in (choices := _choices(kinds)):
        return choices[word]
    free = Any in kinds and isinstance(text, Bare)
    if word in _TRUTH and (bool in kinds or (free and word in ("true", "false"))):
        return _TRUTH[word]
    number = text.strip().replace("−", "-")
    if (free or int in kinds or float in kinds) and len(number) < 40 and _NUMBER.fullmatch(number):
        whole = number.lstrip("+-").isdigit()
        if whole or (int in kinds and float not in kinds and float(number).is_integer()):
            return int(number) if whole else int(float(number))
        return float(number)
    return str(text)
