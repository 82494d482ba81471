"""The strain that a config offers, indexed: the user's files, or what was fetched from GWOSC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gwodds.config.root import Config
from gwodds.segments.selection.validity import spans
from gwodds.segments.spec import Span
from gwodds.segments.strain.download import OpenData
from gwodds.segments.strain.index import INDEX_FILE, FileIndex, index_files
from gwodds.segments.strain.listing import list_files

_REACH_SECONDS = 2048
"""More than the longest segment and the longest `segments.psd_duration` beside it."""


@dataclass(frozen=True)
class AvailableStrain:
    files: dict[str, list[FileIndex]]
    """By detector."""
    context_rank: Callable[[Span], float] = lambda needs: 0
    """Context of a lower rank is taken first. Only the seconds that a segment needs decide it."""


def available_strain(config: Config, candidate_times: Sequence[float]) -> AvailableStrain:
    """The files behind the context and the candidates. It uses no network."""
    if config.data.source == "gwosc":
        fetched = OpenData(config, online=False)
        return AvailableStrain(fetched.files, fetched.context_rank)
    paths = {name: list_files(config.data.files.get(name, ()), name) for name in config.detectors}
    is_needed = _need_of_files(config, candidate_times)
    return AvailableStrain(
        index_files(paths, config.data.channels, config.outdir / INDEX_FILE, is_needed)
    )


def _need_of_files(config: Config, times: Sequence[float]) -> Callable[[float, float], bool] | None:
    """Whether a file's start and end come near a candidate or the context, if that is bounded."""
    context = config.context
    if context.count != 0 and not context.span:
        return None
    places = [(time, time) for time in times]
    places += [context.span] if context.span and context.count != 0 else []
    near = spans((start - _REACH_SECONDS, end + _REACH_SECONDS) for start, end in places)
    return lambda start, end: near.intersects(spans([(start, end)]))
