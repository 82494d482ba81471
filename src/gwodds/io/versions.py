"""The version of each stage's algorithm, which enters the names of its stored files.

Raise one when a change alters that stage's numbers for the same inputs. Its files, and through
their names all that depends on them, are then made again. The package's version names nothing.
"""

from typing import Literal

from gwodds.compat.frozen_digests import STAGE_MARKS
from gwodds.io.digests import digest

Stage = Literal[
    "segments", "tables", "evidences", "precessing", "overlaps", "scan", "population", "learning",
    "odds", "checks", "injections", "slides", "sensitivity", "sources", "inspirals", "higher_modes",
    "false_alarms",
]  # fmt: skip

ALGORITHM_VERSIONS: dict[Stage, int] = {
    "segments": 1,
    "tables": 1,
    "evidences": 1,
    "precessing": 2,  # Those evidences alone.
    "higher_modes": 2,  # The precessing evidences that have them.
    "overlaps": 1,  # Those of the paper's model.
    "scan": 6,  # With all that the realistic model conditions, places and subtracts.
    "population": 1,
    "learning": 5,  # The realistic model's histograms and marginalised rates.
    "odds": 1,
    "false_alarms": 2,  # The odds of a scan, which hold its false-alarm rates.
    "checks": 4,
    "injections": 2,
    "slides": 1,
    "sensitivity": 1,
    "sources": 1,  # With the posteriors.
    "inspirals": 2,  # The bank, the search and the evidences of light binaries.
}
WHAT_CHANGED = (
    "searches with whichever detectors are on, models bursts of excess power and glitches with a "
    "common cause, tries loud coincidences with higher modes, and measures the noise level without "
    "bias"
)
"""Why a search of gwodds 0.2 is made again."""


def stage_digest(stage: Stage, *parts: object) -> str:
    """A digest of `parts` and of the stage's algorithm."""
    if (version := ALGORITHM_VERSIONS[stage]) > 1:
        return digest(f"{stage} {version}", *parts)
    return digest(*STAGE_MARKS.get(stage, ()), *parts)
