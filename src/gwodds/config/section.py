"""A section of the configuration, and what its annotations allow."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """Frozen and closed to unknown keys. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path relative to the config file, whose folder is the validation context's `folder`."""


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their metadata."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [each for member in get_args(annotation) for each in alternatives(member)]
    return [annotation]


def choices(options: Sequence[Any]) -> list[Any]:
    """The literal values among `options`."""
    return [value for each in options if get_origin(each) is Literal for value in get_args(each)]


def is_section(option: Any) -> bool:
    return get_origin(option) is None and isinstance(option, type) and issubclass(option, BaseModel)


def is_list(option: Any) -> bool:
    return get_origin(option) in (list, tuple, Sequence)


def is_mapping(option: Any) -> bool:
    return get_origin(option) in (dict, Mapping)


def sections_within(annotation: Any) -> Iterator[tuple[str, type[BaseModel]]]:
    """The sections that a setting holds, each with its path from there: ``, `[]` or `.*`."""
    for option in alternatives(annotation):
        if is_section(option):
            yield "", option
        elif is_list(option) or is_mapping(option):
            step, index = ("[]", 0) if is_list(option) else (".*", 1)
            for path, section in sections_within(get_args(option)[index]):
                yield step + path, section


def all_sections(root: type[BaseModel]) -> dict[type[BaseModel], list[str]]:
    """Every section from `root` down, in order, with the dotted keys under which it appears."""
    found: dict[type[BaseModel], list[str]] = {}

    def visit(section: type[BaseModel], path: str) -> None:
        known = section in found
        found.setdefault(section, []).append(path)
        for name, field in () if known else section.model_fields.items():
            for step, inner in sections_within(field.annotation):
                visit(inner, dotted(path, name) + step)

    visit(root, "")
    return found


def dotted(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key
