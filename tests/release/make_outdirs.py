"""Write the strain and the finished outdirs in `0.1/`. They are never made again for that release.

It needs the release itself (commit 3e81464) to be the gwodds that Python imports:

    python tests/release/make_outdirs.py /tmp/gwodds-release

Plans hold the path of the config, so name a folder that says nothing about you.
"""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import h5py
import numpy as np
import yaml
from scipy.signal import resample

from gwodds.segments.synthetic import write_gwosc_file, write_strain

STORED = Path(__file__).parent / "0.1"
START, DURATION, RATE = 1_200_000_000, 56, 1024
ARCHIVES = {
    "windows": ["batches", "segments", "evidences", "strain-index.json"],
    "results": ["plans", "hyper_posterior", "odds", "odds.json", "odds.csv", "report.html"],
}
"""Logs and scratch files are left out, and so are the tables, which follow from the priors."""


def write_small_strain():
    """A signal and some glitches in design noise, in single precision at a low rate."""
    with tempfile.TemporaryDirectory() as folder:
        signals = [(START + 40.3, 14)]
        made = write_strain(
            folder, ("H1", "L1"), START, DURATION, signals=signals, glitches_per_minute=2
        )
        for detector, (path,) in made.files.items():
            with h5py.File(path) as file:
                strain = resample(file["strain/Strain"][()], DURATION * RATE).astype(np.float32)
            write_gwosc_file(STORED / path.name, detector, START, strain, RATE)


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def run(folder, settings):
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    command = [sys.executable, "-m", "gwodds", "run", "--", "--cores", "1"]
    subprocess.run(command, cwd=folder, check=True)


def write_outdir(name, folder):
    """Run the config under the default population, and then under its own if it has one."""
    out = folder / "out"
    folder.mkdir(parents=True, exist_ok=True)
    for path in STORED.glob("*.hdf5"):
        shutil.copy(path, folder)
    settings = yaml.safe_load((STORED / f"{name}.yaml").read_text())
    run(folder, settings | {"population": {}})
    shutil.copy(out / "odds.json", STORED / f"{name}-default-population.json")
    shutil.rmtree(out / "hyper_posterior")  # Megabytes, under the default population.
    if "population" in settings:
        run(folder, settings)
    for part, members in ARCHIVES.items():
        with tarfile.open(STORED / f"{name}-{part}.tar.xz", "w:xz") as archive:
            for member in (member for member in members if (out / member).exists()):
                archive.add(out / member, f"out/{member}", filter=anonymous)


if __name__ == "__main__":
    write_small_strain()
    for name in ("simulated", "files"):
        write_outdir(name, Path(sys.argv[1], name))
