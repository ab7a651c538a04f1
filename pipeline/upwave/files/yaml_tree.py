"""YAML text to plain values, with their line numbers, within stated limits."""

import io
import re
from typing import Any

from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from upwave.errors import InputError
from upwave.files.text import UNREADABLE

LARGEST_YAML = 2**20  # Bytes. No workflow comes near it.
DEEPEST = 32  # Levels of nesting, well within Python's stack.
MOST_VALUES = 100_000  # After aliases are expanded, which can multiply them.

Place = tuple[str | int, ...]
_STANDARD = "tag:yaml.org,2002:"
_KNOWN_TAGS = {"map", "seq", "str", "int", "float", "bool", "null", "timestamp", "merge", "value"}


class Bare(str):
    """Text that stood without quotes. The schema decides whether it is a number or a name."""


def parse(text: str, name: str) -> tuple[Any, dict[Place, int]]:
    """The document's values, and the line on which each place in it starts."""
    tabbed = re.search(r"(?m)^ *\t", text)
    text = re.sub(r"(?m)^[ \xa0\t]+", lambda indent: indent[0].expandtabs(8), text)
    text = re.sub(r"(?m)(^|(?<=[:,-]))[ \xa0\t]+", lambda gap: " " * len(gap[0]), text)
    text = re.sub(r"(?m)[ \xa0\t]+(#|$)", r" \1", text)
    try:
        _check_size(text, name)
        roots = [root for root in _yaml().compose_all(text) if root.tag != f"{_STANDARD}null"]
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise InputError(
            f"{name}, line {mark.line + 1}: this is not valid YAML ({error.problem}).\n"
            "Check the indentation, the colons and the quotes on this line and the one above."
            + (" The file has tabs in its indentation: use spaces." if tabbed else "")
        ) from None
    except (YAMLError, AssertionError) as error:
        raise InputError(
            f"{name}: this is not valid YAML ({str(error).splitlines()[0]}).\n"
            "Save the file as plain text."
        ) from None
    if len(roots) > 1:
        raise InputError(
            f"{name}, line {roots[1].start_mark.line + 1}: a second YAML document starts here.\n"
            "Keep one document in a file."
        )
    builder = _Builder(name)
    return (builder.build(roots[0], ()) if roots else None), builder.lines


def dump(value: Any) -> str:
    yaml = _yaml()
    yaml.default_flow_style = False
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 4096
    text = io.StringIO()
    yaml.dump(value, text)
    return text.getvalue()


def _yaml() -> YAML:
    return YAML(typ="safe", pure=True)


def _too_much(name: str, line: int, what: str) -> InputError:
    return InputError(
        f"{name}, line {line + 1}: the file {what}, counting what its aliases repeat.\n"
        "Write the settings out plainly."
    )


def _check_size(text: str, name: str) -> None:
    """Stream through the file first, since composing it recurses."""
    depth = 0
    for count, event in enumerate(_yaml().parse(text)):
        depth += isinstance(event, events.CollectionStartEvent)
        depth -= isinstance(event, events.CollectionEndEvent)
        if depth > DEEPEST:
            raise _too_much(name, event.start_mark.line, f"nests deeper than {DEEPEST} levels")
        if count > MOST_VALUES:
            raise _too_much(name, event.start_mark.line, f"has more than {MOST_VALUES} values")


class _Builder:
    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Place, int] = {}
        self.values = self.characters = 0

    def build(self, node: nodes.Node, place: Place, depth: int = 0) -> Any:
        line = node.start_mark.line
        self.lines.setdefault(place, line + 1)
        self.values += 1
        if depth > DEEPEST:
            raise _too_much(self.name, line, f"nests deeper than {DEEPEST} levels")
        if self.values > MOST_VALUES or self.characters > 4 * LARGEST_YAML:
            raise _too_much(self.name, line, f"has more than {MOST_VALUES} values or their text")
        tag = str(node.tag).removeprefix(_STANDARD)
        if tag not in _KNOWN_TAGS:
            raise InputError(f"{self.name}, line {line + 1}: unknown tag {tag}.\nRemove the tag.")
        if isinstance(node, nodes.SequenceNode):
            return [self.build(item, (*place, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, nodes.MappingNode):
            return self._mapping(node, place, depth + 1)
        self.characters += len(node.value)
        if UNREADABLE in node.value:
            raise InputError(
                f"{self.name}, line {line + 1}: this has letters in an unknown encoding.\n"
                "Save the file as UTF-8."
            )
        if tag == "null":
            return None
        if node.style:  # type: ignore[attr-defined]
            return str(node.value)
        curly = re.fullmatch("[“‘„](.*)[”’“]", node.value)
        return curly[1] if curly else Bare(node.value)

    def _mapping(self, node: nodes.MappingNode, place: Place, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            where = f"{self.name}, line {key_node.start_mark.line + 1}"
            if not isinstance(key_node, nodes.ScalarNode):
                raise InputError(f"{where}: a key must be a plain name.\nWrite `name: value`.")
            key = str(key_node.value)
            if key == "<<":
                many = isinstance(value_node, nodes.SequenceNode)
                for source in value_node.value if many else [value_node]:
                    if not isinstance(source, nodes.MappingNode):
                        raise InputError(f"{where}: only sections can be merged.\nCheck the alias.")
                    merged = {**self.build(source, place, depth), **merged}
                continue
            if key in own:
                raise InputError(f"{where}: `{key}` is given twice.\nKeep one of them.")
            self.lines[(*place, key)] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*place, key), depth)
        return {**merged, **own}
