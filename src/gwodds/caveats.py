"""Warnings about a result. Their wording may change between releases; their codes do not."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

UNCODED = "uncoded"
"""The code of a warning that was stored, or given, as text alone."""


class Caveat(str):
    """A warning. It is its own text, so that it prints, joins and compares as text does."""

    code: str
    """Lower-case words joined by hyphens, listed in docs/warnings.md."""

    def __new__(cls, code: str, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.code = code
        return caveat

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def prefixed(self, prefix: str) -> "Caveat":
        return Caveat(self.code, prefix + self)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> Any:
        """A plan stores a warning as its code and text. A bare text is read as uncoded."""
        from pydantic_core import core_schema

        written = core_schema.plain_serializer_function_ser_schema(
            lambda each: {"code": as_caveat(each).code, "text": str(each)}
        )
        return core_schema.no_info_plain_validator_function(
            lambda each: as_caveat(each) if isinstance(each, str) else cls(**each),
            serialization=written,
        )


def as_caveat(warning: str) -> Caveat:
    return warning if isinstance(warning, Caveat) else Caveat(UNCODED, warning)


def codes(warnings: Iterable[str]) -> list[str]:
    return [as_caveat(each).code for each in warnings]


def with_codes(texts: Sequence[str], stored: Sequence[str] | None) -> tuple[Caveat, ...]:
    """Warnings from their stored texts and `codes`. Without those, they are uncoded."""
    return tuple(map(Caveat, stored or [UNCODED] * len(texts), texts))
