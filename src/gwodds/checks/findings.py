"""What the checks found, and their file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gwodds.arrays import Floats
from gwodds.caveats import codes, with_codes
from gwodds.checks.gaussianity import Gaussianity
from gwodds.checks.predictive import Check, Comparison, Predictive
from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_array, put_json

_KIND = "checks"
_NOISE_COLUMNS = ("variance", "excess_kurtosis", "p_value")


class Interval(NamedTuple):
    """A median within its 90% credible interval."""

    lower: float
    median: float
    upper: float


def interval(samples: Floats) -> Interval:
    return Interval(*np.quantile(samples, [0.05, 0.5, 0.95]).tolist())


class Truth(NamedTuple):
    """A transient that was put into a simulated candidate."""

    hypothesis: str
    snr: float
    """Optimal, in all the detectors that hold it."""


class Sensitivity(NamedTuple):
    """One detector's band in Hz, and its sky-averaged ranges at SNR 8 in Mpc."""

    minimum_frequency: float
    maximum_frequency: float
    bbh_range: float
    bns_range: float


@dataclass(frozen=True)
class CandidateFindings:
    """What a candidate's own data and posteriors show."""

    gps: float
    warnings: tuple[str, ...]
    """All that concern it, with those of its evidences and its odds."""
    similar_glitches: Mapping[str, int]
    snr: Mapping[str, float]
    source: Mapping[str, Interval]
    """The signal posterior, by parameter."""
    source_classes: Mapping[str, float]
    """The shares of BNS, NSBH and BBH in the signal posterior."""
    truth: tuple[Truth, ...]
    detectors: Mapping[str, Sensitivity]
    blind: bool
    """Whether its data may have been unable to show a signal."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The result of the checks."""

    candidates: Mapping[str, CandidateFindings]
    """By the name of the window."""
    predictive: Predictive
    noise: tuple[Gaussianity, ...]
    window_warnings: Mapping[str, tuple[str, ...]]
    """The samplers' warnings in the context, by window."""
    warnings: tuple[str, ...]
    """About the run as a whole, with those of the hyper-posterior and the odds."""


def write_findings(path: Path, findings: Findings) -> None:
    with create_hdf5(path, _KIND) as file:
        put_json(file, "candidates", {k: _candidate(v) for k, v in findings.candidates.items()})
        put_json(file, "predictive", [_check(each) for each in findings.predictive.checks])
        put_json(file, "visible", dict(findings.predictive.visible))
        warnings = findings.window_warnings
        put_json(file, "window_warnings", {k: [v, codes(v)] for k, v in warnings.items()})
        put_json(file, "warnings", [findings.warnings, codes(findings.warnings)])
        noise = file.create_group("noise", track_order=True)
        for each in findings.noise:
            for column in _NOISE_COLUMNS:
                put_array(noise.require_group(each.detector), column, getattr(each, column))


def read_findings(path: Path) -> Findings:
    with open_hdf5(path, _KIND) as file:
        checks = tuple(map(_read_check, get_json(file, "predictive")))
        return Findings(
            {name: _read_candidate(each) for name, each in get_json(file, "candidates").items()},
            Predictive(checks, get_json(file, "visible")),
            tuple(_read_noise(*item) for item in file["noise"].items()),
            {name: with_codes(*pair) for name, pair in get_json(file, "window_warnings").items()},
            with_codes(*get_json(file, "warnings")),
        )


def _candidate(found: CandidateFindings) -> dict[str, Any]:
    return {
        "gps": found.gps,
        "warnings": [found.warnings, codes(found.warnings)],
        "similar_glitches": dict(found.similar_glitches),
        "snr": dict(found.snr),
        "source": dict(found.source),
        "source_classes": dict(found.source_classes),
        "truth": found.truth,
        "detectors": dict(found.detectors),
        "blind": found.blind,
    }


def _read_candidate(stored: Mapping[str, Any]) -> CandidateFindings:
    return CandidateFindings(
        gps=stored["gps"],
        warnings=with_codes(*stored["warnings"]),
        similar_glitches=stored["similar_glitches"],
        snr=stored["snr"],
        source={name: Interval(*values) for name, values in stored["source"].items()},
        source_classes=stored["source_classes"],
        truth=tuple(Truth(*each) for each in stored["truth"]),
        detectors={name: Sensitivity(*values) for name, values in stored["detectors"].items()},
        blind=stored["blind"],
    )


def _check(check: Check) -> list[Any]:
    drawn = check.comparison
    bins = drawn and [drawn.subject, drawn.quantity, drawn.edges.tolist(), drawn.ratios.tolist()]
    return [check.name, check.p_value, check.failure, bins]


def _read_check(stored: list[Any]) -> Check:
    name, p_value, failure, bins = stored
    drawn = Comparison(bins[0], bins[1], np.array(bins[2]), np.array(bins[3])) if bins else None
    return Check(name, p_value, failure, drawn)


def _read_noise(detector: str, group: h5py.Group) -> Gaussianity:
    return Gaussianity(detector, *(group[column][()] for column in _NOISE_COLUMNS))
