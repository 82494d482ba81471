"""The strain on which gwodds and PyCBC are compared: without signals, and copies with them."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from scipy.signal import welch

from gwodds.io.storage import write_text
from validation.challenge_data import FOLDER, LIGO, SHARED, extent, made, script

SEED, HOURS = 130, 24
REPEATS = 4
"""How often the day holds each of the 15 recordings of a detector, each time in other noise."""
DRIFT, DRIFT_SECONDS = 0.04, 30
"""The scatter of the noise amplitude and its time scale, as in the challenge's make.py."""
_PAUSE, _SLOT = 200, 20
_FILES = 8
"""Of each detector's 72, that get the signals of one population."""
_SURE_SNR, _STEEPNESS = 7.0, 10
"""A source below this SNR is injected with a chance that falls as this power of its SNR."""

Source = tuple[pd.Series, np.ndarray]
"""The parameters as the challenge's make.py names them, and the spins."""


class Trial(NamedTuple):
    """A folder without signals, from which a search learns its noise, and one with signals.

    The second has a truth.csv, with each signal's share of the population in its `volume`.
    """

    quiet: Path
    injected: Path


def trials() -> dict[str, Trial]:
    day = quiet_day()
    return {
        "GWTC-3": Trial(day, _with_signals(day, "gwtc3", 0, script("make")["sources"])),
        "broad": Trial(day, _with_signals(day, "broad", 1, _broad_population)),
        "MLGWSC-1": _gaussian_control(),
    }


def quiet_day() -> Path:
    """The folder of the day. It has O3's rate of simulated glitches, and recorded ones as well."""
    if (done := (folder := FOLDER / "contest" / "day") / "made").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    make, truths = script("make"), []
    recordings = dict(np.load(SHARED / "challenge" / "recorded_glitches.npz"))
    count = HOURS * 3600 // make["STRETCH"]
    for number, detector in enumerate(LIGO):
        rng = np.random.default_rng([SEED, number])
        rows = np.tile(np.flatnonzero(recordings["detector"] == detector), REPEATS)
        chunks = rng.integers(count, size=len(rows))
        for chunk in range(count):
            start = make["START"] + chunk * (make["STRETCH"] + _PAUSE)
            chosen = {key: values[rows[chunks == chunk]] for key, values in recordings.items()}
            strain, glitches = _noise(detector, chosen, rng)
            make["write"](folder, detector, start, strain)
            truths += [{"gps": start + each.pop("time"), **each} for each in glitches]
    table = pd.DataFrame(truths).sort_values("gps").round(4)
    write_text(folder / "truth.csv", table.to_csv(index=False))
    write_text(done, "")
    return folder


