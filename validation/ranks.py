"""P–P tests: where truths fall in their posteriors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import binom, kstest

from gwodds.arrays import Floats
from gwodds.checks.findings import interval
from gwodds.report.plotting import GREY
from validation.finding import global_p_value


def rank(samples: Floats, truth: float, rng: np.random.Generator) -> float:
    """Uniform on 0 to 1 if the truth is one more draw from the posterior."""
    below, tied = np.sum(samples < truth), np.sum(samples == truth)
    return float((below + rng.random() * (tied + 1)) / (len(samples) + 1))


def uniformity(ranks: Mapping[str, Floats]) -> dict[str, float]:
    """Each quantity's Kolmogorov–Smirnov p-value."""
    return {name: float(kstest(values, "uniform").pvalue) for name, values in ranks.items()}


def recovery(samples: Mapping[str, Floats], truths: Mapping[str, float]) -> dict[str, Any]:
    """One posterior beside its truths, with the global `p_value` of their two-sided tails."""
    rng = np.random.default_rng(0)
    ranks = {name: rank(samples[name], truth, rng) for name, truth in truths.items()}
    return {
        "p_value": global_p_value({k: 2 * min(each, 1 - each) for k, each in ranks.items()}),
        "hyperparameters": {
            name: {"truth": truth, **interval(samples[name])._asdict()}
            for name, truth in truths.items()
        },
    }


def draw_pp(axes: Any, ranks: Mapping[str, Floats], nouns: tuple[str, str]) -> None:
    """The ranks' cumulative distributions, over the band that holds 99% of uniform ones."""
    count, levels = min(map(len, ranks.values())), np.linspace(0, 1, 201)
    low, high = binom.interval(0.99, count, levels)
    axes.fill_between(levels, low / count, high / count, color=GREY, alpha=0.18, lw=0)
    for name, values in ranks.items():
        axes.ecdf(values, label=name, lw=1.1)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel=nouns[0], ylabel=f"Fraction of {nouns[1]}")
    if len(ranks) > 1:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
        axes.legend(frameon=False, fontsize=7, handlelength=1, columnspacing=1, **below)
