"""Does the placed bank miss a peak anywhere in the realistic model's prior, or bias B in noise?

    python -m validation.whole_prior

Each evidence adds a line to a file in results/whole-prior, so the same command resumes.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import LogUniform, PowerLaw, PriorDict, Uniform
from bilby.gw.detector import InterferometerList
from scipy import stats

import gwodds
from gwodds.caveats import codes
from gwodds.io.storage import write_text
from gwodds.model.priors import EVERY_MERGER, prior_dict
from validation.finding import LEVEL
from validation.studies import ALGORITHMS, judge

FOLDER = Path(__file__).resolve().parents[1] / "results" / "whole-prior"
INJECTIONS, QUIET_SEGMENTS = 200, 300
_TIME, _SECONDS, _RATE = 1_200_000_014, 16, 1024
_HYPOTHESES = ("signal", "glitch-H1")


def _priors() -> PriorDict:
    return PriorDict(
        {**prior_dict(EVERY_MERGER), "geocent_time": Uniform(_TIME - 0.1, _TIME + 0.1)}
    )


def _noise(seed: int) -> InterferometerList:
    bilby.core.utils.random.seed(seed)
    detectors = InterferometerList(["H1", "L1"])
    for each in detectors:
        each.minimum_frequency, each.maximum_frequency = 20, 500
    detectors.set_strain_data_from_power_spectral_densities(_RATE, _SECONDS, _TIME + 2 - _SECONDS)
    return detectors


def _inject(detectors: InterferometerList, source: dict[str, float], snr: float) -> None:
    waves = bilby.gw.WaveformGenerator(
        _SECONDS,
        _RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20},
    ).frequency_domain_strain(dict(source))
    pairs = [(each, each.get_detector_response(waves, source)) for each in detectors]
    gain = snr / np.sqrt(sum(each.optimal_snr_squared(seen).real for each, seen in pairs))
    for each, seen in pairs:
        each.strain_data.frequency_domain_strain = each.frequency_domain_strain + gain * seen


def injection(index: int) -> dict[str, Any]:
    """Even ones are below a chirp mass of 10. The narrow prior spans a few posterior widths."""
    detectors, priors, rng = _noise(index), _priors(), np.random.default_rng(index)
    source, wide = priors.sample(), priors["chirp_mass"]
    mass = LogUniform(*((10, 200) if index % 2 else (5, 10))).rescale(rng.random())
    snr = LogUniform(6, 40).rescale(rng.random())
    _inject(detectors, source | {"chirp_mass": mass}, snr)
    whole = gwodds.evidence(detectors, priors, "signal", sampler="importance", seed=index)
    reach = 1 + min(0.006 * (mass / 5) ** (5 / 3), 0.3)
    low, high = max(mass / reach, wide.minimum), min(mass * reach, wide.maximum)
    priors["chirp_mass"] = LogUniform(low, high)
    part = gwodds.evidence(
        detectors, priors, "signal", sampler="importance", seed=1000 + index, target_error=0.07
    )
    return {
        "chirp_mass": mass,
        "snr": snr,
        "whole": (whole.ln_bayes_factor, whole.ln_bayes_factor_error),
        "narrow": (
            part.ln_bayes_factor + np.log(wide.cdf(high) - wide.cdf(low)),
            part.ln_bayes_factor_error,
        ),
        "warnings": codes(whole.warnings),
        "seconds": (whole.cpu_seconds, part.cpu_seconds),
    }


def quiet(index: int) -> dict[str, Any]:
    """Under a prior so distant that B has a light tail."""
    detectors, priors = _noise(10_000 + index), _priors()
    priors["luminosity_distance"] = PowerLaw(2, 25_000, 40_000)
    return {
        name: gwodds.evidence(
            detectors, priors, name, sampler="importance", seed=index
        ).ln_bayes_factor
        for name in _HYPOTHESES
    }


def _rows(make: Callable[[int], dict[str, Any]], count: int) -> list[dict[str, Any]]:
    path = FOLDER / f"{make.__name__}-{ALGORITHMS}.jsonl"
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for index in range(len(rows), count):
        rows.append(make(index))
        write_text(path, "".join(json.dumps(row) + "\n" for row in rows))
    return rows


def main() -> bool:
    bilby.core.utils.logger.setLevel("ERROR")
    rows, noise = _rows(injection, INJECTIONS), _rows(quiet, QUIET_SEGMENTS)
    whole, narrow = (np.transpose([row[key] for row in rows]) for key in ("whole", "narrow"))
    shortfalls = (narrow[0] - whole[0]) / np.hypot(whole[1], narrow[1])
    worst = min(len(rows) * stats.norm.sf(shortfalls.max()), 1.0)
    factors = {name: np.exp([row[name] for row in noise]) for name in _HYPOTHESES}
    biased = min(len(factors) * min(stats.ttest_1samp(b, 1).pvalue for b in factors.values()), 1.0)
    numbers = {
        "claims": {
            "no evidence falls short of the narrow prior's": bool(worst > LEVEL),
            "the mean of B in noise is 1": bool(biased > LEVEL),
        },
        "largest shortfall in ln B": np.max(narrow[0] - whole[0]),
        "largest shortfall in errors": shortfalls.max(),
        "p_values": (worst, biased),
        "errors: median, largest": (np.median(whole[1]), whole[1].max()),
        "with a warning": sum(bool(row["warnings"]) for row in rows),
        "mean B and its error": {name: (b.mean(), stats.sem(b)) for name, b in factors.items()},
    }
    write_text(path := FOLDER / "whole-prior.json", json.dumps(numbers, indent=1))
    print(path.read_text())
    return judge([path])


if __name__ == "__main__":
    sys.exit(not main())
