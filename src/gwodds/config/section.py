"""A section of the configuration, and what its annotations allow."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, model_validator

from gwodds.model.families import registered


class Section(BaseModel):
    """Frozen and closed to unknown keys. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class ByFamily(Section):
    """A section that also takes each registered glitch family's key, with the type of `glitch`."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def allowed_keys(cls) -> list[str]:
        return list(dict.fromkeys([*cls.model_fields, *registered()]))

    @model_validator(mode="after")
    def _extras_are_families(self) -> Self:
        if unknown := sorted(set(self.model_extra or ()) - set(registered())):
            raise ValueError(f"unknown key {unknown[0]!r}")
        return self


def beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(beside_config)]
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


def key_form(text: str) -> str:
    """A key as the sections spell it."""
    return text.strip().lower().replace("-", "_")


def unknown_key(key: str, path: str, section: type[BaseModel], root: type[BaseModel]) -> str:
    """The message for a key that `section`, at `path` in `root`, does not take."""
    keys = section.allowed_keys() if issubclass(section, ByFamily) else list(section.model_fields)
    named = {each.name: each.key for each in registered().values() if each.key in keys}
    close = get_close_matches(key_form(key), [*keys, *named], n=1, cutoff=0.7)
    homes = [
        repr(dotted(paths[0], key_form(key)))
        for other, paths in all_sections(root).items()
        if key_form(key) in other.model_fields
    ]
    if key.isdigit():
        hint = "write decimals with a point, not a comma"
    elif ":" in key:
        hint = "put a space after the colon"
    elif close:
        hint = f"did you mean {named.get(close[0], close[0])!r}?"
    elif homes:
        hint = f"did you mean {' or '.join(homes)}?"
    else:
        hint = f"the keys here are {', '.join(keys)}"
    return f"unknown key {dotted(path, key)!r}; {hint}"


def dotted(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key
