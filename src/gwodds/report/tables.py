"""The results as JSON, as CSV and for the terminal. All three show the same entries."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from scipy.special import expit

from gwodds.odds.odds_file import CandidateOdds
from gwodds.report import words
from gwodds.report.rows import RankedWindow, Row

Entry = dict[str, Any]
"""One element of a list in odds.json."""

_CSV_COLUMNS = (
    "name",
    "rank",
    "gps",
    "verdict",
    "p_astro",
    "ln_odds",
    "ln_odds_error",
    "ln_odds_without_context",
    "ln_bcr",
    "ln_b_coherence",
    "competitor",
)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_TERMINAL_ROWS = 20
_TERMINAL_RANKED = 10
_TERMINAL_NAME = 40


def _entry(scored: Row | RankedWindow, odds: CandidateOdds | RankedWindow) -> Entry:
    return {
        "name": scored.name,
        "gps": scored.gps,
        "verdict": words.verdict(odds.ln_odds),
        "p_astro": float(expit(odds.ln_odds)),
        "ln_odds": odds.ln_odds,
        "ln_odds_error": odds.ln_odds_error,
        "ln_bcr": odds.ln_bcr,
        "ln_b_coherence": odds.ln_b_coherence,
        "ln_bayes_factors": dict(odds.ln_bayes_factors),
        "warnings": scored.warnings,
    }


def candidate_entries(rows: Sequence[Row]) -> list[Entry]:
    return [
        _entry(row, row.odds)
        | {
            "ln_bayes_factor_errors": dict(row.odds.ln_bayes_factor_errors),
            "ln_odds_error_parts": asdict(row.odds.errors),
            "ln_odds_without_context": row.odds.ln_odds_without_context,
            "ln_odds_range": row.odds.ln_odds_range,
            "competitor": row.competitor,
            "hyper_prior_shifts": dict(row.odds.prior_shifts),
            "signal_posterior": {name: each._asdict() for name, each in row.source.items()},
        }
        for row in rows
    ]


def ranked_entries(windows: Sequence[RankedWindow]) -> list[Entry]:
    return [{"rank": rank} | _entry(each, each) for rank, each in enumerate(windows, 1)]


def odds_json(rows: Sequence[Row], about_run: Mapping[str, Any] | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    document = {"candidates": candidate_entries(rows), "warnings": [], **(about_run or {})}
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def odds_csv(rows: Sequence[Row], ranked: Sequence[RankedWindow], hypotheses: Sequence[str]) -> str:
    """A line for each candidate, then for each ranked window."""
    buffer = io.StringIO()
    # Quoting all text keeps a name in one cell where a spreadsheet splits at semicolons too.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    header = [*_CSV_COLUMNS, *(f"ln_b_{name.replace('-', '_')}" for name in hypotheses), "warnings"]
    csv.writer(buffer).writerow(header)
    for entry in [*candidate_entries(rows), *ranked_entries(ranked)]:
        cells = [entry.get(column) for column in _CSV_COLUMNS]
        cells += [entry["ln_bayes_factors"][name] for name in hypotheses]
        writer.writerow(map(_inert, [*cells, " ".join(entry["warnings"])]))
    return buffer.getvalue()


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if not isinstance(cell, str):
        return cell
    text = words.printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def terminal_table(
    rows: Sequence[Row], ranked: Sequence[RankedWindow] = (), warnings: Sequence[str] = ()
) -> str:
    """The best candidates and ranked windows, then the warnings."""
    shown = best_rows(rows, _TERMINAL_ROWS)
    parts = [_aligned("candidate", candidate_entries(shown))] if rows else []
    if len(rows) > len(shown):
        parts.append(f"These are the best {len(shown)} of {len(rows)} candidates.")
    if ranked:
        parts.append(_aligned("best windows", ranked_entries(ranked[:_TERMINAL_RANKED])))
    scored: list[Row | RankedWindow] = [*shown, *ranked[:_TERMINAL_RANKED]]
    notes = [*warnings, *(f"{each.name}: {text}" for each in scored for text in each.warnings)]
    if notes:
        wrapper = textwrap.TextWrapper(100, "- ", "  ", break_on_hyphens=False)
        parts.append(
            "\n".join(["Warnings (!)", *(wrapper.fill(words.printable(n)) for n in notes)])
        )
    return "\n\n".join(parts) + "\n"


def best_rows(rows: Sequence[Row], count: int) -> list[Row]:
    """All of them as they are, or if there are more than `count`, those of the highest odds."""
    if len(rows) <= count:
        return list(rows)
    return sorted(rows, key=lambda row: -row.odds.ln_odds)[:count]


def _aligned(title: str, entries: Sequence[Entry]) -> str:
    lines = [[title, "verdict", "p_astro", "ln odds", "error", "ln BCR", "ln B coh"]]
    for entry in entries:
        name = words.printable(entry["name"])
        name = name if len(name) <= _TERMINAL_NAME else name[: _TERMINAL_NAME - 3] + "..."
        numbers = (entry[key] for key in ("ln_odds", "ln_odds_error", "ln_bcr", "ln_b_coherence"))
        chance = words.probability(entry["ln_odds"])
        verdict = entry["verdict"] + (" (!)" if entry["warnings"] else "")
        lines.append([name, verdict, chance, *(f"{each:.2f}" for each in numbers)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < 2 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in lines
    )
