"""The three files that a run leaves at the top of its outdir."""

from pathlib import Path
from typing import Any

from gwodds.io.storage import versions, write_text
from gwodds.report.page import render_page
from gwodds.report.rows import interval
from gwodds.report.run import Run
from gwodds.report.tables import odds_csv, odds_json, ranked_entries, terminal_table


def write_report(outdir: Path, run: Run) -> str:
    """Write odds.json, odds.csv and report.html. Returns the text for the terminal."""
    ranked = run.ranking if run.config.context.scan or not run.rows else []
    hypotheses = [each.name for each in run.context.model.hypotheses]
    about_run = {
        "warnings": run.all_warnings,
        "ranking": ranked_entries(ranked),
        "context": _context_entry(run),
        "versions": versions(),
    }
    page = render_page(run)
    write_text(outdir / "odds.json", odds_json(run.rows, about_run))
    write_text(outdir / "odds.csv", odds_csv(run.rows, ranked, hypotheses))
    write_text(outdir / "report.html", page)
    table = terminal_table(run.rows, ranked, run.all_warnings)
    return f"{table}\nReport: {outdir / 'report.html'}"


def _context_entry(run: Run) -> dict[str, Any]:
    posterior = run.posterior
    return {
        "windows": posterior.count,
        "excluded": run.config.context.exclude,
        "seconds": {use.reason: use.seconds for use in run.accounting},
        "ln_evidence": posterior.ln_evidence,
        "ln_evidence_error": posterior.ln_evidence_error,
        "hyperparameters": {k: interval(v)._asdict() for k, v in posterior.samples.items()},
        "checks": {
            check.name: {"p_value": check.p_value, "passed": run.predictive.passed(check)}
            for check in run.predictive.checks
        },
    }
