"""PyCBC's bank for the comparison, and its fitting factors by PyCBC's own match.

    .venv-field/bin/python benchmarks/pycbc_bank.py

It has chirp masses from 5 to 150, mass ratios from 0.25 and spins to ±0.5, at a match of 0.97 in
the challenge's median noise. The placement is gwodds', which takes seconds. PyCBC's stochastic one
makes over twice the templates at this sampling rate, and would overstate PyCBC's cost.
"""

import os
from pathlib import Path

import h5py
import numpy as np
from pycbc.conversions import mass1_from_mchirp_q, mchirp_from_mass1_mass2
from pycbc.filter import match
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from gwodds.evidences.tuned.placement import place_bank
from gwodds.evidences.tuned.prior_checks import tabulate_priors
from gwodds.evidences.tuned.templates import TemplateSpace, template_space
from gwodds.io.storage import atomic_path
from gwodds.model.families.binary import Binary
from gwodds.model.priors import REAL_DATA, prior_dict
from gwodds.segments.conditioning.curves import NoiseCurve

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("GWODDS_TEST_DATA", ROOT.parent / "shared"))
APPROXIMANT, RATE, LOW_FREQUENCY, MATCH = "IMRPhenomD", 1024, 20, 0.97
PRIOR = {
    **REAL_DATA,
    "chirp_mass": "LogUniform(minimum=5, maximum=150)",
    "chi_1": "Uniform(minimum=-0.5, maximum=0.5)",
    "chi_2": "Uniform(minimum=-0.5, maximum=0.5)",
}
SECONDS = 16


def median_noise() -> NoiseCurve:
    with np.load(SHARED / "challenge/o3a_psds.npz") as curves:
        return NoiseCurve(curves["frequency"], np.median([*curves["H1"], *curves["L1"]], axis=0))


def _space() -> TemplateSpace:
    model, band = Binary(APPROXIMANT), np.arange(LOW_FREQUENCY, 480, 1 / SECONDS)
    return template_space(model, tabulate_priors(prior_dict(PRIOR), model), band)


def _columns(space: TemplateSpace, points: np.ndarray) -> dict[str, np.ndarray]:
    chirp_mass, ratio, spin_1, spin_2 = space.parameters(points).T
    heavier = mass1_from_mchirp_q(chirp_mass, 1 / ratio)
    return {"mass1": heavier, "mass2": heavier * ratio, "spin1z": spin_1, "spin2z": spin_2}


def template_bank(cache: Path) -> Path:
    if not (path := cache / f"bank-{MATCH}.hdf").exists():
        space = _space()
        columns = _columns(space, place_bank(space, 1 - MATCH, median_noise()).points)
        columns["f_lower"] = np.full(len(columns["mass1"]), float(LOW_FREQUENCY))
        with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
            file.update(columns)
            file.attrs["parameters"] = list(columns)
    return path


def fitting_factors(path: Path, count: int = 100, tried: int = 150) -> np.ndarray:
    """Of random binaries, among the templates nearest in chirp mass: a lower limit."""
    with h5py.File(path) as file:
        bank = {name: file[name][()] for name in ("mass1", "mass2", "spin1z", "spin2z")}
    space, size = _space(), SECONDS * RATE // 2 + 1
    sources = _columns(space, np.random.default_rng(0).random((count, space.dimensions)))
    psd = FrequencySeries(median_noise().at(np.arange(size).clip(1) / SECONDS), 1 / SECONDS)

    def waveform(columns: dict[str, np.ndarray], row: int) -> FrequencySeries:
        values = {name: each[row] for name, each in columns.items()}
        plus, _ = get_fd_waveform(
            approximant=APPROXIMANT, delta_f=1 / SECONDS, f_lower=LOW_FREQUENCY, **values
        )
        plus.resize(size)
        return plus

    ours, theirs = (mchirp_from_mass1_mass2(e["mass1"], e["mass2"]) for e in (bank, sources))
    found = np.zeros(count)
    for row in range(count):
        source = waveform(sources, row)
        for near in np.argsort(abs(np.log(ours / theirs[row])))[:tried]:
            overlap = match(
                source, waveform(bank, near), psd, LOW_FREQUENCY, 480, subsample_interpolation=True
            )
            found[row] = max(found[row], overlap[0])
    return found


if __name__ == "__main__":
    (cache := ROOT / "results" / "pycbc").mkdir(parents=True, exist_ok=True)
    factors = fitting_factors(template_bank(cache))
    low, middle = np.quantile(factors, [0.05, 0.5])
    print(f"Fitting factors: median {middle:.3f}, 95% above {low:.3f}, least {factors.min():.3f}")
