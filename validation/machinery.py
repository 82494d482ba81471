"""Checks on the evidences themselves: the mean Bayes factor in noise, and the posterior samples."""

import numpy as np
from scipy.stats import ttest_1samp

from gwodds.analysis import Run
from gwodds.model.hypotheses import SIGNAL
from gwodds.report.plotting import BLUE, GREY, panels
from validation.finding import LEVEL, Finding, global_p_value
from validation.ranks import draw_pp, rank, uniformity
from validation.simulation import Simulation, content

PARAMETERS = ("chirp_mass", "luminosity_distance", "geocent_time", "ra", "dec")
_INFORMATIVE_LN_B = 3.0


def mean_bayes_factor(run: Run) -> Finding:
    """In Gaussian noise, the mean of B is exactly 1 under any prior."""
    simulation = Simulation.of(run)
    noise = simulation.subset(np.array([not each for each in simulation.contents]))
    factors = {name: np.exp(each) for name, each in noise.context.windows.ln_b.items()}
    means = {name: each.mean() for name, each in factors.items()}
    errors = {name: each.std(ddof=1) / np.sqrt(len(each)) for name, each in factors.items()}
    p_value = global_p_value({name: ttest_1samp(each, 1).pvalue for name, each in factors.items()})

    figure, (axes,) = panels(1, 1, (4.8, 2.2))
    axes.errorbar([*means.values()], [*means], xerr=[*errors.values()], fmt="o", color=BLUE)
    axes.axvline(1, color=GREY, ls="--", lw=1)
    axes.set(xlabel=f"Mean B in {len(noise):,} segments of noise, ±1σ")
    axes.invert_yaxis()
    numbers = {"segments": len(noise), "p_value": p_value, "means": means, "errors": errors}
    return Finding(figure, numbers, {"the mean of B in noise is 1": p_value > LEVEL})


def posterior_samples(run: Run) -> Finding:
    """P–P test of the signals that are alone in their window.

    Faint ones would pass with their prior, so they are left out. A cut on ln B is a cut on the
    data, which leaves the ranks uniform.
    """
    held = {record.name: content(record.injections) for record in run.records("context")}
    rng = np.random.default_rng(0)
    rows = [
        [rank(each.samples[p], held[each.name][SIGNAL.name].parameters[p], rng) for p in PARAMETERS]
        for batch in run.evidences("context")
        for each in batch[SIGNAL.name]
        if set(held[each.name]) == {SIGNAL.name} and each.ln_bayes_factor > _INFORMATIVE_LN_B
    ]
    ranks = dict(zip(PARAMETERS, np.transpose(rows), strict=True))
    p_values = uniformity(ranks)
    figure, (axes,) = panels(1, 1, (3.6, 3.9))
    draw_pp(axes, ranks, ("Posterior probability below the truth", f"{len(rows)} signals"))
    numbers = {"signals": len(rows), "p_value": global_p_value(p_values), "p_values": p_values}
    claims = {"posterior samples pass the P-P test": global_p_value(p_values) > LEVEL}
    return Finding(figure, numbers, claims)
