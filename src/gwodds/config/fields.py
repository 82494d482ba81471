"""The types of value that several sections take."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gwodds.config.section import ConfigPath
from gwodds.io.gps import parse_time
from gwodds.model.hypotheses import DETECTORS


def _detector(name: str) -> str:
    if name.upper() not in DETECTORS:
        raise ValueError(f"{name!r} is not a detector; choose from {', '.join(DETECTORS)}")
    return name.upper()


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _by_detector(value: Any) -> Any:
    """One value stands for every detector."""
    return value if isinstance(value, dict) else dict.fromkeys(DETECTORS, value)


def as_text(value: Any) -> Any:
    """YAML makes numbers and dates of names and times that are not in quotes."""
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_gps(value: Any) -> Any:
    return parse_time(text).gps if isinstance(text := as_text(value), str) else value


Detector = Annotated[str, AfterValidator(_detector)]
Paths = Annotated[tuple[ConfigPath, ...], BeforeValidator(listed)]
Text = Annotated[str, BeforeValidator(as_text)]
GpsTime = Annotated[float, BeforeValidator(_as_gps)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Fractions = Annotated[dict[Detector, Fraction], BeforeValidator(_by_detector)]
Indices = Annotated[dict[Detector, float], BeforeValidator(_by_detector)]
SegmentLists = Annotated[dict[Detector, Paths], BeforeValidator(_by_detector)]
