"""PyCBC's ranking of its triggers: the fits to each template's noise, and the full statistic.

The statistic is `exp_fit`, with the consistency of times, phases and amplitudes, the changing
sensitive volume and a prior on the masses (Davies et al., arXiv:2002.08291; Kumar and Dent,
arXiv:2403.10439). PyCBC's library computes it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from pycbc.conversions import chi_eff, eta_from_mass1_mass2, mchirp_from_mass1_mass2
from pycbc.detector import Detector
from pycbc.events import coinc, ranking, stat, trigger_fits
from pycbc.waveform.bank import TemplateBank
from pycbc_bank import APPROXIMANT, LOW_FREQUENCY
from pycbc_triggers import DETECTORS, step

TIMING_SLACK = 0.002
"""Seconds allowed beyond the light's travel time between the detectors."""
LEAST_POWER = 42.0
"""The network ρ² from which a coincidence is ranked. Weaker ones come about once a minute."""
_COLUMNS = (
    *("end_time", "snr", "coa_phase", "sigmasq", "template_duration"),
    *("chisq", "chisq_dof", "sg_chisq", "psd_var_val"),
)
_AROUND_GATE = -1.0, 2.5
"""Seconds in which PyCBC's catalogues veto the triggers, relative to a gate."""
_FITTED_TOGETHER = 500
"""The triggers of neighbouring templates that the smoothing `n_closest` gathers."""
_BANDWIDTHS, _HEDGE = np.array([0.15, 0.03, 0.15]), 0.02
"""Of the density of signals in ln chirp mass, symmetric mass ratio and effective spin; and the
share of that density which is spread evenly over the templates."""

Triggers = dict[str, np.ndarray]


class Bank:
    def __init__(self, path: Path) -> None:
        self.path, self.table = path, TemplateBank(str(path)).table
        self._by_hash = pd.Series(np.arange(len(self.table)), self.table.template_hash)

    def read(self, path: Path) -> Triggers:
        """One file's triggers, in the order of their templates."""
        with h5py.File(path) as file:
            (group,) = file.values()
            found = {name: group[name][()] for name in _COLUMNS}
            templates = self._by_hash.reindex(group["template_hash"][()]).to_numpy()
            gates = group["gating/auto/time"][()] if "gating/auto" in group else []
        found |= {name: self.table[name][templates] for name in ("mass1", "mass2")}
        found |= {"template_id": templates, "near_gate": np.zeros(len(templates), bool)}
        for each in gates:
            after = found["end_time"] - each
            found["near_gate"] |= (after > _AROUND_GATE[0]) & (after < _AROUND_GATE[1])
        return subset(found, np.argsort(templates, kind="stable"))

    def signal_density(self, sources: pd.DataFrame, folder: Path) -> list[Path]:
        """The files of the statistic's `kde` feature, for sources that carry their `volume`."""
        m1, m2 = self.table.mass1, self.table.mass2
        templates = _coordinates(m1, m2, chi_eff(m1, m2, self.table.spin1z, self.table.spin2z))
        signals = _coordinates(sources.mass_1, sources.mass_2, sources.get("chi_eff", 0.0))
        kernel = np.exp(-0.5 * np.sum((signals[:, None] - templates) ** 2, axis=2)) + 1e-30
        shares = np.average(kernel / kernel.sum(axis=1, keepdims=True), 0, sources.volume)
        densities = {"signal": (1 - _HEDGE) * shares * len(m1) + _HEDGE, "template": 1 + 0 * shares}
        for name, each in densities.items():
            with h5py.File(folder / f"{name}-kde.hdf", "w") as file:
                file["data_kde"], file.attrs["stat"] = each, f"{name}-kde_file"
        return [folder / f"{name}-kde.hdf" for name in densities]


def _coordinates(mass_1: np.ndarray, mass_2: np.ndarray, spin: np.ndarray | float) -> np.ndarray:
    masses = np.log(mchirp_from_mass1_mass2(mass_1, mass_2)), eta_from_mass1_mass2(mass_1, mass_2)
    return np.column_stack(np.broadcast_arrays(*masses, spin)) / _BANDWIDTHS


def subset(triggers: Triggers, rows: np.ndarray) -> Triggers:
    return {name: each[rows] for name, each in triggers.items()}


def signal_histograms(cache: Path) -> Path:
    """How signals are spread in the differences of time, phase and amplitude."""
    options = {
        "ifos": DETECTORS,
        "relative-sensitivities": (1, 1),
        "sample-size": 1_900_000,
        "snr-ratio": 4,
        "bin-density": 2,
    }
    return step("pycbc_dtphase", options, "output-file", cache / "phasetd")


