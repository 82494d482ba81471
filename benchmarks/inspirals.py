"""What light binaries cost: a scan of every class beside `pycbc_inspiral`, and one BNS candidate.

    python benchmarks/inspirals.py [--hours 0.334]

PyCBC cannot take our templates, which are phases and not binaries. Its cost does not depend on a
template's masses, so it filters random binaries of the same priors, and its time is scaled to our
number of templates.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from harness import ROOT  # isort: skip
import h5py
import numpy as np
import pandas as pd
from scan import SEED, run

from gwodds.model.mergers import primary_per_chirp_mass
from gwodds.model.source_classes import CLASS_NAMES, LIGHT_CLASSES
from gwodds.search.inspirals.bank import read_inspiral_bank

sys.path.insert(0, str(ROOT))
from validation.challenge_data import FOLDER, made
from validation.inspiral_bank import draw_sources

_PYCBC = """
import json, sys
from pathlib import Path
from pycbc_triggers import CACHE, Filter, fft_plan, prepared
strain, bank = map(Path, sys.argv[1:])
plan = fft_plan(prepared(CACHE), 512)
search = Filter(bank, 512, plan, approximant="SPAtmplt", low_frequency=25, longest=152)
made = search.triggers(strain)
print(json.loads(made.with_suffix(".json").read_text()))
"""


def pycbc_seconds(folder: Path, count: int) -> float:
    """For so many templates, on one file of one detector."""
    (work := folder / "pycbc").mkdir(exist_ok=True)
    sources = draw_sources(LIGHT_CLASSES["NSBH"], count, np.random.default_rng(0))
    first = sources[:, 0] * primary_per_chirp_mass(sources[:, 1])
    columns = first, first * sources[:, 1], *sources.T[2:], np.full(count, 25.0)
    with h5py.File(bank := work / f"bank-{count}.hdf", "w") as file:
        file.attrs["parameters"] = names = ["mass1", "mass2", "spin1z", "spin2z", "f_lower"]
        file.update(zip(names, columns, strict=True))
    command = [ROOT / ".venv-field/bin/python", "-c", _PYCBC, min(folder.glob("H-H1_*")), bank]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": ROOT / "benchmarks"})
    return float(json.loads(printed.splitlines()[-1]))


def scan(hours: float) -> None:
    options = f"--hours={hours}", f"--seed={SEED}", "--duty=1", "--signals-per-hour=0"
    folder = made(
        "observing", FOLDER / f"timed-inspirals-{hours:.2f}", *options, "--detectors", "H1", "L1"
    )
    seconds, data = {}, 1200 * len(list(folder.glob("H-H1_*")))
    for classes in (CLASS_NAMES[:1], CLASS_NAMES):
        shutil.rmtree(folder / "timed", ignore_errors=True)
        seconds[classes] = run(folder, "timed", "--cores", "1", source_classes=classes)
        print(
            f"{classes}: {seconds[classes]:.0f} CPU s, {seconds[classes] / data:.3f} of real time"
        )
    print(
        f"at most {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB in a job"
    )
    templates = len(read_inspiral_bank(next(folder.glob("timed/tables/inspirals-*"))))
    shutil.rmtree(folder / "pycbc", ignore_errors=True)
    pycbc_seconds(folder, 10)  # The first call compiles some of PyCBC's code.
    share = (pycbc_seconds(folder, 600) - pycbc_seconds(folder, 100)) / 500 * 2 * templates / 1200
    ratio = share / (seconds[CLASS_NAMES] / data)
    print(
        f"pycbc_inspiral, {templates} templates: {share:.1f} of real time, {ratio:.0f} times ours"
    )


def candidate() -> None:
    """The loudest BNS in two detectors with minutes of data, once the usual tables are made."""
    options = "--hours=0.334", f"--seed={SEED}", "--duty=1", "--neutron-stars-per-hour=30"
    more = "--signals-per-hour=0", "--least-snr=10", "--detectors", "H1", "L1"
    folder = made("observing", FOLDER / "timed-candidate", *options, *more)
    truth = pd.read_csv(folder / "truth.csv").query("source_class == 'BNS'")
    source = truth[truth.gps > truth.gps.min() + 128].nlargest(1, "snr").iloc[0]
    shutil.rmtree(folder / "timed", ignore_errors=True)
    for entry in ({"gps": source.gps + 20}, {"gps": source.gps, "chirp_mass": source.chirp_mass}):
        seconds = run(folder, "timed", "--cores", "1", candidates=[entry], context={"count": 0})
    print(f"a BNS candidate of SNR {source.snr:.0f}: {seconds:.0f} CPU s, with every job's start")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hours", type=float, default=0.334)
    scan(parser.parse_args().hours)
    candidate()
