"""The paper's Figures 2 and 3, from a run of its Table I."""

from dataclasses import asdict

import numpy as np

from gwodds.analysis import Run
from gwodds.checks.findings import interval
from gwodds.report.plotting import BLUE, GREY, ORANGE, panels
from validation.finding import LEVEL, Finding
from validation.ranks import recovery
from validation.simulation import Simulation

_PAPER_SEGMENTS, _PAPER_COHERENCE, _PAPER_LN_ODDS = 2000, 8.9, 0.0
"""From the paper's text, which says that the odds start near the coherence Bayes factor."""
_PAPER_STYLE = {"color": ORANGE, "marker": "*", "ms": 12, "ls": ""}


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


def quasi_coherent_glitches(run: Run) -> Finding:
    """Figure 3: each candidate's odds against the amount of context, beside the paper's event."""
    draws, records = run.odds.candidates, {each.name: each for each in run.records("candidates")}
    figure, (falling, final) = panels(2, 2, (4.2, 3.4))
    for odds in draws:
        counts, ln_odds, _ = np.transpose(odds.by_context)
        falling.plot(counts, ln_odds, color=BLUE, alpha=0.6, lw=1.2)
    falling.plot((0, _PAPER_SEGMENTS), (_PAPER_COHERENCE, _PAPER_LN_ODDS), **_PAPER_STYLE)
    falling.set_xscale("symlog", linthresh=1, linscale=0.4)
    falling.set(xlabel="Segments of context", ylabel="ln odds", xlim=(-0.2, None))
    points = np.transpose([(e.ln_b_coherence, e.ln_odds, e.ln_odds_error) for e in draws])
    final.errorbar(*points, fmt="o", color=BLUE, ms=4, label="our draws")
    final.plot(_PAPER_COHERENCE, _PAPER_LN_ODDS, **_PAPER_STYLE, label="the paper's event")
    final.set(xlabel="Coherence ln B", ylabel="ln odds with all the context")
    final.legend(frameon=False, fontsize=9)
    for axes in (falling, final):
        axes.axhline(0, color=GREY, lw=0.6)
    numbers = [
        {
            "injections": [asdict(each) for each in records[odds.name].injections],
            "ln_odds_error": odds.ln_odds_error,
            **asdict(odds),
        }
        for odds in draws
    ]
    is_lower = all(each.ln_odds_range[1] < each.ln_odds_without_context for each in draws)
    return Finding(figure, {"draws": numbers}, {"context lowers the odds of every draw": is_lower})
