"""YAML or JSON text to plain lists and dicts, within the limits on size and nesting.

YAML scalars stay text, and the schema converts them. That is what keeps `1e-3` a number and `007` or `on` a name.
"""

import json
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_ALIASED_VALUES, MAX_DOCUMENT_BYTES, MAX_NESTING
from sensor_scheduler.text import decode, western_text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_LOOKS_LIKE_JSON = re.compile(r"\s*[\[{]")
_JSON_COMMENT = re.compile(r"(^|[\s,{\[])/[/*]")
_PASTED_SPACES = re.compile(r"(^|[:,-])[ \xa0]+|\xa0(?=:|$)", re.MULTILINE)
# The json module keeps the interpreter's lock until it calls Python code.
_NUMBER_HOOKS: dict[str, Any] = {"parse_float": lambda text: float(text), "parse_int": lambda text: int(text)}
_TOO_LARGE = f"the document is over the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB"
_GLOB_HINT = "put a glob that starts with * in quotes"
_TOO_DEEP = f"the document is nested deeper than the limit of {MAX_NESTING} levels"


@contextmanager
def errors_from(source: object) -> Iterator[None]:
    """Put the name of a file, topic or parameter in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def read_document(path: str | Path) -> Any:
    """Read a YAML or JSON file."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_DOCUMENT_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: {_TOO_LARGE}")
    try:
        text = decode(data, str(path))
    except InputError:
        if not (text := western_text(data) or ""):
            raise
        logging.getLogger(__name__).warning("%s is not UTF-8, and is read as Windows-1252", path)
    return parse_text(text, str(path))


def parse_text(text: str, source: str, *, interruptible: bool = False) -> Any:
    """Parse YAML or JSON text. `source` names it in errors. `interruptible` is slower, and lets other threads run."""
    with errors_from(source):
        if len(text) > MAX_DOCUMENT_BYTES:
            raise InputError(_TOO_LARGE)
        text = text.lstrip("\ufeff")
        if text.lstrip().startswith("```"):
            raise InputError("the text starts with a Markdown fence; remove the ``` lines")
        if _LOOKS_LIKE_JSON.match(text):
            try:
                return json.loads(text, object_pairs_hook=_unique_keys, **(_NUMBER_HOOKS if interruptible else {}))
            except RecursionError:
                raise InputError(_TOO_DEEP) from None
            except InputError:
                raise
            except ValueError:
                # YAML's flow style starts the same way, but would take such a comment for part of a key.
                if comment := _JSON_COMMENT.search(text):
                    line = text.count("\n", 0, comment.end()) + 1
                    raise InputError(f"line {line}: JSON has no // or /* comments; remove it, or use #") from None
        return _parse_yaml(text)


def _unique_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {key!r} is given twice")
        result[key] = value
    return result


def _parse_yaml(text: str) -> Any:
    # Text copied from a web page indents with no-break spaces, which YAML would take for part of a key.
    text = _PASTED_SPACES.sub(lambda spaces: spaces[0].replace("\xa0", " "), text) if "\xa0" in text else text
    try:
        return _Builder(yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        cause = " ".join(filter(None, [error.problem, error.context]))
        lines = text.splitlines()
        if mark and mark.line < len(lines) and lines[mark.line][mark.column : mark.column + 1] == "\t":
            cause = "a tab is used to indent; use spaces"
        elif "nesting depth" in cause:  # the scanner runs ahead of our own count
            cause = _TOO_DEEP
        elif "alias" in cause:
            cause += f"; {_GLOB_HINT}"
        raise InputError(f"{place}not valid YAML or JSON: {cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML or JSON: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds values from the parser's events, so that a hostile document is stopped before it is expanded."""

    def __init__(self, events: Iterable[Any]) -> None:
        self._events = iter(events)
        self._anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it expands to
        self._values = 0
        self._aliased = 0

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = [value for _ in starts if (value := self._value(next(self._events), 0)) != ""]
        if not documents:
            raise InputError("the document is empty")
        if len(documents) > 1:
            raise InputError("there are several documents, divided by `---`; give one")
        return documents[0]

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._values
        self._values += 1
        if isinstance(event, yaml.ScalarEvent):
            value: Any = event.value
        elif depth >= MAX_NESTING:
            raise InputError(_TOO_DEEP)
        else:
            value = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                value.append(self._value(child, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                with errors_from(f"line {_line(event)}"):
                    value = _mapping(value[::2], value[1::2])
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise InputError(
                f"line {_line(event)}: the alias *{event.anchor[:50]} has no anchor before it; {_GLOB_HINT}"
            )
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise InputError(f"aliases repeat more than the limit of {MAX_ALIASED_VALUES:,} values")
        return value


def _mapping(keys: list[Any], values: list[Any]) -> dict[str, Any]:
    if not all(isinstance(key, str) for key in keys):
        raise InputError("a key must be plain text")
    own = _unique_keys(zip(keys, values, strict=True))
    merged = own.pop("<<", [])
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise InputError("`<<` merges mappings only")
        own = defaults | own
    return own


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
