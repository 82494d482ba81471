"""Whether a change to the search costs sensitivity: the same injections under two checkouts.

    python benchmarks/paired_injections.py OTHER_CHECKOUT [--count 300]

The signals follow the challenge's population, but for half of them, which are light and spin fast
because the bank is coarsest there. Their SNRs are near the threshold, and are weighted as ρ⁻⁴.
"""

import argparse
import os
import sys
from pathlib import Path

from harness import ROOT, SHARED  # isort: skip

import numpy as np
import pandas as pd
from scan import run

from gwodds import open_run

sys.path.insert(0, str(ROOT))
from validation.challenge_data import FOLDER, LIGO, Challenge, script

SNRS = 7.0, 12.0
FALSE_ALARMS = {"day": 365.25, "month": 12.0}


def sources(count: int) -> pd.DataFrame:
    make, rng, rows = script("make"), np.random.default_rng(131), []
    with np.load(SHARED / "challenge" / "o3a_psds.npz") as curves:
        medians = (np.median(curves[name], axis=0) for name in LIGO)
        psds = [np.interp(make["FREQUENCIES"], curves["frequency"], each) for each in medians]
    stream = make["sources"](rng)
    times = make["START"] + np.linspace(30, make["STRETCH"] - 10, count)
    for index, (gps, (drawn, drawn_spins)) in enumerate(zip(times, stream, strict=False)):
        source, spins = drawn.copy(), drawn_spins.copy()
        if is_light := bool(index % 2):
            source[["mass_1", "mass_2"]] *= 5 * 2.4 ** rng.random() / source.chirp_mass
            spins *= rng.uniform(0, 0.9, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
        snr = np.hypot(*map(make["snr"], make["project"](source, spins, gps), psds))
        source["distance"] *= snr / rng.uniform(*SNRS)
        names = (f"spin{body}{axis}" for body in "12" for axis in "xyz")
        source = source.drop("chirp_mass").to_dict() | dict(zip(names, spins.ravel(), strict=True))
        rows.append({"gps": gps, **source, "light": is_light})
    return pd.DataFrame(rows)


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> str:
    weights, parts = ours.snr.to_numpy() ** -4.0, []
    for name, rate in FALSE_ALARMS.items():
        found, before = (weights * (each.far < rate).to_numpy() for each in (ours, theirs))
        # Louder signals, which both would find, are part of the volume too.
        volume = before.sum() + len(weights) / np.ptp(SNRS) / (3 * SNRS[1] ** 3)
        change, error = np.sum(found - before) / volume, np.linalg.norm(found - before) / volume
        parts.append(f"volume at one false alarm a {name} {change:+.1%} ± {error:.1%}")
    near = (ours.ln_odds + theirs.ln_odds).between(-12, 8)
    shifts = (ours.ln_odds - theirs.ln_odds)[near]
    parts.append(f"ln odds of {near.sum()} marginal ones {shifts.mean():+.2f} ± {shifts.sem():.2f}")
    return "; ".join(parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, metavar="OTHER_CHECKOUT")
    parser.add_argument("--count", type=int, default=300)
    args = parser.parse_args()
    folder, table = Challenge(131, 1 / 3, signals_per_hour=0).make(FOLDER), sources(args.count)
    table.drop(columns="light").to_csv(file := folder / f"sources-{args.count}.csv", index=False)
    found = []
    for name, checkout in (("ours", ROOT), ("theirs", args.other.resolve())):
        os.environ["PYTHONPATH"] = str(checkout / "src")
        run(folder, name, "--cores", "1", injections={"file": str(file)})
        found.append(open_run(folder / name).injections)
    for label, rows in (("the population", ~table.light), ("light and spinning", table.light)):
        print(f"{label}: {compare(*(each[rows.to_numpy()] for each in found))}")
