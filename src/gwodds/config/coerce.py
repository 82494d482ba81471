"""Turn the text of a config into the types, letter case and shapes that its settings want."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel

from gwodds.config.root import Config
from gwodds.config.section import (
    ByFamily,
    alternatives,
    choices,
    dotted,
    is_list,
    is_mapping,
    is_section,
    key_form,
    unknown_key,
)
from gwodds.errors import InputError
from gwodds.model.hypotheses import DETECTORS

_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3})*", re.ASCII)
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def coerce(value: Any, annotation: Any, path: str = "") -> Any:
    """`value` as `annotation` wants it. What cannot be mended is left for validation to refuse."""
    options = alternatives(annotation)
    lists = [each for each in options if is_list(each)]
    if value is None:
        return None
    if lists and (isinstance(value, list) or len(lists) == len(set(options) - {type(None)})):
        return _list(value if isinstance(value, list) else [value], lists[0], path)
    if isinstance(value, dict):
        sections = [each for each in options if is_section(each)]
        mappings = [each for each in options if is_mapping(each)]
        if sections:
            best = max(sections, key=lambda each: _fit(value, each))
            if not mappings or _fit(value, best)[1] == len(value):
                return _section(value, best, path)
        return _mapping(value, mappings[0], path) if mappings else value
    return value if isinstance(value, list) else _scalar(str(value), options)


def _fit(value: dict[str, Any], section: type[BaseModel]) -> tuple[int, int]:
    """How many of the section's tags, and how many of its keys, `value` matches."""
    fields = {key_form(name): field for name, field in section.model_fields.items()}
    known = {key_form(key): item for key, item in value.items() if key_form(key) in fields}
    tags = sum(
        key_form(str(item))
        in [key_form(str(c)) for c in choices(alternatives(fields[key].annotation))]
        for key, item in known.items()
    )
    return tags, len(known)


def _section(value: dict[str, Any], section: type[BaseModel], path: str) -> dict[str, Any]:
    types = {name: field.annotation for name, field in section.model_fields.items()}
    found: dict[str, Any] = {}
    for key, item in value.items():
        name = key_form(key)
        if name not in types:
            if not issubclass(section, ByFamily):
                raise InputError(unknown_key(key, path, section, Config))
            # Validation judges the key, once the config's own families are loaded.
            types[name] = types["glitch"]
        if name in found:
            raise InputError(f"{dotted(path, name)} is given twice")
        found[name] = coerce(item, types[name], dotted(path, name))
    return {
        name: item
        for name, item in found.items()
        if item is not None
        or name not in section.model_fields
        or type(None) in alternatives(types[name])
    }


def _mapping(value: dict[str, Any], annotation: Any, path: str) -> dict[str, Any]:
    key_type, item_type = get_args(annotation)
    known = {key_form(str(each)): each for each in [*DETECTORS, *choices(alternatives(key_type))]}
    found: dict[str, Any] = {}
    for key, item in value.items():
        name = known.get(key_form(key), key)
        if name in found:
            raise InputError(f"{dotted(path, name)} is given twice")
        found[name] = coerce(item, item_type, dotted(path, name))
    return found


def _list(items: list[Any], annotation: Any, path: str) -> list[Any]:
    types = [each for each in get_args(annotation) if each is not Ellipsis]
    return [
        coerce(item, types[min(index, len(types) - 1)], f"{path}[{index + 1}]")
        for index, item in enumerate(items)
        if item is not None
    ]


def _scalar(text: str, options: Sequence[Any]) -> Any:
    word, literals = text.strip(), choices(options)
    for literal in literals:
        if key_form(str(literal)) == key_form(word):
            return literal
    types = {*options, *map(type, literals)}
    if types & {bool, Any} and word.lower() in _TRUTH:
        return _TRUTH[word.lower()]
    if types & {int, float, Any}:
        number = word.replace("\u2212", "-")
        if _INTEGER.fullmatch(number):
            return int(number)
        if _REAL.fullmatch(number):
            return float(number)
    return text
