"""Time and memory of gathering, hyper-inference and the odds, against the amount of context.

    python benchmarks/hyper_scale.py [SEGMENTS ...]        default: 10000 100000
    python benchmarks/hyper_scale.py --scan [HOURS ...]    default: 720
    python benchmarks/hyper_scale.py --add-a-day [HOURS]   the same, and again with 24 hours more

Synthetic evidences with 500 samples each are written to a temporary folder (12 kB a segment).
Each size is then analysed in a fresh process on one core, which gathers twice as the workflow does.
The paper's glitch fractions make half of all evidences matter, which is the costly case.

With `--scan`, the realistic model is fitted to a toy scan of about 2,400 rows an hour, as a real
one has, with four glitch families. Six hours are stored, and read again at later times for as long
as is asked.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwodds.checks.review import ScanLookup, review
from gwodds.evidences.result import read_evidences, write_evidences
from gwodds.pipeline.models import PAPER, REALISTIC
from gwodds.population.assumptions import LONG_SCAN_SECONDS
from gwodds.population.fit.hyper_posterior import fit
from gwodds.population.paper import make_context
from gwodds.population.realistic import learning
from gwodds.population.realistic.long_scans import Day, long_scan_context
from gwodds.population.stored_context import write_context
from gwodds.population.windows.reading import Batch
from gwodds.report.page import render_page
from gwodds.report.rows import Results
from gwodds.report.write import write_tables
from gwodds.search.scan_file import (
    ScannedChunk,
    read_chunks,
    read_noise,
    read_summaries,
    write_chunks,
)

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from population.synthetic import table_i_batch, toy_config
from population.toy_scan import START, Truth, scan_config, toy_scan

CONFIG = toy_config()
COLUMNS = CONFIG.population.sample_columns
PER_FILE = 500
SCAN = scan_config(("binary", "sine_gaussian", "blip", "scattering"))
STORED_HOURS = 6


def store(folder: Path, segments: int) -> None:
    rng = np.random.default_rng(0)
    for first in range(0, segments, PER_FILE):
        batch = table_i_batch(CONFIG, PER_FILE, rng, 0.001, samples=500, error=0.05, first=first)
        for name, evidences in batch.items():
            lean = [
                replace(each, samples={k: v for k, v in each.samples.items() if k in COLUMNS})
                for each in evidences
            ]
            write_evidences(folder / str(first) / f"{name}.h5", lean)


def stored(folder: Path, segments: int) -> Iterator[Batch]:
    for first in range(0, segments, PER_FILE):
        yield {path.stem: read_evidences(path, COLUMNS) for path in (folder / str(first)).iterdir()}


def analyse(folder: Path, segments: int) -> None:
    candidates = table_i_batch(CONFIG, 2, np.random.default_rng(1), 0.5, samples=500, first=-9)
    marks = [time.process_time()]
    context = make_context(CONFIG, stored(folder, segments))
    marks.append(time.process_time())
    posterior = fit(context)
    marks.append(time.process_time())
    del context
    context = make_context(CONFIG, stored(folder, segments))
    PAPER.score(context, posterior, context.candidates([candidates]))
    marks.append(time.process_time())

    gathering, inference, odds = np.diff(marks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{segments} segments, CPU seconds: gathering {gathering:.0f}, hyper-inference "
        f"{inference:.0f}, gathering again and odds {odds:.0f}, in all {marks[-1]:.0f}; "
        f"peak memory {peak:.0f} MB"
    )
    for name, values in posterior.samples.items():
        print(f"    {name} = {values.mean():.4f} ± {values.std():.4f}")
    print(f"    Monte Carlo shift: {posterior.diagnostics.posterior_shift:.2f} σ", flush=True)


def store_scan(path: Path) -> None:
    rates = {"blip-H1": 1, "blip-L1": 1, "scattering-L1": lambda t: 20.0 * (t % 1800 < 60)}
    chunks, _ = toy_scan(SCAN, Truth(30, rates), 3600 * STORED_HOURS, seed=0, drawn=0.075)
    write_chunks(path, chunks)


def shifted(chunks: Callable[[Path], Iterable[Any]], path: Path, hours: range) -> Iterator[Any]:
    """Stored chunks, or parts of them, again and again at later times."""
    for lap in range(hours.start, hours.stop, STORED_HOURS):
        for each in chunks(path):
            if each.start - START + 3600 * lap >= 3600 * hours.stop:
                return
            times = {"start": each.start + 3600 * lap, "end": each.end + 3600 * lap}
            if isinstance(each, ScannedChunk):
                names = [f"{name}-{lap}" for name in each.table.names]
                times["table"] = replace(each.table, names=names, time=each.table.time + 3600 * lap)
            yield each._replace(**times) if isinstance(each, tuple) else replace(each, **times)


def context_of(path: Path, hours: int) -> learning.RealisticContext:
    """As the workflow's job makes it. The days of a long scan stay beside `path`."""
    if 3600 * hours <= LONG_SCAN_SECONDS:
        return learning.scan_context(SCAN, shifted(read_chunks, path, range(hours)))
    days = (range(first, min(first + 24, hours)) for first in range(0, hours, 24))
    return long_scan_context(
        SCAN,
        [
            Day(path.with_name(f"{e.start}-{e.stop}.h5"), partial(shifted, read_chunks, path, e))
            for e in days
        ],
        path.with_name("learnt.h5"),
    )


