"""The paper's Figures 2 and 3, from a run of its Table I."""

from dataclasses import asdict

import numpy as np

from gwodds.analysis import Run
from gwodds.checks.findings import interval
from gwodds.report.figures import draw_odds_by_context
from gwodds.report.plotting import BLUE, GREEN, ORANGE, panels
from validation.finding import LEVEL, Finding
from validation.ranks import recovery
from validation.simulation import Simulation


def convergence(run: Run) -> Finding:
    """Figure 2: each hyperparameter's median and 90% interval against the number of segments."""
    truths, posterior = Simulation.of(run).truths, run.hyper_posterior
    stages = posterior.history[1:]
    counts = [stage.count for stage in stages]
    figure, axes = panels(len(truths), 4, (2.3, 2.1))
    for each, (name, truth) in zip(axes, truths.items(), strict=True):
        low, median, high = np.transpose([interval(stage.samples[name]) for stage in stages])
        each.fill_between(counts, low, high, color=BLUE, alpha=0.25, lw=0)
        each.plot(counts, median, color=BLUE)
        each.axhline(truth, color=ORANGE, ls="--", lw=1.2)
        each.set(xscale="log", xlabel="Segments", yscale="log" if 0 < truth < 0.02 else "linear")
        each.set_title(name.replace(".", "\n", 1), fontsize=9)
    found = recovery(posterior.samples, truths)
    claims = {"the hyperparameters are recovered": found["p_value"] > LEVEL}
    return Finding(figure, {"segments": posterior.count, **found}, claims)


def quasi_coherent_glitch(run: Run) -> Finding:
    """Figure 3: the odds of the run's first candidate against the amount of context."""
    odds = run.odds.candidates[0]
    record = next(each for each in run.records("candidates") if each.name == odds.name)
    figure, (axes,) = panels(1, 1, (6, 3.3))
    draw_odds_by_context(axes, odds)
    axes.axhline(odds.ln_b_coherence, color=GREEN, ls=":", label="coherence Bayes factor")
    axes.legend(frameon=False, fontsize=9)
    numbers = {
        "injections": [asdict(each) for each in record.injections],
        "window": asdict(record.windows[0]),
        "ln_odds_error": odds.ln_odds_error,
        **asdict(odds),
    }
    claims = {"context lowers the odds": odds.ln_odds_range[1] < odds.ln_odds_without_context}
    return Finding(figure, numbers, claims)
