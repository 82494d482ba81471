"""What a scan of the challenge costs, through the whole workflow and at default settings.

    python benchmarks/scan.py [--hours 1] [--no-pycbc]    beside PyCBC and the transforms alone
    python benchmarks/scan.py --growth [HOURS ...]        as more data are added; default: 1 10 24
    python benchmarks/scan.py --networks [--hours 1]      in three detectors and in two
    python benchmarks/scan.py --rescans [--hours 1]       with injections, and with time slides

`--growth` scans the data of the study of false alarms, which then has nothing left to do.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from harness import ROOT, SHARED, bilby_call_seconds, problems, timed  # isort: skip

import numpy as np
from scipy import fft

from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.simd import WIDTH, aligned
from gwodds.evidences.tuned.prior_tables import read_tables
from gwodds.search.blocks import LEAD, TRAIL

sys.path.insert(0, str(ROOT))
from validation.challenge import NO_SIGNALS
from validation.challenge_data import (
    FOLDER,
    LEARNT_RATE,
    LIGO,
    WITH_VIRGO,
    Challenge,
    files_of,
    made,
    script,
)

SEED, BLOCK_SECONDS, LENGTH = 108, 16, 8192


def run(folder: Path, outdir: str, *arguments: str, **settings: object) -> float:
    """The CPU seconds of all the run's processes."""
    config = folder / f"{outdir}.yaml"
    config.write_text(json.dumps({"outdir": outdir, **files_of(LIGO), **settings}))
    command = [sys.executable, "-m", "gwodds"]
    estimate = subprocess.check_output([*command, "estimate", config], text=True)
    print("estimate:", next(line for line in estimate.splitlines() if line.startswith("total")))
    before = os.times()
    subprocess.run([*command, "run", config, "--", *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def transform_seconds() -> tuple[float, float]:
    """For one template, block and detector: our whole filter, and scipy's inverse FFT alone."""
    rng, plan = np.random.default_rng(0), fft_kernels.transform(LENGTH)
    spectra, cells = aligned(LENGTH, 2), aligned(24, 160)
    spectra[:] = rng.random(spectra.shape)
    data = rng.random((len(cells), 2, LENGTH, 3), np.float32)
    arguments = spectra, data, plan, np.array([0, 1]), LENGTH // 4, cells
    ours = np.median([timed(fft_kernels.coincide, *arguments)[1] for _ in range(100)])
    rows = rng.random((WIDTH, 2 * LENGTH), np.float32).view(np.complex64)
    theirs = np.median([timed(fft.ifft, rows)[1] for _ in range(1000)])
    return ours / (2 * len(cells) * WIDTH), theirs / WIDTH


def cost(hours: float, with_pycbc: bool) -> None:
    folder, problem = (
        Challenge(SEED, hours).make(FOLDER),
        problems.reference_problem(SHARED, "quiet_O2"),
    )
    for outdir in ("timed", "pycbc")[: 1 + with_pycbc]:
        shutil.rmtree(folder / outdir, ignore_errors=True)
    (ours, theirs), before = transform_seconds(), bilby_call_seconds(*problem)
    seconds = run(folder, "timed", "--cores", "1", population=LEARNT_RATE)
    share, unit = seconds / 3600 / hours, (before + bilby_call_seconds(*problem)) / 2
    print(
        f"gwodds: {seconds:.0f} CPU s, {share:.3f} of real time, {share / unit:.0f} calls a second"
    )
    templates = len(read_tables(next(folder.glob("timed/tables/signal-*"))).bank)
    filters = 2 * templates / (BLOCK_SECONDS * (1 - LEAD - TRAIL))
    print(
        f"filtering its {templates} templates alone: {filters * ours:.4f} of real time; "
        f"scipy's transforms alone: {filters * theirs:.4f}",
        flush=True,
    )
    if with_pycbc:
        search = [ROOT / ".venv-field/bin/python", ROOT / "benchmarks/pycbc_search.py", folder]
        subprocess.run(search, check=True, stdout=subprocess.DEVNULL)
        found = json.loads((folder / "pycbc/cost.json").read_text())
        inspiral = found["inspiral_cpu_seconds"]
        print(
            f"pycbc_inspiral, {found['templates']} templates: {inspiral:.0f} CPU s, "
            f"{inspiral / 3600 / hours:.3f} of real time, {inspiral / seconds:.1f} times gwodds"
        )


def networks(hours: float) -> None:
    """The same data are scanned with and without Virgo, which observes all the time."""
    options = f"--hours={hours}", f"--seed={SEED}", "--duty=1"
    folder, seconds = made("observing", FOLDER / f"always-observing-{hours:.2f}", *options), []
    for detectors in (LIGO, WITH_VIRGO):
        shutil.rmtree(folder / "timed", ignore_errors=True)
        settings = {"population": LEARNT_RATE, **files_of(detectors)}
        seconds.append(run(folder, "timed", "--cores", "1", **settings))
        print(f"{' '.join(detectors)}: {seconds[-1]:.0f} CPU s", flush=True)
    print(f"three detectors cost {seconds[1] / seconds[0]:.2f} times as much as two")


def rescans(hours: float, count: int = 100) -> None:
    """Each is added to a finished scan, and so pays for its own jobs and for the report again."""
    folder = Challenge(SEED, hours, signals_per_hour=0).make(FOLDER)
    shutil.rmtree(folder / "timed", ignore_errors=True)
    scanned = run(folder, "timed", "--cores", "1")
    injected = run(folder, "timed", "--cores", "1", injections={"count": 2 * count})
    slid = run(folder, "timed", "--cores", "1", checks={"time_slides": count})
    print(f"the scan: {scanned:.0f} CPU s; an injection: {injected / (2 * count):.2f} CPU s")
    print(f"one of {count} slides: {slid / count / scanned:.1%} of the scan")


def growth(hours: list[float]) -> None:
    """Each step pays for its new chunks, and for the whole fit and report again."""
    folder, total, make = NO_SIGNALS.make(FOLDER), 0.0, script("make")
    shutil.rmtree(folder / "results", ignore_errors=True)
    starts = sorted(int(path.stem.split("-")[-2]) for path in folder.glob("H-H1_*"))
    for each in hours:
        files = round(each * 3600 / make["CHUNK"])
        span = {"span": [starts[0], starts[files]]} if files < len(starts) else {}
        total += run(folder, "results", "--cores", "1", context=span)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(
            f"{each:g} hours: {total:.0f} CPU s so far, {megabytes(folder / 'results'):.0f} MB on "
            f"disk, at most {peak:.0f} MB in a process",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--no-pycbc", action="store_true")
    parser.add_argument("--growth", type=float, nargs="*", metavar="HOURS")
    parser.add_argument("--networks", action="store_true")
    parser.add_argument("--rescans", action="store_true")
    args = parser.parse_args()
    if args.rescans:
        rescans(args.hours)
    elif args.networks:
        networks(args.hours)
    elif args.growth is None:
        cost(args.hours, not args.no_pycbc)
    else:
        growth(args.growth or [1, 10, 24])
