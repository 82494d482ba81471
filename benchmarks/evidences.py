"""The cost of evidences, beside stock bilby and cogwheel, in one run on one core.

    python benchmarks/evidences.py [--no-cogwheel] [--full-bilby]

Costs are also given in calls of bilby's H1+L1 likelihood, timed next to each measurement.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import SHARED, bilby_call_seconds, metered_job, problems, timed

import gwodds

CASES = ("quiet_O2", "GW150914", "GW151012")
SAMPLERS = {"importance": 5, "dynesty": 1}
"""The number of seeds that each is averaged over."""
BILBY_CALLS = {
    ("GW150914", "signal"): 2_520_000,
    ("GW151012", "glitch-H1"): 927_000,
    ("quiet_O2", "signal"): 1_093_000,
}
"""Recorded with the reference problems. GW150914's run was stopped early: a lower bound."""


@dataclass(frozen=True)
class Cost:
    ln_b: float
    error: float
    seconds: float


def _with_memory(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    return function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def alone(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """What the call returns in a process of its own, and that process's peak megabytes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_memory, (function, *args))


def measure(problem: tuple[Any, Any], sampler: str) -> tuple[dict[str, Cost], float]:
    """Each hypothesis's mean cost in a warm process, and the unit. Every seed has a new bank."""
    names = ["signal", *(f"glitch-{each.name}" for each in problem[0]), "gaussian"]
    for name in names[:2]:
        gwodds.evidence(*problem, name, sampler=sampler, seed=99, live_points=20)
    units, runs = [], {name: [] for name in names}
    for seed in range(SAMPLERS[sampler]):
        for name in names:
            units.append(bilby_call_seconds(problem[0][:2], problem[1], calls=50))
            result, seconds = timed(gwodds.evidence, *problem, name, sampler=sampler, seed=seed)
            runs[name].append((result.ln_bayes_factor, result.ln_bayes_factor_error, seconds))
    costs = {name: Cost(*np.mean(rows, axis=0)) for name, rows in runs.items()}
    return costs, float(np.median(units))


def measure_reference(sampler: str) -> dict[str, tuple[dict[str, Cost], float]]:
    return {case: measure(problems.reference_problem(SHARED, case), sampler) for case in CASES}


def measure_networks(sampler: str) -> list[float]:
    """The cost of all hypotheses at SNR 20, in units, for two and three detectors."""
    found = []
    for detectors in (("H1", "L1"), ("H1", "L1", "V1")):
        problem = problems.simulated(0, 20, detectors), problems.reference_priors()
        costs, unit = measure(problem, sampler)
        found.append(sum(cost.seconds for cost in costs.values()) / unit)
    return found


def row(label: str, cost: Cost, unit: float, megabytes: float, note: str = "") -> None:
    numbers = f"{cost.ln_b:10.2f}{cost.error:7.2f}{cost.seconds:10.2f}{cost.seconds / unit:11,.0f}"
    print(f"{label:44}{numbers}{megabytes:7.0f}  {note}".replace("nan", "  -"), flush=True)


def job_start(sampler: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes of a workflow job that does next to no sampling."""
    with tempfile.TemporaryDirectory() as folder:
        config, outdir = Path(folder, "config.yaml"), Path(folder, "results")
        config.write_text(
            "data: {source: simulation}\ncandidates: [{name: quiet, kind: noise}]\n"
            "context: {count: 0}\n"
            f"evidence: {{sampler: {sampler}, live_points: 20, target_error: 1}}\n"
        )
        command = [sys.executable, "-m", "gwodds", "run", config, "--", "--until", "evidence"]
        subprocess.run(command, check=True, capture_output=True)
        (plan,), (output,) = outdir.glob("plans/[!s]*.json"), outdir.glob("evidences/signal-*/*.h5")
        paths = (str(each.relative_to(outdir)) for each in (plan, output))
        return metered_job("compute_evidences", outdir, *paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-cogwheel", action="store_true", help="save about eight minutes")
    parser.add_argument("--full-bilby", action="store_true", help="run stock bilby: hours")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{'':44}{'ln B':>10}{'error':>7}{'CPU (s)':>10}{'in calls':>11}{'MB':>7}")
    in_units = {}
    for sampler in SAMPLERS:
        results, megabytes = alone(measure_reference, sampler)
        for case, (costs, unit) in results.items():
            for name, cost in list(costs.items())[:-1]:
                row(f"{sampler} {case} {name}", cost, unit, megabytes)
                in_units[sampler, case, name] = cost.seconds / unit
            total = Cost(np.nan, np.nan, sum(cost.seconds for cost in costs.values()))
            row(
                f"{sampler} {case}, all hypotheses",
                total,
                unit,
                megabytes,
                f"a call: {1e3 * unit:.2f} ms",
            )

    def compare(
        label: str, case: str, name: str, cost: Cost, megabytes: float, unit: float
    ) -> None:
        ratios = (f"{cost.seconds / unit / in_units[s, case, name]:,.0f} × {s}" for s in SAMPLERS)
        row(f"{label} {case} {name}", cost, unit, megabytes, ", ".join(ratios))

    for (case, name), calls in BILBY_CALLS.items():
        interferometers, priors = problems.reference_problem(SHARED, case)
        unit = bilby_call_seconds(interferometers, priors)
        if args.full_bilby:
            numbers, megabytes = alone(peers.stock_bilby, case, name)
            compare("bilby", case, name, Cost(*numbers), megabytes, unit)
        else:
            used = interferometers if name == "signal" else interferometers[:1]
            cost = Cost(np.nan, np.nan, calls * bilby_call_seconds(used, priors))
            compare("bilby (extrapolated)", case, name, cost, np.nan, unit)
    for sampler in SAMPLERS:
        two, three = alone(measure_networks, sampler)[0]
        print(
            f"{sampler}, SNR 20: {two:,.0f} calls for H1+L1, {three / two:.2f} times that with V1"
        )
        seconds, megabytes = job_start(sampler)
        print(
            f"{sampler}, the smallest whole job: {seconds:.1f} CPU s, {megabytes:.0f} MB",
            flush=True,
        )
    if args.no_cogwheel or not find_spec("cogwheel"):
        print("cogwheel was not run; `make bench` installs it")
    else:
        problem = problems.reference_problem(SHARED, "GW150914")
        before = bilby_call_seconds(*problem)
        numbers, megabytes = alone(peers.cogwheel, "GW150914", 31.0)
        unit = (before + bilby_call_seconds(*problem)) / 2
        compare("cogwheel (own priors)", "GW150914", "signal", Cost(*numbers), megabytes, unit)


if __name__ == "__main__":
    main()
