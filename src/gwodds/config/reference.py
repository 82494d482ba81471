"""The reference of docs/configuration.md. Given that page, this program brings it up to date."""

import json
import sys
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from gwodds.config.root import Config
from gwodds.config.section import (
    all_sections,
    alternatives,
    choices,
    is_list,
    is_mapping,
    is_section,
)
from gwodds.io.storage import write_text

MARK = "<!-- Written from here on by: python -m gwodds.config.reference docs/configuration.md -->"
_WORDS = {str: "text", int: "integer", float: "number", bool: "`true` or `false`", Path: "path"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def with_reference(page: str) -> str:
    """`page`, with the current reference after its mark."""
    parts = [page[: page.index(MARK)] + MARK]
    for section, paths in all_sections(Config).items():
        title = ", ".join(f"`{path}`" for path in paths) if paths[0] else "Top level"
        rows = [_row(name, field) for name, field in section.model_fields.items()]
        table = ["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows]
        parts += [f"### {title}", _flowed(section.__doc__), "\n".join(table)]
    return "\n\n".join(parts) + "\n"


def _row(name: str, field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(limit, key):,.10g}"
        for limit in field.metadata
        for key, sign in _BOUNDS.items()
        if hasattr(limit, key)
    ]
    takes = ", ".join([_describe(field.annotation), *bounds])
    meaning = _flowed(field.description or "See below.").replace("|", r"\|")
    return f"| `{name}` | {takes} | {_default(field)} | {meaning} |"


def _describe(annotation: Any) -> str:
    words = []
    for option in alternatives(annotation):
        if is_list(option):
            words.append(f"list ({_describe(get_args(option)[0])})")
        elif is_mapping(option):
            words.append(f"mapping ({_describe(get_args(option)[1])})")
        elif is_section(option):
            words.append("section")
        elif literals := choices([option]):
            words += [f"`{literal}`" for literal in literals]
        elif option is not type(None):
            words.append(_WORDS.get(option, "value"))
    return " or ".join(dict.fromkeys(words))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel) or value in (None, (), {}):
        return ""
    text = json.dumps(to_jsonable_python(value), ensure_ascii=False).replace('"', "")
    return f"`{text}`"


def _flowed(text: str | None) -> str:
    return " ".join((text or "").split())


if __name__ == "__main__":
    target = Path(sys.argv[1])
    write_text(target, with_reference(target.read_text(encoding="utf-8")))
