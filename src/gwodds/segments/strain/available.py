"""The strain that a config offers, indexed: the user's files, or what was fetched from GWOSC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gwodds.config.root import Config
from gwodds.segments.spec import Span
from gwodds.segments.strain.download import strain_files
from gwodds.segments.strain.index import FileIndex, index_files
from gwodds.segments.strain.listing import list_files


@dataclass(frozen=True)
class AvailableStrain:
    files: dict[str, list[FileIndex]]
    """By detector."""
    context_rank: Callable[[Span], float] = lambda needs: 0
    """Context of a lower rank is taken first. Only the seconds that a segment needs decide it."""


def available_strain(config: Config, candidate_times: Sequence[float]) -> AvailableStrain:
    """The files behind the context and the candidates. It uses no network."""
    if config.data.source == "gwosc":
        paths = strain_files(config, online=False)
    else:
        paths = {
            name: list_files(config.data.files.get(name, ()), name) for name in config.detectors
        }
    return AvailableStrain(
        index_files(paths, config.data.channels, config.outdir / "strain-index.json")
    )
