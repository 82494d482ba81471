"""What the evidence benchmarks share: one thread, the test problems and the unit of cost."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

for _variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_variable}_NUM_THREADS"] = "1"
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests/evidences"))

import bilby  # noqa: E402
import problems  # noqa: E402

__all__ = [
    *("ROOT", "SHARED", "bilby", "bilby_call_seconds", "estimated_seconds", "metered_job"),
    *("problems", "run_seconds", "timed"),
]
SHARED = Path(os.environ.get("GWODDS_TEST_DATA", ROOT.parent / "shared"))
_GWODDS = sys.executable, "-m", "gwodds"
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""
"""A small parent for a job, since a child's peak memory starts from its parent's."""


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """What the call returns, and its CPU seconds."""
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def metered_job(script: str, outdir: Path, plan: str, output: str) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of a workflow's job that makes `output` again."""
    (outdir / output).unlink()
    job = [sys.executable, str(ROOT / "workflow" / "scripts" / f"{script}.py"), plan, output]
    printed = subprocess.check_output([sys.executable, "-c", _METER, *job], cwd=outdir)
    seconds, kilobytes = printed.split()[-2:]
    return float(seconds), float(kilobytes) / 1024


def estimated_seconds(config: Path) -> float:
    """The CPU seconds that `gwodds estimate` gives for what is left of a run."""
    table = subprocess.check_output([*_GWODDS, "estimate", config], text=True)
    total = next(line for line in table.splitlines() if line.startswith("total"))
    return 3600 * float(total.split()[2].replace(",", ""))


def run_seconds(config: Path, *arguments: str) -> float:
    """The CPU seconds of all the processes of a run, given `arguments` for Snakemake."""
    before = os.times()
    subprocess.run([*_GWODDS, "run", config, "--", *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def bilby_call_seconds(interferometers: Any, priors: Any, calls: int = 100) -> float:
    """The median CPU time of a call of bilby's time- and phase-marginalised likelihood."""
    priors = priors.copy()
    likelihood = bilby.gw.GravitationalWaveTransient(
        interferometers,
        problems.generator(),
        priors=priors,
        time_marginalization=True,
        phase_marginalization=True,
    )
    first, *draws = (priors.sample() for _ in range(calls + 1))
    likelihood.log_likelihood_ratio(first)
    return median(timed(likelihood.log_likelihood_ratio, each)[1] for each in draws)
