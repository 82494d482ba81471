"""The results as JSON, as CSV and as DataFrames. All three show the same entries."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from scipy.special import expit

from gwodds.catalogue.classes import CLASSES
from gwodds.caveats import codes
from gwodds.checks.findings import CandidateFindings
from gwodds.io.gps import gw_name, utc
from gwodds.model.hypotheses import DETECTORS
from gwodds.odds.odds_file import CandidateOdds
from gwodds.report import words
from gwodds.report.rows import CandidateRow, RankedWindow
from gwodds.segments.spec import Unsearched

if TYPE_CHECKING:
    from pandas import DataFrame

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
_LAST_COLUMNS = ("warnings", "overlap", "ln_b_overlap", "detectors", "ln_odds_ceiling", "far")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_ESTIMATES = ("chirp_mass", "mass_1_source", "mass_2_source", "chi_eff", "luminosity_distance")
_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}
_TEXT_COLUMNS = (
    "name", "verdict", "competitor", "warnings", "overlap", "detectors", "event", "utc",
    "not_searched",
)  # fmt: skip


def _entry(scored: CandidateRow | RankedWindow, odds: CandidateOdds | RankedWindow) -> Entry:
    return {
        "name": scored.name,
        "gps": scored.gps,
        "verdict": scored.verdict,
        "p_astro": float(expit(odds.ln_odds)),
        "ln_odds": odds.ln_odds,
        "ln_odds_error": odds.ln_odds_error,
        "far": scored.far,
        "ln_bcr": odds.ln_bcr,
        "ln_b_coherence": odds.ln_b_coherence,
        "ln_bayes_factors": dict(odds.ln_bayes_factors),
        **warning_entries(scored.warnings),
        **_catalogue_entry(scored, float(expit(odds.ln_odds))),
    }


def _catalogue_entry(scored: CandidateRow | RankedWindow, p_astro: float) -> Entry:
    source, classes, gps = scored.source, scored.classification, scored.gps
    chirp_mass = source.intervals.get("chirp_mass")
    return {
        "event": gps and gw_name(gps),
        "utc": gps and utc(gps),
        "snr": scored.snr,
        "detector_snr": {name: each for name, each in source.snr.items() if name in DETECTORS},
        "chirp_mass": chirp_mass._asdict() if chirp_mass else {},
        "source_frame": _as_mappings(source.source_frame),
        "sky_area": source.sky_area,
        "classes": classes.probabilities(p_astro) if classes else {},
        "not_searched": classes.not_searched if classes else [],
        "properties": classes.properties if classes else {},
    }


def warning_entries(warnings: Sequence[str]) -> Entry:
    return {"warnings": list(warnings), "warning_codes": codes(warnings)}


def _explanation(odds: CandidateOdds) -> Entry:
    return {
        "ln_odds_without_context": odds.ln_odds_without_context,
        "competitor": odds.competitor,
        "overlap": odds.notable_overlap,
        "ln_odds_ceiling": odds.ln_odds_ceiling,
    }


def _as_mappings(tuples: Mapping[str, Any]) -> Entry:
    return {name: each._asdict() for name, each in tuples.items()}


def _findings(found: CandidateFindings | None) -> Entry:
    ln_b, error = (found and found.ln_b_precession) or (None, None)
    return {
        "approximant": found and found.approximant,
        "ln_b_precession": ln_b,
        "ln_b_precession_error": error,
        "chirp_mass_range": found and found.chirp_mass_range,
        "detectors": _as_mappings(found.detectors if found else {}),
        "signal_posterior": _as_mappings(found.source if found else {}),
        "chi_p": _as_mappings(found.precession if found else {}),
        "removed_glitches": [each._asdict() for each in found.neighbours] if found else [],
    }


def candidate_entries(rows: Sequence[CandidateRow]) -> list[Entry]:
    return [
        _entry(row, row.odds)
        | _explanation(row.odds)
        | {
            "ln_bayes_factor_errors": dict(row.odds.ln_bayes_factor_errors),
            "ln_odds_error_parts": asdict(row.odds.errors),
            "ln_odds_range": row.odds.ln_odds_range,
            "hyper_prior_shifts": dict(row.odds.prior_shifts),
        }
        | _findings(row.found)
        for row in rows
    ]


def ranked_entries(windows: Sequence[RankedWindow]) -> list[Entry]:
    entries = [{"rank": rank} | _entry(each, each) for rank, each in enumerate(windows, 1)]
    for entry, each in zip(entries, windows, strict=True):
        if each.odds:
            entry |= _explanation(each.odds)
    return entries


def odds_json(rows: Sequence[CandidateRow], about_run: Mapping[str, Any] | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    document = {"candidates": candidate_entries(rows), **warning_entries(()), **(about_run or {})}
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def odds_csv(
    rows: Sequence[CandidateRow], ranked: Sequence[RankedWindow], hypotheses: Sequence[str]
) -> str:
    """A line for each candidate, then for each ranked window."""
    buffer = io.StringIO()
    # Quoting all text keeps a name in one cell where a spreadsheet splits at semicolons too.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    csv.writer(buffer).writerow(_header(hypotheses))
    for entry in [*candidate_entries(rows), *ranked_entries(ranked)]:
        writer.writerow(map(_inert, _cells(entry, hypotheses)))
    return buffer.getvalue()


def _header(hypotheses: Sequence[str]) -> list[str]:
    factors = (f"ln_b_{name.replace('-', '_')}" for name in hypotheses)
    return [*_CSV_COLUMNS, *factors, *_LAST_COLUMNS, *_catalogue_cells({}, hypotheses)]


def _cells(entry: Entry, hypotheses: Sequence[str]) -> list[Any]:
    return [
        *(entry.get(column) for column in _CSV_COLUMNS),
        *(entry["ln_bayes_factors"].get(name) for name in hypotheses),
        " ".join(entry["warnings"]),
        entry.get("overlap"),
        entry["ln_bayes_factors"].get(entry.get("overlap")),
        network(entry["ln_bayes_factors"]),
        entry.get("ln_odds_ceiling"),
        entry.get("far"),
        *_catalogue_cells(entry, hypotheses).values(),
    ]


def _catalogue_cells(entry: Entry, hypotheses: Sequence[str]) -> dict[str, Any]:
    estimates = {"chirp_mass": entry.get("chirp_mass", {}), **entry.get("source_frame", {})}
    snr, classes = entry.get("detector_snr", {}), entry.get("classes", {})
    return {
        **{key: entry.get(key) for key in ("event", "utc", "snr")},
        **{f"snr_{name}": snr.get(name) for name in network(hypotheses).split()},
        **{
            name + suffix: estimates.get(name, {}).get(end)
            for name in _ESTIMATES
            for suffix, end in _ENDS.items()
        },
        "sky_area": entry.get("sky_area"),
        **{f"p_{name.lower()}": classes.get(name) for name in reversed(CLASSES)},
        "not_searched": " ".join(entry.get("not_searched", ())),
        "has_ns": entry.get("properties", {}).get("HasNS"),
        "has_remnant": entry.get("properties", {}).get("HasRemnant"),
    }


def network(hypotheses: Iterable[str]) -> str:
    """The detectors in which a window was scored, as `H1 L1`, from its hypotheses' names."""
    named = {name.rpartition("-")[2] for name in hypotheses}
    return " ".join(each for each in DETECTORS if each in named)


