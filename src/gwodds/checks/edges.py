"""Sources at or beyond an edge of the prior.

One outside the prior may leave too weak a trace inside it for its posterior to show the fact, so
the evidence just beyond the edges in chirp mass is computed too.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gwodds.arrays import Floats
from gwodds.caveats import Caveat
from gwodds.config.evidence import EvidenceConfig
from gwodds.evidences.result import Evidence
from gwodds.model.hypotheses import GAUSSIAN, SIGNAL
from gwodds.odds.odds_file import CandidateOdds
from gwodds.population.rates.hyperpriors import bilby_prior
from gwodds.segments.segment import Segment

_REACH = 1.5
_LIGHTEST, _HEAVIEST = 5.0, 200.0
"""The realistic model's default range. Lighter binaries need more templates than a quick look can
afford. Heavier ones are so short that those at the edge fit them, and the posterior piles up."""
_LEAST_REACH = 1.02


@dataclass(frozen=True)
class Beyond:
    side: str
    """`lower` or `upper`."""
    edge: float
    ln_bayes_factor: float
    """What the region would add to the Bayes factor, at the prior's mean density."""
    chirp_mass: float
    """The posterior's median there."""
    snr: float


def beyond_the_prior(
    segment: Segment, signal: Evidence, heaviest: float = np.inf
) -> Iterator[Beyond]:
    """A rough look past each edge, by a factor of 1.5, in the window of a tuned `signal`."""
    if signal.likelihood != "tuned" or "chirp_mass" not in signal.prior:
        return
    masses = bilby_prior("chirp_mass", signal.prior["chirp_mass"])
    low, high = masses.minimum, masses.maximum
    aligned = EvidenceConfig(approximant=signal.approximant).aligned_approximant
    settings = EvidenceConfig(approximant=aligned, target_error=0.3, live_points=50)
    lowest, highest = max(low / _REACH, _LIGHTEST), min(high * _REACH, heaviest)
    sides = ("lower", low, lowest, low / lowest), ("upper", high, highest, highest / high)
    for side, edge, other, reach in sides:
        if not (low < high < np.inf and reach > _LEAST_REACH and edge >= _LIGHTEST):
            continue
        from gwodds.evidences.dispatch import segment_evidences

        uniform = f"Uniform(minimum={min(edge, other)}, maximum={max(edge, other)})"
        prior = {**signal.prior, "chirp_mass": uniform}
        found = segment_evidences(segment, SIGNAL, prior, None, settings, "importance", 0, None)
        (own,) = (each for each in found if each.name == signal.name)
        ln_share = np.log(abs(edge - other) / (high - low))
        median = float(np.median(own.samples["chirp_mass"]))
        yield Beyond(side, edge, float(own.ln_bayes_factor + ln_share), median, own.snr)


VISIBLE_LN_B = 5.0
"""Below this ln B a posterior is shaped by the noise, and where it lies means nothing."""

_PHYSICAL_RANGES = {
    "chirp_mass": (0, np.inf),
    "mass_ratio": (0, 1),
    "chi_1": (-0.99, 0.99),
    "chi_2": (-0.99, 0.99),
    "a_1": (0, 0.99),
    "a_2": (0, 0.99),
    "luminosity_distance": (0, np.inf),
}
_CROWDING = 5
_FLAT_AT_EDGE = 0.3


def piles_up(samples: Floats, edge: float, cdf: Callable[[float], float]) -> bool:
    """Whether the posterior is crowded towards `edge`, and has not fallen off on reaching it.

    Crowded: its nearer half is five times as dense as the prior. Not fallen off: its nearest tenth
    lies within 0.3 of the median's distance (0.2 for a flat density, 0.4 for a peak 2σ away).
    """
    tenth, half = np.quantile(np.abs(samples - edge), [0.1, 0.5])
    prior_mass = abs(cdf(float(np.median(samples))) - cdf(edge))
    return bool(prior_mass < 0.5 / _CROWDING and tenth <= _FLAT_AT_EDGE * half)


def edge_warnings(signal: Evidence, parameters: Iterable[str] = _PHYSICAL_RANGES) -> Iterator[str]:
    """A warning for each edge of the prior, other than a physical limit, that cuts a peak."""
    if signal.ln_bayes_factor < VISIBLE_LN_B:
        return
    for parameter in parameters:
        limits = _PHYSICAL_RANGES[parameter]
        if parameter not in signal.samples or parameter not in signal.prior:
            continue
        prior = bilby_prior(parameter, signal.prior[parameter])
        for side, edge in (("lower", prior.minimum), ("upper", prior.maximum)):
            movable = limits[0] < edge < limits[1] and prior.minimum < prior.maximum
            if movable and piles_up(signal.samples[parameter], edge, prior.cdf):
                yield Caveat(
                    "prior-edge",
                    f"The signal posterior of {parameter} piles up at the prior's {side} edge "
                    f"({edge:g}). The source may lie outside the prior, which makes the odds "
                    "unreliable: widen priors.signal.",
                )
    yield from _window_warnings(signal)


def explained_by_glitch(odds: CandidateOdds) -> bool:
    """Whether a glitch in one detector is the competitor, and fits better than any signal alone."""
    competitor, ln_b = odds.competitor, odds.ln_bayes_factors
    return competitor != GAUSSIAN.name and ln_b.get(competitor, -np.inf) > ln_b[SIGNAL.name]


def beyond_warnings(
    segment: Segment, signal: Evidence, *, within_default: bool = False
) -> Iterator[str]:
    """As `edge_warnings`, for a source so far out that noise hides its trace inside the prior."""
    for found in beyond_the_prior(segment, signal, _HEAVIEST if within_default else np.inf):
        if found.ln_bayes_factor > max(signal.ln_bayes_factor, 0) + VISIBLE_LN_B:
            yield Caveat(
                "beyond-prior",
                "The source seems to lie outside the prior of chirp_mass, beyond its "
                f"{found.side} edge ({found.edge:g}): a chirp mass near {found.chirp_mass:.3g} "
                f"fits far better, with SNR {found.snr:.0f} and ln B near "
                f"{found.ln_bayes_factor:.0f}. These odds say nothing of such a source: widen "
                "priors.signal.",
            )


def _window_warnings(signal: Evidence) -> Iterator[str]:
    if "geocent_time" not in signal.samples:
        return
    width = signal.window_end - signal.window_start
    position = (signal.samples["geocent_time"] - signal.window_start) / width
    for side, edge in (("start", 0.0), ("end", 1.0)):
        if piles_up(position, edge, float):
            yield Caveat(
                "window-edge",
                f"The signal posterior of geocent_time piles up at the prior's edge, the {side} of "
                "the window. The transient may lie outside it: check the candidate's time.",
            )