@dataclass(frozen=True)
class Fit:
    """An exponential for each template's noise triggers, above a `threshold` in a `ranking`."""

    ranking: str
    threshold: float
    smoothing: str

    def is_possible(self, loud: Triggers) -> bool:
        """Whether one detector's triggers are enough for it."""
        values = ranking.get_sngls_ranking_from_trigs(loud, self.ranking)
        return bool(np.sum(values >= self.threshold) > _FITTED_TOGETHER)

    def smoothed(
        self, bank: Bank, loud: Triggers, detector: str, seconds: float, folder: Path
    ) -> Path:
        """From one detector's triggers that may exceed the threshold, in so many `seconds`."""
        values = ranking.get_sngls_ranking_from_trigs(loud, self.ranking)
        table = pd.DataFrame(
            {"value": values, "sigma": np.sqrt(loud["sigmasq"])}, loud["template_id"]
        )
        templates = np.arange(len(bank.table))
        above = table.value[table.value >= self.threshold].groupby(level=0)
        slopes = above.agg(
            lambda each: trigger_fits.fit_above_thresh(
                "exponential", each.to_numpy(), self.threshold
            )[0]
        )
        path = folder / f"{detector}-{self.ranking}-{10 * self.threshold:.0f}.hdf"
        with h5py.File(path, "w") as file:
            file["template_id"] = templates
            file["fit_coeff"] = slopes.reindex(templates, fill_value=-100.0)
            file["count_above_thresh"] = counts = above.size().reindex(templates, fill_value=0)
            file["count_in_template"] = counts  # The statistic reads it, but does not use it.
            file["median_sigma"] = table.sigma.groupby(level=0).median().reindex(templates)
            file.attrs.update(ifo=detector, stat_threshold=self.threshold, analysis_time=seconds)
        options = {
            "template-fit-file": path,
            "bank-file": bank.path,
            "approximant": APPROXIMANT,
            "f-lower": LOW_FREQUENCY,
            "fit-param": ("template_duration", "chi_eff", "eta"),
            "log-param": (True, False, False),
            "smoothing-width": (0.4, 0.2, 0.08),
            "smoothing-method": self.smoothing,
        }
        return step("pycbc_fit_sngls_over_multiparam", options, "output", path.with_suffix(""))


class Pairs:
    """One pair of files' coincidences. With an `interval` in seconds, those of all its slides."""

    def __init__(self, triggers: Sequence[Triggers], interval: float = 0.0) -> None:
        window = Detector("H1").light_travel_time_to_detector(Detector("L1")) + TIMING_SLACK
        first, second, slides = map(
            np.concatenate, zip(*_by_template(triggers, window, interval), strict=True)
        )
        power = triggers[0]["snr"][first] ** 2 + triggers[1]["snr"][second] ** 2
        kept = (power > LEAST_POWER) & ((slides != 0) | (interval == 0))
        self.triggers = subset(triggers[0], first[kept]), subset(triggers[1], second[kept])
        self.slides, self.interval = slides[kept], interval
        self.near_gate = self.triggers[0]["near_gate"] | self.triggers[1]["near_gate"]


def _by_template(
    triggers: Sequence[Triggers], window: float, interval: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each coincidence's row in both detectors, and its slide."""
    templates = np.intersect1d(*(each["template_id"] for each in triggers))
    starts, ends = (
        np.array([each["template_id"].searchsorted(templates, side) for each in triggers]).T
        for side in ("left", "right")
    )
    for start, end in zip(starts, ends, strict=True):
        times = [each["end_time"][a:b] for each, a, b in zip(triggers, start, end, strict=True)]
        first, second, slides = coinc.time_coincidence(*times, window, interval)
        yield first + start[0], second + start[1], slides


class Statistic:
    """With the `kde` feature if the `files` hold its densities, and otherwise with `chirp_mass`."""

    def __init__(self, single_ranking: str, files: Sequence[Path]) -> None:
        has_kde = any(each.name.endswith("kde.hdf") for each in files)
        options: Mapping[str, object] = {
            **dict.fromkeys(("phasetd", "sensitive_volume", "normalize_fit_rate"), True),
            **{"kde": has_kde, "chirp_mass": not has_kde, "max_chirp_mass": 40, "dq": False},
            "alpha_below_thresh": 6,
        }
        self._own = stat.ExpFitStatistic(single_ranking, files, list(DETECTORS), **options)
        self._detectors = {name: Detector(name) for name in DETECTORS}

    def of_pairs(self, pairs: Pairs) -> np.ndarray:
        named = zip(DETECTORS, pairs.triggers, strict=True)
        singles = [(name, self._own.single({**each, "ifo": name})) for name, each in named]
        return self._own.rank_stat_coinc(
            *(singles, pairs.slides, pairs.interval, [-1, 0]),
            time_addition=TIMING_SLACK,
            dets=self._detectors,
        )

    def of_singles(self, detector: str, triggers: Triggers) -> np.ndarray:
        return self._own.rank_stat_single(
            (detector, self._own.single({**triggers, "ifo": detector}))
        )
