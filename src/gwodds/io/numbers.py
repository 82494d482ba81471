"""Numbers with either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable

_SPELLING = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '_]\d{{3}})+)(?:[{mark}]\d{tail})?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group, tail in (".,*", ",.+")
}


def readings(text: str) -> dict[str, str]:
    """`text` in Python's syntax, for each decimal mark under which it is a number."""
    text = text.translate(_SPELLING).strip()
    return {
        mark: re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", ".")
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def decimal_marks(texts: Iterable[str]) -> frozenset[str]:
    """The decimal marks that `texts` prove to be in use: 0,25 proves one, 1,250 does not."""
    marks: set[str] = set()
    for text in texts:
        unproven = any(mark in text for mark in _FORMS.keys() - marks)
        if unproven and len(found := readings(text)) == 1:
            marks.update(found)
    return frozenset(marks)


def plain_number(text: str, marks: frozenset[str] = frozenset(".")) -> str:
    """`text` in Python's syntax, among numbers that use the decimal `marks`.

    Raises ValueError, with the cause, for anything but one unambiguous number.
    """
    found = readings(text)
    if not found:
        raise ValueError(f"{text!r} is not a number" if text else "the value is missing")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    mark = "," if "," in text else "."
    if marks == {mark}:
        return found[mark]
    raise ValueError(
        f"{text!r} is ambiguous: it may be {found['.']} or {found[',']}; use one decimal mark "
        "throughout and no thousands separator"
    )
