"""How much of a candidate's odds is still owed to the hyper-priors."""

import math
from collections.abc import Iterator

from gwodds.caveats import Caveat
from gwodds.odds.odds_file import CandidateOdds

_UNDECIDED = math.log(99)


def odds_warnings(odds: CandidateOdds) -> tuple[str, ...]:
    """All the warnings that follow from the odds alone."""
    return tuple(dict.fromkeys((*odds.warnings, *reliance_warnings(odds))))


def reliance_warnings(odds: CandidateOdds) -> Iterator[str]:
    """Whether the hyper-priors decide, and whether more context could change the verdict."""
    if odds.prior_decides:
        most = max(odds.prior_shifts, key=lambda name: max(map(abs, odds.prior_shifts[name])))
        yield Caveat(
            "hyper-priors-decide",
            "The hyper-priors, not the context, decide these odds: moving each by one standard "
            f"deviation changes ln odds by {odds.prior_shift:.1f} in all, most through {most}.",
        )
    low, high = odds.ln_odds_range
    if high - low > 1 and low < _UNDECIDED and high > -_UNDECIDED:
        yield Caveat(
            "more-context",
            f"More context could still move ln odds, to between {low:.1f} and {high:.1f}.",
        )