def unsearched_csv(unsearched: Iterable[Unsearched]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(Unsearched._fields)
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_inert, each) for each in unsearched)
    return buffer.getvalue()


def data_frame(entries: Sequence[Entry], hypotheses: Sequence[str]) -> "DataFrame":
    """Entries of odds.json under the columns of odds.csv, with their names exactly as given."""
    from pandas import DataFrame

    cells = [_cells(entry, hypotheses) for entry in entries]
    return _typed(DataFrame(cells, columns=_header(hypotheses)))


def read_csv(content: bytes) -> "DataFrame":
    """A table of `odds_csv`."""
    from pandas import DataFrame

    header, *lines = csv.reader(io.StringIO(content.decode(), newline=""))
    cells = [
        [
            cell if column in _TEXT_COLUMNS else float(cell or "nan")
            for column, cell in zip(header, line, strict=True)
        ]
        for line in lines
    ]
    return _typed(DataFrame(cells, columns=header))


def _typed(frame: "DataFrame") -> "DataFrame":
    """The same types whether a column is full or empty."""
    numbers = {column: float for column in frame if column not in _TEXT_COLUMNS}
    texts = {
        column: frame[column].fillna("").astype(str) for column in frame if column not in numbers
    }
    return frame.astype(numbers | {"rank": "Int64"}).assign(**texts)


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if not isinstance(cell, str):
        return cell
    text = words.printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
