"""The time in which every detector has valid data, and why the rest is left out.

Cuts act on whole seconds: a second is valid only if all of it is.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from igwn_segments import segment, segmentlist

from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.segments.selection.span_lists import read_segment_list
from gwodds.segments.spec import Excerpt, Span, TimeUse
from gwodds.segments.strain.index import FileIndex
from gwodds.segments.strain.recording import INJECTION_BITS, QUALITY_BITS

_ALWAYS = (0, 10**10)


def spans(pairs: Iterable[Sequence[float]]) -> segmentlist:
    """The union of start and end pairs."""
    return segmentlist(segment(*pair) for pair in pairs if pair[0] < pair[1]).coalesce()


@dataclass(frozen=True)
class Cut:
    """Time that is left out for one reason."""

    reason: str
    times: segmentlist


class Coverage:
    """Which file supplies each second of one detector. Where files overlap, the longest does."""

    def __init__(self, detector: str, files: Sequence[FileIndex]) -> None:
        self.detector, self.files = detector, files
        self.recorded = spans((file.start, file.end) for file in files)
        self.finite = segmentlist()
        self._parts: list[tuple[int, int, FileIndex]] = []
        for file in sorted(files, key=lambda f: (f.start - f.end, f.rate, f.start, f.digest)):
            new = spans([(file.start, file.end)]) - spans(file.gaps) - self.finite
            self._parts += [(start, end, file) for start, end in new]
            self.finite |= new
        self._parts.sort(key=lambda part: part[0])

    def excerpts(self, piece: Span) -> Iterator[Excerpt]:
        """The parts of files that make up `piece`, which must be valid."""
        first = bisect_right(self._parts, piece[0], key=lambda part: part[1])
        last = bisect_right(self._parts, piece[1] - 1, key=lambda part: part[0])
        for start, end, file in self._parts[first:last]:
            start, end = max(start, piece[0]), min(end, piece[1])
            yield Excerpt(self.detector, file.path, file.fingerprint, file.digest, start, end)

    def cuts(self, quality: Sequence[str], *, observing_only: bool) -> Iterator[Cut]:
        """What the files themselves rule out."""
        name = self.detector
        yield Cut(f"{name} has no data", spans([_ALWAYS]) - self.recorded)
        yield Cut(f"{name} has a gap (NaN or constant strain)", self.recorded - self.finite)
        if observing_only:
            reason = f"{name} is not in observing mode (data.observing_only)"
            yield Cut(reason, self._failing(["OBSERVING"]))
        for flag in ("DATA", *quality):
            yield Cut(f"{name} fails the quality flag {flag}", self._failing([flag]))
        transient = [flag for flag in INJECTION_BITS if "_CW_" not in flag]
        yield Cut(f"{name} has a hardware injection", self._failing(transient))
        joins = (
            (late[0], late[0] + 1)
            for early, late in pairwise(self._parts)
            if early[1] == late[0] and early[2].rate != late[2].rate
        )
        yield Cut(f"{name} changes its sampling rate", spans(joins))

    def _failing(self, flags: Sequence[str]) -> segmentlist:
        return spans(
            s for file in self.files for flag in flags for s in file.failures.get(flag, ())
        )


class ValidTime:
    """The cuts that context and candidates pass alike."""

    def __init__(self, config: Config, files: Mapping[str, Sequence[FileIndex]]) -> None:
        self.coverages = [Coverage(detector, files[detector]) for detector in config.detectors]
        quality = _quality_flags(config.data.quality, files)
        self._cuts = [
            cut
            for coverage in self.coverages
            for cut in coverage.cuts(quality, observing_only=config.data.observing_only)
        ]
        self._cuts += _user_cuts(config)
        self.valid = spans(s for coverage in self.coverages for s in coverage.recorded)
        self.left_out: list[TimeUse] = []
        for cut in self._cuts:
            self.left_out.append(TimeUse(cut.reason, abs(self.valid & cut.times)))
            self.valid -= cut.times

    def objection(self, needs: Span) -> str | None:
        """Why `needs` is not all valid, or None if it is."""
        for cut in self._cuts:
            for start, end in cut.times:
                if start < needs[1] and end > needs[0]:
                    if start == _ALWAYS[0]:
                        return f"{cut.reason} before {end}"
                    return f"{cut.reason} from {start} " + (
                        "on" if end == _ALWAYS[1] else f"to {end}"
                    )
        return None

    def around(self, needs: Span, seconds: int) -> list[Span]:
        """`needs` and the nearest `seconds` of valid time, none of it further off than that."""
        first = bisect_right(self.valid, needs[0] - seconds, key=lambda span: span[1])
        last = bisect_right(self.valid, needs[1] + seconds, key=lambda span: span[0])
        for reach in range(seconds // 2, seconds + 1):
            low, high = needs[0] - reach, needs[1] + reach
            pieces = [(max(start, low), min(end, high)) for start, end in self.valid[first:last]]
            pieces = [(start, end) for start, end in pieces if end > start]
            if sum(end - start for start, end in pieces) >= seconds + needs[1] - needs[0]:
                break
        return pieces


def _user_cuts(config: Config) -> Iterator[Cut]:
    flags = config.data.flags
    for detector in config.detectors:
        if paths := config.data.segment_lists.get(detector):
            listed = spans(
                row for path in paths for row in read_segment_list(path, detector, flags)
            )
            whole = spans((math.ceil(start), math.floor(end)) for start, end in listed)
            yield Cut(f"{detector} is outside its segment lists", spans([_ALWAYS]) - whole)
        for path in config.data.veto_lists.get(detector, ()):
            whole = spans(
                (math.floor(a), math.ceil(b)) for a, b in read_segment_list(path, detector, flags)
            )
            yield Cut(f"{detector} is vetoed by {path.name}", whole)


def _quality_flags(wanted: Sequence[str], files: Mapping[str, Sequence[FileIndex]]) -> list[str]:
    known = {
        *QUALITY_BITS,
        *(f for found in files.values() for file in found for f in file.failures),
    }
    flags = [flag.upper() for flag in wanted]
    if unknown := [flag for flag in flags if flag not in known]:
        raise InputError(f"data.quality: {unknown[0]} is not among {', '.join(sorted(known))}")
    return flags
