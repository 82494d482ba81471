"""The odds of candidates (Eq. 15), and what they rest on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import softmax

from gwodds.caveats import Caveat
from gwodds.io.digests import derive_seed
from gwodds.model.hypotheses import GAUSSIAN
from gwodds.odds.coherence import ln_b_coherence, ln_bcr
from gwodds.odds.integrals import Integrals, integrate, integrate_afresh
from gwodds.odds.odds_file import CandidateOdds, ContextPoint, ErrorBudget
from gwodds.population.context import Context
from gwodds.population.diagnostics import FEWEST_EFFECTIVE_SAMPLES, Diagnostics
from gwodds.population.hyper_likelihood import Likelihood, ln_likelihood
from gwodds.population.hyper_posterior import LONG_CONTEXT, HyperPosterior, Stage
from gwodds.population.hyper_sampler import Draws
from gwodds.population.windows import Windows

_GOOD_ERROR = 0.05
"""The Monte Carlo error in ln odds beyond which a candidate gets draws of its own."""
_GOOD_ERROR_ON_THE_WAY = 0.2
"""The same for part of the context, whose odds are only plotted."""
_OWN_DRAWS = 8192
"""Aimed draws that meet `_GOOD_ERROR` even if only one in ten counts."""
_LARGE_ERROR = 1.0
"""An error in ln odds, a factor of e, that is warned of unless ln odds is ten times larger."""


def score_candidates(
    context: Context, posterior: HyperPosterior, candidates: Windows
) -> tuple[CandidateOdds, ...]:
    """The odds of each candidate, given the context that does not overlap it."""
    curves: list[list[ContextPoint]] = [[] for _ in candidates.names]
    found = []
    for stage in posterior.history:
        last = stage is posterior.history[-1]
        good = _GOOD_ERROR if last or not stage.count else _GOOD_ERROR_ON_THE_WAY
        good *= 2 if stage.count > LONG_CONTEXT else 1
        for row, (window, integrals, left_out) in enumerate(
            _given(context, stage, candidates, good)
        ):
            count = stage.count - len(left_out)
            earlier = [point for point in curves[row] if point.windows < count]
            curves[row] = [*earlier, context_point(count, integrals)]
            if last:
                odds = describe(context, window, integrals, curves[row], posterior.diagnostics)
                found.append(replace(odds, left_out=tuple(left_out)))
    return tuple(found)


def _given(
    context: Context, stage: Stage, candidates: Windows, good_error: float
) -> Iterator[tuple[Windows, Integrals, Sequence[str]]]:
    """Each candidate, its integrals given one stage's context, and what was left out of that."""
    if not len(candidates):
        return
    model, points = context.model, stage.draws.points
    windows = context.windows.subset(context.first(stage.count))
    likelihood = Likelihood(model, points)
    for row, name in enumerate(candidates.names):
        window = candidates.subset([row])
        overlaps = np.abs(windows.time - window.time) < context.duration - 1e-6
        left_out = windows.subset(overlaps)
        draws = Draws(points, stage.draws.ln_weights - ln_likelihood(model, left_out, points))
        integrals = next(integrate(likelihood, draws, window))
        if integrals.hyper_posterior_error[0] > good_error or draws.effective < good_error**-2 / 2:
            rng = np.random.default_rng(derive_seed(context.seed, "odds", name, stage.count))
            count = round(_OWN_DRAWS * _GOOD_ERROR / good_error)
            integrals = integrate_afresh(
                model, windows.subset(~overlaps), window, draws, count, rng
            )
        yield window, integrals, left_out.names


def context_point(count: int, integrals: Integrals) -> ContextPoint:
    """One window's odds given `count` others."""
    return ContextPoint(
        count, float(integrals.ln_odds[0]), float(integrals.hyper_posterior_error[0])
    )


def describe(
    context: Context,
    window: Windows,
    integrals: Integrals,
    by_context: Sequence[ContextPoint],
    diagnostics: Diagnostics | None = None,
) -> CandidateOdds:
    """All that one window's integrals say. Without `diagnostics`, Bayes factors count as exact."""
    exact = (np.zeros(1), np.zeros(1))
    evidences, recycling = integrals.inherited_errors(window, diagnostics) if diagnostics else exact
    gaussian = {GAUSSIAN.name: 0.0}
    odds = CandidateOdds(
        name=window.names[0],
        ln_odds=by_context[-1].ln_odds,
        errors=ErrorBudget(float(evidences[0]), by_context[-1].error, float(recycling[0])),
        ln_bcr=float(ln_bcr(window.ln_b, context.settings)[0]),
        ln_b_coherence=float(ln_b_coherence(window.ln_b)[0]),
        ln_bayes_factors={k: float(v[0]) for k, v in window.ln_b.items()} | gaussian,
        ln_bayes_factor_errors={k: float(v[0]) for k, v in window.ln_b_error.items()} | gaussian,
        by_context=tuple(by_context),
        ln_odds_range=_conditional_range(integrals),
        noise_shares=_noise_shares(integrals),
        prior_shifts=_prior_shifts(integrals, context.model.coordinates),
    )
    warnings = [*window.warnings_of(odds.name), *_starvation(integrals)]
    if odds.ln_odds_error > max(_LARGE_ERROR, abs(odds.ln_odds) / 10):
        warnings.append(
            Caveat("large-error", f"The error of ln odds is large: {odds.ln_odds_error:.1f}.")
        )
    return replace(odds, warnings=tuple(warnings))


def _conditional_range(integrals: Integrals) -> tuple[float, float]:
    ln_odds, weights = integrals.terms.ln_odds[0], integrals.draws.weights
    low, high = np.quantile(ln_odds, [0.05, 0.95], weights=weights, method="inverted_cdf")
    return float(low), float(high)


def _noise_shares(integrals: Integrals) -> dict[str, float]:
    """The probability of each sub-hypothesis of Eq. 8, given that there is no signal."""
    options = [
        [
            (each, parts[each.name][0] / sum(parts.values())[0])  # type: ignore[index]
            for each in (GAUSSIAN, *group.hypotheses)
        ]
        for group, parts in zip(
            integrals.likelihood.model.detectors, integrals.terms.detectors, strict=True
        )
    ]
    shares = {}
    for choice in product(*options):
        whole = sum((each for each, _ in choice), GAUSSIAN)
        shares[whole.name] = float(integrals.noise[0] @ math.prod(share for _, share in choice))
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _prior_shifts(integrals: Integrals, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Moving a prior N(0, 1) to N(±1, 1) multiplies both integrands by exp(±z)."""
    points = integrals.draws.points
    down, up = (
        np.log((integrals.signal[0] @ weights) / (integrals.noise[0] @ weights))
        for weights in (softmax(-points, axis=0), softmax(points, axis=0))
    )
    return {name: (float(down[i]), float(up[i])) for i, name in enumerate(names)}


def _starvation(integrals: Integrals) -> Iterator[Caveat]:
    influences = integrals.influences()
    for name, efficiency in integrals.efficiencies().items():
        samples, influence = integrals.terms.samples[name], influences[name][0]
        if influence.sum() > 0.1:
            count = samples.stops[0] - samples.starts[0]
            effective = count * np.average(efficiency[0], weights=influence)
            if effective < FEWEST_EFFECTIVE_SAMPLES:
                yield Caveat(
                    "candidate-few-samples",
                    f"{name}: recycling leaves {effective:.1f} effective samples, because the "
                    "candidate lies where the population is thin. The odds may be far off.",
                )
