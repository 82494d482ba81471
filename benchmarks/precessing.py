"""The cost and the calibration of precessing evidences.

    python benchmarks/precessing.py cost [--no-cogwheel]
    python benchmarks/precessing.py scatter [--case C] [--hypothesis H] [--sampler S] [--count 20]
    python benchmarks/precessing.py ranks FILE [--count 100] [--share I N]
    python benchmarks/precessing.py peaks [--count 20]

`ranks` adds a line to FILE for each injection, and skips those that are there. With `--share I N`
it takes every Nth injection from the Ith, so that N processes can fill one file.
"""

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from harness import SHARED, bilby, bilby_call_seconds, problems, timed  # isort: skip

import numpy as np
import peers
import precessing_problems
from scipy import stats

import gwodds

APPROXIMANT, ERROR = "IMRPhenomXPHM", 0.15
CEILINGS = {
    "quiet_O2": 3000,
    "GW151012": 40_000,
    "precessing_injection": 40_000,
    "GW150914": 40_000,
}
"""The most that all of a segment's hypotheses should cost, in calls of bilby's likelihood."""
LEVEL = 0.01


def reference(case: str) -> tuple[Any, Any, Any]:
    """A reference problem's data, its aligned prior and its precessing one."""
    interferometers, aligned = problems.reference_problem(SHARED, case)
    return interferometers, aligned, precessing_problems.with_isotropic_spins(aligned)


def evidence(interferometers: Any, priors: Any, hypothesis: str, **options: Any) -> Any:
    options = {"approximant": APPROXIMANT, "sampler": "importance"} | options
    return gwodds.evidence(interferometers, priors, hypothesis, target_error=ERROR, **options)


def cost(args: argparse.Namespace) -> bool:
    evidence(*reference("quiet_O2")[::2], "signal", seed=99)  # compiles, and builds the tables
    print(f"{'':44}{'ln B':>10}{'error':>7}{'CPU (s)':>10}{'in calls':>11}")
    met = True
    for case, ceiling in CEILINGS.items():
        (interferometers, aligned, priors), total = reference(case), 0.0
        for hypothesis in ("signal", "glitch-H1", "glitch-L1"):
            before = bilby_call_seconds(interferometers, aligned)
            found, seconds = timed(evidence, interferometers, priors, hypothesis)
            calls = 2 * seconds / (before + bilby_call_seconds(interferometers, aligned))
            total += calls
            numbers = f"{found.ln_bayes_factor:10.2f}{found.ln_bayes_factor_error:7.2f}"
            print(
                f"{case + ' ' + hypothesis:44}{numbers}{seconds:10.1f}{calls:11,.0f}",
                *found.warnings,
            )
        print(f"{case + ', all hypotheses':71}{total:11,.0f}  of {ceiling:,}", flush=True)
        met &= total <= ceiling
    if args.no_cogwheel or not find_spec("cogwheel"):
        print("cogwheel was not run; `make bench` installs it")
        return met
    interferometers, aligned, _ = reference("GW150914")
    ln_b, _, seconds = peers.cogwheel("GW150914", 31.0, APPROXIMANT, "IntrinsicIASPrior")
    calls = seconds / bilby_call_seconds(interferometers, aligned)
    print(f"{'cogwheel (own priors) GW150914 signal':44}{ln_b:10.2f}{seconds:17.1f}{calls:11,.0f}")
    return met


def scatter(args: argparse.Namespace) -> bool:
    interferometers, _, priors = reference(args.case)
    options, rows = {"approximant": args.approximant, "sampler": args.sampler}, []
    for seed in range(args.count):
        found = evidence(interferometers, priors, args.hypothesis, seed=seed, **options)
        rows.append((found.ln_bayes_factor, found.ln_bayes_factor_error))
        print(f"seed {seed}: {rows[-1][0]:.3f} ± {rows[-1][1]:.3f}", *found.warnings, flush=True)
    values, errors = np.transpose(rows)
    spread, quoted = values.std(ddof=1), np.sqrt(np.mean(errors**2))
    below = stats.chi2.cdf((len(rows) - 1) * (spread / quoted) ** 2, len(rows) - 1)
    p_value = 2 * min(below, 1 - below)
    print(f"mean {values.mean():.3f}, scatter {spread:.3f}, error {quoted:.3f}, p = {p_value:.2f}")
    return p_value > LEVEL


def _with_spin_summaries(source: Any) -> dict[str, Any]:
    ratio, spins = source["mass_ratio"], [(source[f"a_{n}"], source[f"tilt_{n}"]) for n in "12"]
    along, across = ([size * part(tilt) for size, tilt in spins] for part in (np.cos, np.sin))
    return {name: source[name] for name in precessing_problems.SOURCE} | {
        "chi_eff": (along[0] + ratio * along[1]) / (1 + ratio),
        "chi_p": np.maximum(across[0], across[1] * ratio * (4 * ratio + 3) / (4 + 3 * ratio)),
    }


