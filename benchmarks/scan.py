"""What a scan of the challenge costs, through the whole workflow and at default settings.

python benchmarks/scan.py [--hours 6] [--no-pycbc]    without signals, beside PyCBC
python benchmarks/scan.py --bad-day [--hours 1]       at fifteen times O3's rate of glitches
python benchmarks/scan.py --signals [--hours 1]       with a thousand times too many signals
python benchmarks/scan.py --growth [HOURS ...]        as more data are added; default: 1 10 24
python benchmarks/scan.py --networks [--hours 1]      in three detectors and in two
python benchmarks/scan.py --rescans [--hours 1]       with injections, and with time slides
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, SHARED, bilby_call_seconds, problems, timed  # isort: skip
from harness import estimated_seconds, run_seconds  # isort: skip

import numpy as np
from scipy import fft

from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.simd import WIDTH, aligned

sys.path.insert(0, str(ROOT))
from validation.challenge_data import (
    FOLDER,
    LEARNT_RATE,
    LIGO,
    WITH_VIRGO,
    Challenge,
    extent,
    files_of,
    made,
    script,
)

SEED, LENGTH = 108, 8192


def run(folder: Path, outdir: str, *arguments: str, **settings: object) -> float:
    """The CPU seconds of all the run's processes."""
    config = folder / f"{outdir}.yaml"
    config.write_text(json.dumps({"outdir": outdir, **files_of(LIGO), **settings}))
    print(f"estimate: {estimated_seconds(config):.0f} CPU s")
    return run_seconds(config, *arguments)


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


def timed_scan(challenge: Challenge, **settings: object) -> float:
    """The share of the data's duration that a run in a new outdir takes."""
    folder, problem = challenge.make(FOLDER), problems.reference_problem(SHARED, "quiet_O2")
    shutil.rmtree(folder / "timed", ignore_errors=True)
    before, seconds = bilby_call_seconds(*problem), run(folder, "timed", "--cores", "1", **settings)
    share, unit = seconds / 3600 / challenge.hours, (before + bilby_call_seconds(*problem)) / 2
    print(
        f"{folder / 'timed'}: {seconds:.0f} CPU s, {share:.4f} of real time, "
        f"{share / unit:.0f} calls a second",
        flush=True,
    )
    return share


def timed_pycbc(folder: Path, *options: str) -> float:
    """As `timed_scan`, for `pycbc_inspiral`. Each file costs it the same, so one pair is timed."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in LIGO:
            first = min(folder.glob(f"?-{name}_*.hdf5"))
            Path(scratch, first.name).symlink_to(first)
        search = [ROOT / ".venv-field/bin/python", ROOT / "benchmarks/pycbc_triggers.py", scratch]
        share = float(subprocess.check_output([*search, *options]))
    print(f"{' '.join(['pycbc_inspiral', *options])}: {share:.3f} of real time", flush=True)
    return share


def cost(hours: float, with_pycbc: bool) -> None:
    """Real data hold about one merger a day, so these have none."""
    challenge = Challenge(SEED, hours, signals_per_hour=0)
    share = timed_scan(challenge)
    for options in [(), ("--untuned",)] if with_pycbc else ():
        print(f"which is {timed_pycbc(challenge.make(FOLDER), *options) / share:.1f} times gwodds")
    ours, theirs = transform_seconds()
    print(f"our filter takes {ours / theirs:.2f} of the time of scipy's transforms alone")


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
    folder = Challenge(SEED, max(hours), signals_per_hour=0).make(FOLDER)
    total, make = 0.0, script("make")
    shutil.rmtree(folder / "results", ignore_errors=True)
    starts = sorted(extent(path)[0] for path in folder.glob("H-H1_*"))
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
    parser.add_argument("--hours", type=float)
    parser.add_argument("--bad-day", action="store_true")
    parser.add_argument("--signals", action="store_true")
    parser.add_argument("--no-pycbc", action="store_true")
    parser.add_argument("--growth", type=float, nargs="*", metavar="HOURS")
    parser.add_argument("--networks", action="store_true")
    parser.add_argument("--rescans", action="store_true")
    args = parser.parse_args()
    hours = args.hours or 1
    if args.bad_day:
        timed_scan(Challenge(SEED, hours, glitchiness=15, signals_per_hour=0))
    elif args.signals:
        timed_scan(Challenge(SEED, hours), population=LEARNT_RATE)
    elif args.rescans:
        rescans(hours)
    elif args.networks:
        networks(hours)
    elif args.growth is None:
        cost(args.hours or 6, not args.no_pycbc)
    else:
        growth(args.growth or [1, 10, 24])
