"""Do the two samplers agree, on signals across the default prior with SNR from 0 to 100?

    python benchmarks/injections.py RESULTS.jsonl [COUNT]

Each injection adds a line to the file, and a second call carries on from there. Any that differs by
over 3σ is analysed again, with a new seed and four times the live points, to tell chance from bias.
"""

import json
import sys
from pathlib import Path

import numpy as np
from harness import bilby, problems
from scipy import stats

import gwodds
from gwodds.model.priors import REAL_DATA, prior_dict

SAMPLERS = ("importance", "dynesty")
LIVE_POINTS = 150
"""Half the default: quicker, and more apt to miss a peak."""


def analyse(index: int, seed: int, live_points: int) -> dict:
    """Even injections are tested as signals and odd ones as glitches. Half have SNR below 25."""
    priors = prior_dict(REAL_DATA)
    priors["geocent_time"] = problems.reference_priors()["geocent_time"]
    bilby.core.utils.random.seed(10_000 + index)
    source = priors.sample()
    snr = 100 * np.random.default_rng(index).random() ** 2
    hypothesis = "glitch-H1" if index % 2 else "signal"
    data = problems.simulated(index, snr, ["H1"] if index % 2 else ["H1", "L1"], source)
    found = {"index": index, "snr": snr, "chirp_mass": source["chirp_mass"]}
    for sampler in SAMPLERS:
        result = gwodds.evidence(
            data, priors, hypothesis, sampler=sampler, seed=seed, live_points=live_points
        )
        found[sampler] = {
            "ln_b": result.ln_bayes_factor,
            "error": result.ln_bayes_factor_error,
            "seconds": result.cpu_seconds,
            "warnings": result.warnings,
        }
    return found


def summarise(rows: list[dict]) -> None:
    def column(sampler: str, key: str) -> np.ndarray:
        return np.array([row[sampler][key] for row in rows])

    difference = column("dynesty", "ln_b") - column("importance", "ln_b")
    pulls = difference / np.hypot(*(column(sampler, "error") for sampler in SAMPLERS))
    print(f"{len(rows)} injections; dynesty − importance, in units of their joint error:")
    print(f"mean {pulls.mean():.2f}, rms {pulls.std():.2f}, largest {abs(pulls).max():.2f}")
    print(f"Kolmogorov–Smirnov against a unit normal: p = {stats.kstest(pulls, 'norm').pvalue:.3f}")
    print(f"largest difference in ln B: {abs(difference).max():.2f}")
    for sampler in SAMPLERS:
        middle, most = np.quantile(column(sampler, "seconds"), [0.5, 1])
        print(f"{sampler}: median {middle:.1f} CPU s, at most {most:.1f}")
    for row, pull in zip(rows, pulls, strict=True):
        if abs(pull) > 3 or any(row[sampler]["warnings"] for sampler in SAMPLERS):
            print(f"{pull:+.1f} σ: {row}")
        if abs(pull) > 3:
            print(f"    again: {analyse(row['index'], 1000 + row['index'], 4 * LIVE_POINTS)}")


def main() -> None:
    path, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 200
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for index in range(len(rows), count):
        rows.append(analyse(index, index, LIVE_POINTS))
        with path.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    summarise(rows)


if __name__ == "__main__":
    main()