def _injection(index: int) -> dict[str, Any]:
    """The ranks of one source, which is drawn from the prior that analyses it."""
    near = bilby.core.prior.PowerLaw(2, 500, 3000)
    priors = precessing_problems.with_isotropic_spins(
        problems.reference_priors(luminosity_distance=near)
    )
    bilby.core.utils.random.seed(10_000 + index)
    detectors = ("H1", "L1", "V1")[: 2 + index % 2]
    interferometers, source = precessing_problems.injected(index, priors.sample(), None, detectors)
    found = evidence(interferometers, priors, "signal", seed=index)
    truth, samples = _with_spin_summaries(source), _with_spin_summaries(found.samples)
    return {
        "index": index,
        "snr": float(source["snr"]),
        "ln_b": found.ln_bayes_factor,
        "error": found.ln_bayes_factor_error,
        "seconds": found.cpu_seconds,
        "warnings": list(found.warnings),
        "ranks": {name: float(np.mean(samples[name] < truth[name])) for name in truth},
    }


def _stored(path: Path) -> dict[int, dict[str, Any]]:
    lines = path.read_text().splitlines() if path.exists() else []
    return {row["index"]: row for row in map(json.loads, lines)}


def ranks(args: argparse.Namespace) -> bool:
    for index in range(args.share[0], args.count, args.share[1]):
        if index not in _stored(args.file):
            row = _injection(index)
            with args.file.open("a") as file:
                file.write(json.dumps(row) + "\n")
            print(
                f"{index}: SNR {row['snr']:.1f}, {row['seconds']:.0f} s",
                *row["warnings"],
                flush=True,
            )
    rows = list(_stored(args.file).values())
    p_values = {
        name: stats.kstest([row["ranks"][name] for row in rows], "uniform").pvalue
        for name in rows[0]["ranks"]
    }
    print(", ".join(f"{name} {p_value:.2f}" for name, p_value in p_values.items()))
    overall = min(min(p_values.values()) * len(p_values), 1.0)  # Bonferroni: they are correlated
    snrs = np.percentile([row["snr"] for row in rows], [5, 50, 95]).round(1)
    warned = sum(bool(row["warnings"]) for row in rows)
    print(f"{len(rows)} injections of SNR {snrs}, {warned} with a warning: p = {overall:.3f}")
    return overall > LEVEL


def _edge_on(index: int, priors: Any) -> tuple[Any, dict[str, float]]:
    """Data with a loud, unequal merger that is seen nearly edge-on, and that source."""
    rng = np.random.default_rng(index)
    bilby.core.utils.random.seed(500 + index)
    source = priors.sample() | {
        "chirp_mass": 15 * 10 ** rng.random(),
        "mass_ratio": rng.uniform(0.1, 0.3),
        "theta_jn": np.arccos(rng.uniform(-0.5, 0.5)),
        "luminosity_distance": 1000.0,
        "geocent_time": precessing_problems.TRIGGER + 0.01,
    }
    return precessing_problems.injected(index, source, 15 * 4 ** rng.random())


def peaks(args: argparse.Namespace) -> bool:
    """Whether the sampler reaches the peak for the sources that aligned templates fit worst.

    A typical posterior sample lies below the peak of ln L by half the number of parameters, at
    most. So a true source that is further above the samples shows a peak that was missed.
    """
    wide = problems.reference_priors(
        precessing_problems.TRIGGER,
        chirp_mass=bilby.core.prior.LogUniform(5, 200),
        mass_ratio=bilby.core.prior.Uniform(0.1, 1),
        luminosity_distance=bilby.gw.prior.UniformSourceFrame(
            10, 15000, name="luminosity_distance"
        ),
    )
    priors, names = precessing_problems.with_isotropic_spins(wide, 0.99), precessing_problems.SOURCE
    generator, shortfalls = precessing_problems.waveform_generator(APPROXIMANT), []
    for index in range(args.count):
        interferometers, source = _edge_on(index, priors)
        found = evidence(interferometers, priors, "signal", seed=index)
        likelihood = bilby.gw.GravitationalWaveTransient(interferometers, generator)
        samples = ({name: found.samples[name][row] for name in names} for row in range(30))
        true, *sampled = (
            likelihood.log_likelihood_ratio({name: float(each[name]) for name in names})
            for each in (source, *samples)
        )
        shortfalls.append(true - np.median(sampled))
        line = f"{index}: SNR {source['snr']:.0f}, the truth leads by {shortfalls[-1]:.1f} in ln L"
        print(line, *found.warnings, flush=True)
    return bool(max(shortfalls) < len(names) / 2)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    of = {study: commands.add_parser(study.__name__) for study in (cost, scatter, ranks, peaks)}
    for study, command in of.items():
        command.set_defaults(study=study)
    of[cost].add_argument("--no-cogwheel", action="store_true")
    of[scatter].add_argument("--case", default="precessing_injection")
    of[scatter].add_argument("--hypothesis", default="signal")
    of[scatter].add_argument("--approximant", default=APPROXIMANT)
    of[scatter].add_argument("--sampler", default="importance")
    of[scatter].add_argument("--count", type=int, default=20)
    of[ranks].add_argument("file", type=Path)
    of[ranks].add_argument("--count", type=int, default=100)
    of[ranks].add_argument("--share", type=int, nargs=2, default=(0, 1), metavar=("I", "N"))
    of[peaks].add_argument("--count", type=int, default=20)
    args = parser.parse_args()
    sys.exit(not args.study(args))


if __name__ == "__main__":
    main()
