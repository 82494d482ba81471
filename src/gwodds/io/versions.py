"""The version of each stage's algorithm, which enters the names of its stored files.

Raise one when a change alters that stage's numbers for the same inputs. Its files, and through
their names all that depends on them, are then made again. The package's version names nothing.
"""

from typing import Literal

from gwodds.io.digests import digest

Stage = Literal[
    "segments", "tables", "evidences", "precessing", "overlaps", "scan", "population", "odds",
    "checks",
]  # fmt: skip

ALGORITHM_VERSIONS: dict[Stage, int] = {
    "segments": 1,
    "tables": 1,
    "evidences": 1,
    "precessing": 2,  # Those evidences alone.
    "overlaps": 1,  # Those of the paper's model.
    "scan": 2,  # With all that the realistic model conditions, places and subtracts.
    "population": 1,
    "odds": 1,
    "checks": 2,
}

_MARKED_IN_RELEASE_0_1 = ("tables", "evidences", "population")


def stage_digest(stage: Stage, *parts: object) -> str:
    """A digest of `parts` and of the stage's algorithm. At version 1 it is that of gwodds 0.1."""
    if (version := ALGORITHM_VERSIONS[stage]) > 1:
        return digest(f"{stage} {version}", *parts)
    return digest("0.1", *parts) if stage in _MARKED_IN_RELEASE_0_1 else digest(*parts)
