"""Decide what a cluster holds, and give a loud coincidence the two tests that it needs.

Transients in two detectors at once are rare, so each can afford more work. It may be a merger that
the aligned templates fit badly, or a glitch with a common cause that they fit too well.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from gwodds.evidences.estimate import Estimate
from gwodds.model.hypotheses import SIGNAL
from gwodds.sampling.weights import ln_sum
from gwodds.search.common_cause import Coupling
from gwodds.search.constants import (
    CLAIMED_SHARE,
    COINCIDENT_SNR,
    FULL_WAVEFORM_SNR,
    LEAST_ALIGNED_SHARE,
    LN_COMMON_RATE,
    LN_ODDS_DECISIVE,
    LN_ODDS_TO_SUBTRACT_SIGNAL,
    LN_REAL_SIGNAL_RATE,
    LN_SIGNAL_RATE,
)
from gwodds.search.full_waveform import FullWaveform
from gwodds.search.scoring import Explanation, Scorer
from gwodds.search.subtraction import GlitchFit, fit_glitches, total
from gwodds.segments.conditioning.chunk import Spectra

_SEEN_SNR = 3.0
"""A signal with less SNR in its second detector owes nothing to the coincidence."""
_TOGETHER = 0.1
"""Seconds within which glitch fits in two detectors may have a common cause."""
_UNEXPLAINED = 16.0
"""The ρ² by which glitch fits must beat the signal's to show that it misses something. They have
more parameters, which gain them about half of this in noise alone."""
_EFFORTS, _WORTH_REPEATING = (1, 2, 3), 0.75
"""The full waveform is tried again only if it has recovered this share of the glitches' ρ²."""
_LOPSIDED = 0.15
"""Nor is it tried again if the second detector has less than this share of the SNR. That is the
mark of a loud glitch over a faint merger, and so unlikely a sky position is very slow to sample."""
_MOST_ITERATIONS, _CONVERGED = 3, -3.0
"""A common cause's gains and delays are fitted again while their mean likelihood is so near the
present one that the peak must lie elsewhere."""
_COMMON_ERROR = 1.0
"""In ln B. The glitch's shape is held fixed while its gains and delays are integrated."""
_HOPELESS = 0.65
"""A common cause whose best trigger has less than this share of a signal's ρ² cannot compete."""


def resolve(
    scorer_with: Callable[[Sequence[GlitchFit]], Scorer],
    own: Sequence[GlitchFit],
    waiting: Sequence[GlitchFit],
    full: FullWaveform | None = None,
) -> tuple[Scorer, Explanation | None]:
    """Score a cluster; and again, if its signal claims more of the fits `waiting` than its `own`.

    Returns the explanation with a signal, if that is the most probable.
    """
    needs_full = False
    while True:
        scorer = scorer_with([each for each in waiting if each in own])
        best, own = scorer.explain(), scorer.glitches
        loud = _is_loud_coincidence(scorer)
        claimant = best if _wins(scorer, best) else scorer.alone if loud else None
        if claimant and (pieces := _pieces(scorer, claimant, waiting)):
            own = [*own, *pieces]
            continue
        scorer.common_cause = _common_cause(scorer, best)
        if full and (needs_full := needs_full or (loud and _fits_badly(scorer, best))):
            scorer, best = _with_full_waveform(full, scorer, best, waiting)
        if len(scorer.glitches) == len(own) or _lead(scorer, best) > LN_ODDS_DECISIVE:
            return scorer, best if _wins(scorer, best) else None
        own = scorer.glitches


def _with_full_waveform(
    full: FullWaveform, scorer: Scorer, best: Explanation, waiting: Sequence[GlitchFit]
) -> tuple[Scorer, Explanation]:
    """The likelihood has many peaks, so the search is repeated with more effort while it loses.

    It stops once the signal claims more fits. The data lacked those, which lowered its evidence.
    """
    aligned = alone = scorer.alone
    rival, pieces = _rival_power(scorer), []
    for effort in _EFFORTS:
        estimate, signal = full.evidence(
            scorer.data, scorer.window, aligned.estimate, effort, scorer.rng
        )
        if estimate.ln_b > alone.estimate.ln_b:
            if pieces := _pieces(scorer, Explanation(SIGNAL, estimate, signal), waiting):
                scorer = replace(scorer, glitches=[*scorer.glitches, *pieces])
            alone, *overlaps = scorer.adopt(alone, estimate, signal)
            best = max(best, alone, *overlaps, key=lambda each: each.ln_odds)
        could_gain = _WORTH_REPEATING * rival < alone.estimate.snr**2 < rival
        is_lopsided = _second_snr(scorer, alone) < _LOPSIDED * alone.estimate.snr
        if pieces or not could_gain or is_lopsided or _lead(scorer, best) > LN_ODDS_DECISIVE:
            break
    return scorer, best


def _wins(scorer: Scorer, best: Explanation) -> bool:
    return best.ln_odds >= scorer.ln_noise_odds + LN_ODDS_TO_SUBTRACT_SIGNAL * (not scorer.glitches)


