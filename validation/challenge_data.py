"""Long data from the challenge's own scripts, a scan of them, and its events matched to truths."""

import json
import os
import runpy
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy.signal import welch

from gwodds import open_run
from gwodds.analysis import Run
from gwodds.io.storage import atomic_path, write_text

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("GWODDS_TEST_DATA", ROOT.parent / "shared"))
FOLDER = ROOT / "results" / "challenge"
LIGO, WITH_VIRGO = ("H1", "L1"), ("H1", "L1", "V1")
LEARNT_RATE = {"merger_rate": "LogUniform(minimum=10, maximum=200000)"}
"""The challenge's signals are about a thousand times too frequent."""
_LAG, _LEAST_SNR, _GLITCH_SNR, _APART = 0.1, 12.0, 7.5, 10.0


@cache
def script(name: str) -> dict[str, Any]:
    """The functions of one of the challenge's scripts."""
    if not (path := SHARED / "challenge" / f"{name}.py").is_file():
        sys.exit(f"{path} is missing; set GWODDS_TEST_DATA to the folder that holds challenge/")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # The scripts import one another.
    return runpy.run_path(str(path))


def made(name: str, folder: Path, *options: str, command: Sequence[str] = ()) -> Path:
    """The `folder`, once one of the challenge's scripts has filled it."""
    if not (done := folder / "made").exists():
        words = [sys.executable, SHARED / "challenge" / f"{name}.py", *command, folder, *options]
        subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)
        write_text(done, "")
    return folder


@dataclass(frozen=True)
class Challenge:
    """The options of the challenge's make.py."""

    seed: int
    hours: float = 1
    glitchiness: float = 1
    signals_per_hour: float = 120
    least_snr: float = 5
    noise: str = "o3"

    @property
    def options(self) -> list[str]:
        return [f"--{key.replace('_', '-')}={each}" for key, each in vars(self).items()]

    def make(self, parent: Path, *, overlaps: bool = False) -> Path:
        """The folder of these data. With `overlaps`, signals are put on some of the glitches."""
        name = "-".join(map(str, vars(self).values())) + "-overlaps" * overlaps
        options = self.options
        if overlaps and not (parent / name / "overlaps added").exists():
            (parent / name / "made").unlink(missing_ok=True)
            _add_overlaps(
                made("make", parent / name, *options), np.random.default_rng([self.seed, 2])
            )
            write_text(parent / name / "overlaps added", "")
        return made("make", parent / name, *options)


def without_signals() -> Path:
    """The folder of twelve hours of three detectors that gain and lose lock."""
    options = "--hours=12", "--seed=118", "--signals-per-hour=0"
    return made("observing", FOLDER / "observing-no-signals", *options)


def extent(strain: Path) -> tuple[int, int]:
    """A file's GPS start and duration, from its name."""
    start, seconds = strain.stem.split("-")[-2:]
    return int(start), int(seconds)


def files_of(detectors: Sequence[str], folder: Path = Path()) -> dict[str, Any]:
    """The keys of a config that name these detectors and their strain."""
    files = {name: [str(folder / f"{name[0]}-{name}_*.hdf5")] for name in detectors}
    return {"detectors": detectors, "data": {"source": "files", "files": files}}


def scan(folder: Path, arguments: list[str], outdir: str = "results", **settings: Any) -> Run:
    """Run the workflow on a folder of strain, at default settings but for `settings`.

    Unless those say otherwise it makes only ten sky maps, which changes no odds.
    """
    config = folder / f"{outdir}.yaml"
    settings["scan"] = {"sky_maps_above": 1} | settings.get("scan", {})
    write_text(config, json.dumps({"outdir": outdir, **files_of(LIGO), **settings}))
    command = [sys.executable, "-m", "gwodds", "run", str(config), "--", *arguments]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return open_run(folder / outdir)


def matched(folder: Path, events: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events with whether each is a `signal`, and the truths with the `p_astro` of each."""
    truth = pd.read_csv(folder / "truth.csv")
    signals = truth[truth.kind == "signal"]
    owners = script("score")["match"](events, signals)
    truth["p_astro"] = 0.0
    truth.loc[signals.index[owners[owners >= 0]], "p_astro"] = events.p_astro[owners >= 0].values
    return events.assign(signal=owners >= 0), truth


def _add_overlaps(folder: Path, rng: np.random.Generator) -> None:
    """Half of the glitches above SNR 7.5 get a signal above SNR 12, within 0.1 s."""
    make, truth = script("make"), pd.read_csv(folder / "truth.csv")
    stream, rate, added = make["sources"](rng), make["RATE"], []
    for first in sorted(folder.glob("H-H1_*.hdf5")):
        paths = first, first.with_name(first.name.replace("H-H1", "L-L1"))
        start, seconds = extent(first)
        strains = [_strain(path) for path in paths]
        spectra = (welch(each, rate, nperseg=8 * rate, average="median") for each in strains)
        psds, last = [np.interp(make["FREQUENCIES"], *each) for each in spectra], -np.inf
        glitches = truth[truth.gps.between(start, start + seconds) & (truth.snr > _GLITCH_SNR)]
        for glitch in glitches.itertuples():
            if glitch.gps - last < _APART or rng.random() < 0.5:
                continue
            last = glitch.gps + rng.uniform(-_LAG, _LAG)
            waves, snr = _loud_signal(make, stream, psds, last)
            for strain, wave in zip(strains, waves, strict=True):
                make["add"](strain, wave, last - start)
            under = {"under": glitch.kind, "glitch_snr": glitch.snr}
            added.append({"gps": last, "kind": "signal", "snr": snr, **under})
        for path, strain in zip(paths, strains, strict=True):
            with h5py.File(path, "r+") as file:
                next(iter(file.values()))[:] = strain
    with atomic_path(folder / "truth.csv") as path:
        pd.concat([truth, pd.DataFrame(added)]).sort_values("gps").to_csv(path, index=False)


def _strain(path: Path) -> np.ndarray:
    with h5py.File(path) as file:
        return next(iter(file.values()))[()]


def _loud_signal(
    make: Mapping[str, Any], stream: Any, psds: list[np.ndarray], gps: float
) -> tuple[list[np.ndarray], float]:
    while True:
        source, spins = next(stream)
        if make["rough_snr"](source, psds, gps) > 0.7 * _LEAST_SNR:
            waves = list(make["project"](source, spins, gps))
            snr = float(np.hypot(*map(make["snr"], waves, psds)))
            if snr > _LEAST_SNR:
                return waves, snr
