"""The day of H1 and L1 strain on which gwodds and PyCBC are compared. It holds no signals."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwodds.io.storage import write_text
from validation.challenge_data import FOLDER, LIGO, SHARED, script

SEED, HOURS = 130, 24
REPEATS = 4
"""How often the day holds each of the 15 recordings of a detector, each time in other noise."""
DRIFT, DRIFT_SECONDS = 0.04, 30
"""The scatter of the noise amplitude and its time scale, as in the challenge's make.py."""
_PAUSE, _SLOT = 200, 20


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


if __name__ == "__main__":
    sys.stdout.write(f"{quiet_day()}\n")