def _pieces(scorer: Scorer, found: Explanation, fits: Sequence[GlitchFit]) -> list[GlitchFit]:
    """Those of the `fits` outside the cluster that belong to a signal's inspiral or ringing.

    Such a fit matches the signal, or else what the cluster's own fits had missed of the signal.
    """
    view, own = scorer.data, total(scorer.glitches, scorer.data)

    def is_piece(fit: GlitchFit) -> bool:
        white, signal = fit.seen_in(view), found.signal[fit.detector]
        overlaps = (
            np.vdot(white, each).real for each in (signal, signal - own.get(fit.detector, 0))
        )
        return max(overlaps) > CLAIMED_SHARE * np.vdot(white, white).real

    outside = (
        each for each in fits if each not in scorer.glitches and each.detector in found.signal
    )
    return [e for e in outside if 0 < e.time - view.start < view.grid.duration and is_piece(e)]


def _power(waveforms: Spectra) -> float:
    return float(sum(np.vdot(each, each).real for each in waveforms.values()))


def _second_snr(scorer: Scorer, explanation: Explanation) -> float:
    """The matched-filter SNR of an explanation's signal in the second loudest detector."""
    data = scorer.data.minus(total(explanation.glitches, scorer.data))
    found = sorted(
        abs(np.vdot(each, data.white[name])) / (np.linalg.norm(each) + 1e-300)
        for name, each in explanation.signal.items()
    )
    return float(found[-2]) if found[1:] else 0.0


def _has_pair(fits: Sequence[GlitchFit]) -> bool:
    pairs = combinations(fits, 2)
    return any(a.detector != b.detector and abs(a.time - b.time) < _TOGETHER for a, b in pairs)


def _is_loud_coincidence(scorer: Scorer) -> bool:
    """Whether two detectors hold a loud transient, most of which a signal's template recovers."""
    snr, fitted = scorer.alone.estimate.snr, _power(total(scorer.glitches, scorer.data))
    is_loud = snr >= FULL_WAVEFORM_SNR and snr**2 >= LEAST_ALIGNED_SHARE * fitted
    return is_loud and _second_snr(scorer, scorer.alone) >= COINCIDENT_SNR


def _lead(scorer: Scorer, explanation: Explanation) -> float:
    """Its ln odds against glitches, at the real rates of mergers and of common causes."""
    common = scorer.common_cause
    rival = max(scorer.ln_noise_odds, common.ln_b + LN_COMMON_RATE if common else -np.inf)
    return explanation.ln_odds - LN_SIGNAL_RATE + LN_REAL_SIGNAL_RATE - rival


def _rival_power(scorer: Scorer) -> float:
    """The ρ² that glitches explain."""
    common = scorer.common_cause
    return max(_power(total(scorer.glitches, scorer.data)), common.snr**2 if common else 0)


def _fits_badly(scorer: Scorer, best: Explanation) -> bool:
    """Whether a signal needs glitches to fit, or has close rivals that explain more."""
    misses = _rival_power(scorer) > best.estimate.snr**2 + _UNEXPLAINED
    return best is not scorer.alone or (misses and _lead(scorer, best) < LN_ODDS_DECISIVE)


def _common_cause(scorer: Scorer, best: Explanation) -> Estimate | None:
    """Its evidence, where glitches or a probable signal lie in several detectors."""
    is_signal = best.ln_odds > scorer.ln_noise_odds and _second_snr(scorer, best) > _SEEN_SNR
    if not scorer.banks.has_tiles or not (is_signal or _has_pair(scorer.glitches)):
        return None
    seed = total(best.glitches if is_signal else scorer.glitches, scorer.data)
    for name, each in best.signal.items() if is_signal else ():
        seed[name] = each + seed.get(name, 0)
    name, span = max(seed, key=lambda k: np.linalg.norm(seed[k])), scorer.span
    coupling, banks = Coupling.guessed(scorer.data, name, seed[name]), scorer.banks
    view = coupling.coherent_sum()
    if is_signal and best is scorer.alone:
        powers = (b.squared_snr(b.triggers(view, name, *span)[:1])[0] for b in banks.bursts)
        if max(powers) < _HOPELESS * best.estimate.snr**2:
            return None
    for _ in range(_MOST_ITERATIONS):
        if not (fits := fit_glitches(banks, view, name, span)):
            return None
        white = total(fits, view)[name]
        better, ln_share = coupling.refitted(white)
        if ln_share < _CONVERGED:
            break
        coupling, view = better, better.coherent_sum()
    inner = Scorer(
        *(banks, view.minus({name: white}), scorer.window, fits, None),
        *(scorer.effort, scorer.ln_normalisation, scorer.rng),
    )
    if best is scorer.alone or not best.signal:
        inner.score_bursts(name, fits)
    else:  # If a signal with glitches fits, then so may a glitch with a binary-shaped component.
        inner.explain()
    found = [each for each in inner.estimates.values() if "amplitude" in each.samples]
    ln_b = ln_sum(np.array([each.ln_whole for each in found])) - np.log(len(found))
    snr = float(np.linalg.norm(white))
    ln_b += coupling.refitted(white)[1]
    return Estimate(ln_b, _COMMON_ERROR, snr, {"amplitude": np.array([snr])})