def _noise(
    detector: str, recordings: dict[str, np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """One file's strain, and its glitches."""
    make = script("make")
    seconds = make["STRETCH"]
    slots = rng.choice(np.arange(_SLOT, seconds - _SLOT, _SLOT), len(recordings["snr"]), False)
    times = slots + rng.uniform(0, _SLOT / 2, len(slots))
    strain, psd, recorded = script("recorded")["noise"](detector, recordings, times, rng)
    knots = np.arange(0, seconds + DRIFT_SECONDS, DRIFT_SECONDS)
    level = rng.lognormal(0, DRIFT, len(knots))
    strain *= np.interp(np.arange(len(strain)) / make["RATE"], knots, level)
    glitches = [{**each, "recorded": True} for each in recorded]
    for draw in (make["short_glitches"], make["arches"]):
        for kind, time, spectrum, snr in draw(detector, seconds / 3600, seconds, rng):
            make["add"](strain, spectrum * snr / make["snr"](spectrum, psd), time)
            glitches.append(
                {"kind": kind, "time": time, "detector": detector, "snr": snr, "recorded": False}
            )
    return strain, glitches


def _broad_population(rng: np.random.Generator) -> Iterator[Source]:
    """Chirp masses from 6 to 100, mass ratios from 0.25, and isotropic spins up to 0.99.

    Each mass fills a sphere that grows with its range, so that all are detected about equally.
    """
    while True:
        chirp_mass, ratio = np.exp(rng.uniform(np.log(6), np.log(100))), rng.uniform(0.25, 1)
        heavier, spins = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6, rng.normal(size=(2, 3))
        spins *= rng.uniform(0, 0.99, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
        source = {
            "mass_1": heavier,
            "mass_2": heavier * ratio,
            "chirp_mass": chirp_mass,
            "distance": 600 * min(chirp_mass, 40) ** (5 / 6) * np.cbrt(rng.random()),
            "inclination": np.arccos(rng.uniform(-1, 1)),
            "dec": np.arcsin(rng.uniform(-1, 1)),
            **{name: rng.uniform(0, 2 * np.pi) for name in ("ra", "psi", "phase")},
        }
        yield pd.Series(source), spins


def _with_signals(
    day: Path, name: str, number: int, population: Callable[[np.random.Generator], Iterator[Source]]
) -> Path:
    """The folder of a copy of some of the day's files, with a signal every 20 s."""
    if (done := (folder := day.with_name(name)) / "truth.csv").exists():
        return folder
    folder.mkdir(exist_ok=True)
    make, rng, tables = script("make"), np.random.default_rng([SEED, len(LIGO) + number]), []
    sources = population(rng)
    for first in sorted(day.glob("H-H1_*.hdf5"))[number * _FILES :][:_FILES]:
        start, strains = extent(first)[0], []
        for path in (first, first.with_name(first.name.replace("H-H1", "L-L1"))):
            with h5py.File(path) as file:
                strains.append(next(iter(file.values()))[()])
        tables.append(_inject(strains, start, sources, rng))
        for detector, strain in zip(LIGO, strains, strict=True):
            make["write"](folder, detector, start, strain)
    write_text(done, pd.concat(tables).to_csv(index=False))
    return folder


def _inject(
    strains: list[np.ndarray], start: int, sources: Iterator[Source], rng: np.random.Generator
) -> pd.DataFrame:
    """Add signals to one pair of files, and return their parameters."""
    make, rows, tried = script("make"), [], 0
    spectra = (
        welch(each, make["RATE"], nperseg=8 * make["RATE"], average="median") for each in strains
    )
    psds = [np.interp(make["FREQUENCIES"], *each) for each in spectra]
    for slot in np.arange(1.5 * _SLOT, make["STRETCH"] - _SLOT, _SLOT):
        time, chance = slot + rng.uniform(-2, 2), 0.0
        while rng.random() >= chance:
            (source, spins), tried = next(sources), tried + 1
            rough = make["rough_snr"](source, psds, start + time)
            chance = min(rough / _SURE_SNR, 1) ** _STEEPNESS
        waves = list(make["project"](source, spins, start + time))
        for strain, wave in zip(strains, waves, strict=True):
            make["add"](strain, wave, time)
        snrs = [make["snr"](*each) for each in zip(waves, psds, strict=True)]
        masses = source[["mass_1", "mass_2"]].to_numpy()
        found = {"snr": np.hypot(*snrs), "least_snr": min(snrs), "volume": 1 / chance}
        chi_eff = masses @ spins[:, 2] / masses.sum()
        rows.append({"gps": start + time, **source, "chi_eff": chi_eff, **found})
    return pd.DataFrame(rows).assign(volume=lambda table: table.volume / tried)


def _gaussian_control() -> Trial:
    """MLGWSC-1's third data set, with its files parted into those with signals and the rest."""
    options = "--signal-hours=2", "--quiet-hours=2", f"--seed={SEED}"
    whole = made("mlgwsc", FOLDER / "contest" / "mlgwsc", *options, command=["make"])
    trial, last = (
        Trial(whole / "quiet", whole / "injected"),
        pd.read_csv(whole / "truth.csv").gps.max(),
    )
    for path in [*whole.glob("*.hdf5"), whole / "truth.csv"]:
        is_quiet = path.suffix == ".hdf5" and extent(path)[0] > last
        (folder := trial.quiet if is_quiet else trial.injected).mkdir(exist_ok=True)
        if not (folder / path.name).exists():
            (folder / path.name).symlink_to(Path("..", path.name))
    return trial
