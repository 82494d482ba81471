"""What one candidate costs from the command line: in a new folder, and as an alert.

    python benchmarks/first_answer.py [--compile]    the README's config, on GW150914's 32 s
    python benchmarks/first_answer.py --alert OUTDIR  the same, against the context in OUTDIR

The first form runs once with an empty cache, and then three times in new folders. With `--compile`
it begins as a new installation does, without any compiled code. For a context of six hours, use the
outdir that benchmarks/scan.py leaves.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from harness import SHARED, bilby_call_seconds, estimated_seconds, problems, run_seconds  # isort: skip

FILES = {name: [str(SHARED / f"strain/?-{name}_*-1126259446-32.hdf5")] for name in ("H1", "L1")}
CONFIG = {
    "data": {"source": "files", "files": FILES},
    "candidates": [{"name": "GW150914", "gps": 1126259462.4}],
}


def run(label: str, cores: int, **settings: object) -> None:
    problem = problems.reference_problem(SHARED, "quiet_O2")
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "config.yaml")).write_text(json.dumps(CONFIG | settings))
        estimate, unit = estimated_seconds(config), bilby_call_seconds(*problem)
        start, seconds = time.time(), run_seconds(config, "--cores", str(cores))
        calls = 2 * seconds / (unit + bilby_call_seconds(*problem))
        alert = ("p_astro/GW150914.json", "skymaps/GW150914.fits")
        delay = max(Path(folder, "results", each).stat().st_mtime for each in alert) - start
    print(
        f"{label}: {seconds:.0f} CPU s, or {calls:,.0f} calls (estimate: {estimate:.0f} "
        f"s); p_astro and sky map after {delay:.0f} s on {cores} core(s)",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--compile", action="store_true")
    parser.add_argument("--alert", type=Path, metavar="OUTDIR")
    args = parser.parse_args()
    if args.alert:
        for _ in range(3):
            run("an alert", 2, context={"reuse": str(args.alert.resolve())})
        sys.exit()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        if args.compile:
            os.environ["NUMBA_CACHE_DIR"] = cache
        run("a new installation" if args.compile else "an empty cache", 1)
        for _ in range(3):
            run("a new folder", 1)
