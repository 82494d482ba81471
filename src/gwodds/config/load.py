"""Read a config file into a validated `Config`, or say in one message what is wrong with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gwodds.config.coerce import coerce
from gwodds.config.root import Config
from gwodds.config.section import dotted
from gwodds.config.yaml_text import parse_yaml
from gwodds.errors import InputError
from gwodds.io.decoding import read_text

MAXIMUM_BYTES = 1_000_000


@dataclass(frozen=True)
class Settings:
    """What the user set, as plain data that a job can validate again wherever it runs."""

    values: dict[str, Any]
    folder: Path
    """Relative paths start here."""

    def validated(self) -> Config:
        try:
            return Config.model_validate(self.values, context={"folder": self.folder})
        except ValidationError as error:
            raise InputError(_explain(error, self.values)) from None

    def changed(self, overrides: Mapping[str, Any]) -> "Settings":
        return Settings(_merged(self.values, coerce(dict(overrides), Config)), self.folder)


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """The config in `path`, with defaults for all that it and `overrides` leave out."""
    return read_settings([path], overrides).validated()


def read_settings(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Settings:
    """The valid settings of config files, each laid over those before it, and `overrides` last."""
    folder = paths[0].absolute().parent
    values: dict[str, Any] = {}
    for path in paths:
        if path.absolute().parent != folder:
            raise InputError(
                f"{paths[0]} and {path} must be in one folder, from which relative paths start"
            )
        values = _merged(values, _read(path))
    with _blaming("command line"):
        settings = Settings(values, folder.resolve()).changed(overrides or {})
    with _blaming(paths[-1]):
        settings.validated()
    return settings


def _read(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MAXIMUM_BYTES:
        raise InputError(
            f"{path}: a config may be up to {MAXIMUM_BYTES:,} bytes; list candidates in a table"
        )
    text = read_text(path)
    with _blaming(path):
        values = parse_yaml(text)
        if not isinstance(values, dict):
            raise InputError("holds no `key: value` settings; `gwodds init` writes a config")
        return coerce(values, Config)


@contextmanager
def _blaming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _merged(base: Any, changes: Any) -> Any:
    if isinstance(base, dict) and isinstance(changes, dict):
        return base | {key: _merged(base.get(key), item) for key, item in changes.items()}
    return changes


def _explain(error: ValidationError, values: dict[str, Any]) -> str:
    """The first problem. Of a union's members, the one that got furthest speaks."""
    located = [(_location(each, values), each) for each in error.errors()]
    related = [pair for pair in located if pair[0].startswith(located[0][0])]
    key, problem = max(related, key=lambda p: (len(p[0]), not p[1]["type"].endswith("_type")))
    if problem["type"] == "missing":
        return f"{key} is required"
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"should hold `key: value` settings, not {problem['input']!r:.80}"
    else:
        wanted = problem["msg"].removeprefix("Input ").split(", unable to")[0]
        message = f"{wanted}, not {problem['input']!r:.80}"
    return f"{key}: {message}" if key and not message.startswith(key) else message


def _location(problem: ErrorDetails, value: Any) -> str:
    """The dotted key, without the names of union members that pydantic puts in between."""
    path = ""
    for step in problem["loc"]:
        if isinstance(value, list) and isinstance(step, int) and step < len(value):
            path, value = f"{path}[{step + 1}]", value[step]
        elif isinstance(value, dict) and step in value:
            path, value = dotted(path, str(step)), value[step]
        elif problem["type"] == "missing" and step == problem["loc"][-1]:
            path = dotted(path, str(step))
    return path
