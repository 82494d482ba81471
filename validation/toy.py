"""The paper's Figure 1: ten unit-variance numbers whose mean μ is 0 (noise) or in (0, 1) (signal).

Their sum s is sufficient, and the Bayes factor is ∫ π(μ) exp(μ s − 10 μ² / 2) dμ.
"""

import numpy as np
from dynesty import NestedSampler
from scipy.stats import chi2, truncnorm

from gwodds.arrays import Floats
from gwodds.report.plotting import COLOURS, GREY, panels
from validation.finding import LEVEL, Finding
from validation.reliability import Reliability, reliability

POINTS = 10
PRIORS = {"correct prior": 0, "misinformed prior": 2}
"""The power of μ in each prior."""


def exact_ln_b(total: Floats, power: int) -> Floats:
    """ln B under the prior ∝ μ^power, for power 0 or 2: a moment of a truncated normal."""
    mean, width = total / POINTS, POINTS**-0.5
    low, high = -mean / width, (1 - mean) / width
    # Savage and Dickey: B is the prior density at μ = 0, here 1, over the posterior density.
    ln_flat = -truncnorm.logpdf(0, low, high, mean, width)
    if power == 0:
        return ln_flat
    centre, variance = truncnorm.stats(low, high, mean, width, moments="mv")
    return ln_flat + np.log(3 * (variance + centre**2))


def nested_ln_b(total: float, power: int, rng: np.random.Generator) -> tuple[float, float]:
    """ln B and its error by nested sampling."""
    sampler = NestedSampler(
        lambda mu: float(mu[0] * total - POINTS * mu[0] ** 2 / 2),
        lambda unit: unit ** (1 / (power + 1)),
        ndim=1,
        nlive=100,
        bound="none",
        sample="unif",
        rstate=rng,
    )
    sampler.run_nested(dlogz=0.1, print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1]


def toy_model(data_sets: int = 20_000, nested: int = 100, seed: int = 0) -> Finding:
    """Signal counts over noise counts against the odds; `nested` sets are also sampled."""
    rng = np.random.default_rng(seed)
    is_signal = rng.random(data_sets) < 0.5
    mu = is_signal * rng.random(data_sets)
    totals = rng.normal(mu[:, None], 1, (data_sets, POINTS)).sum(axis=1)

    figure, (counts, residuals) = panels(2, 2, (3.9, 3.3))
    p_values, pulls = {}, []
    for (label, power), colour in zip(PRIORS.items(), COLOURS, strict=False):
        exact = exact_ln_b(totals, power)
        binned = reliability(exact, is_signal, seed=seed)
        p_values[label] = binned.p_value
        stated, found, low, high = _log10_ratios(binned)
        counts.plot(stated, found, ".-", color=colour, label=label)
        counts.fill_between(stated, low, high, color=colour, alpha=0.25, lw=0)
        sampled, errors = np.transpose([nested_ln_b(each, power, rng) for each in totals[:nested]])
        residuals.errorbar(
            exact[:nested], sampled - exact[:nested], errors, fmt=".", color=colour, lw=0.5
        )
        pulls += list((sampled - exact[:nested]) / errors)
    counts.axline((0, 0), slope=1, color=GREY, ls="--", lw=1)
    counts.set(xlabel="log₁₀ odds", ylabel="log₁₀ (signals / noise), ±1σ")
    counts.legend(frameon=False)
    residuals.axhline(0, color=GREY, ls="--", lw=1)
    residuals.set(xlabel="ln B, closed form", ylabel="Nested sampling − closed form")

    p_values["nested sampling"] = chi2.sf(np.sum(np.square(pulls)), len(pulls))
    claims = {
        "the correct prior is calibrated": p_values["correct prior"] > LEVEL,
        "the misinformed prior is not": p_values["misinformed prior"] < LEVEL,
        "nested sampling matches the closed form": p_values["nested sampling"] > LEVEL,
    }
    numbers = {
        "data_sets": data_sets,
        "p_values": p_values,
        "nested_pull_rms": np.sqrt(np.mean(np.square(pulls))),
    }
    return Finding(figure, numbers, claims)


def _log10_ratios(binned: Reliability) -> list[Floats]:
    """The stated odds, the ratio of counts and its band, in bins that hold both kinds."""
    mixed = (binned.signals > 0) & (binned.signals < binned.cases)
    fractions = (
        binned.expected / binned.cases,
        binned.signals / binned.cases,
        *binned.interval(0.68),
    )
    return [np.log10(each[mixed] / (1 - each[mixed])) for each in fractions]