def analyse_scan(path: Path, hours: int) -> None:
    names = [each.name for each in read_chunks(path)]
    marks = [time.process_time()]
    context = context_of(path, hours)
    write_context(path.with_name("context.h5"), context.stored)
    marks.append(time.process_time())
    posterior = fit(context)
    marks.append(time.process_time())
    scored = REALISTIC.score(context, posterior)
    marks.append(time.process_time())
    chunks, noise = (
        shifted(partial(read, names=names), path, range(hours))
        for read in (read_summaries, read_noise)
    )
    nothing = {"candidate_evidences": (), "candidate_segments": (), "context_records": ()}
    findings = review(
        *(REALISTIC.reviewer(), context, posterior, scored),
        **nothing,
        simulated=False,
        scan=ScanLookup(chunks=chunks, noise=noise),
    )
    marks.append(time.process_time())
    del context
    results = Results(SCAN, {}, posterior, scored, findings, {})
    write_tables(path.parent, results)
    render_page(results)
    marks.append(time.process_time())

    gathering, inference, odds, checks, report = np.diff(marks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{hours} hours, {len(scored.context.time)} rows, CPU seconds: context {gathering:.1f}, "
        f"hyper-inference {inference:.1f}, odds {odds:.1f}, checks {checks:.1f}, tables and "
        f"report {report:.1f}, in all {marks[-1] - marks[0]:.0f}; peak memory {peak:.0f} MB",
        flush=True,
    )


def main_scan(hours: list[int], add_a_day: bool) -> None:
    for each in hours:
        with tempfile.TemporaryDirectory() as folder:
            store_scan(path := Path(folder) / "scan.h5")
            for length in (each, each + 24)[: 1 + add_a_day]:
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    pool.apply(analyse_scan, (path, length))


def main() -> None:
    if sys.argv[1:2] in (["--scan"], ["--add-a-day"]):
        main_scan([int(each) for each in sys.argv[2:]] or [720], sys.argv[1] == "--add-a-day")
        return
    sizes = [int(each) for each in sys.argv[1:]] or [10_000, 100_000]
    if any(size <= 0 or size % PER_FILE for size in sizes):
        sys.exit(f"sizes must be multiples of {PER_FILE}")
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder), max(sizes))
        for size in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(analyse, (Path(folder), size))


if __name__ == "__main__":
    main()
