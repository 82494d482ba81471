"""gwodds' side of the contest, and the comparison with what PyCBC found."""

import json
import sys
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gwodds.analysis import Run
from gwodds.arrays import Floats, Integers
from gwodds.odds.rescans import RescanScorer
from gwodds.pipeline import stages
from gwodds.pipeline.in_process import Jobs, settings_of
from gwodds.pipeline.planning import make_plan, save_plan
from gwodds.pipeline.project import Project, open_project
from gwodds.population.realistic.learning import RealisticContext
from gwodds.search.rescan_file import Rescan, read_rescans
from validation.challenge_data import LIGO, extent, files_of, scan
from validation.challenge_sensitivity import Numbers
from validation.contest.data import trials
from validation.contest.scores import SECONDS, Background, Ranked, best_near, fingerprint, ratio

SLID_DAYS, _MOST_SLIDES = 120, 720
_PYCBC = Path(__file__).with_name("pycbc.json")
_CHIRP_MASSES = (0, 15, 50, np.inf)
_LEAST_FOUND = 10
"""With fewer in a range of masses, a resample may hold none, and the ratio has no error."""


class Noise:
    """What gwodds learns from the data without signals, at default settings."""

    def __init__(self, folder: Path, arguments: tuple[str, ...]) -> None:
        self.run, starts = scan_with_slides(folder, list(arguments)), _extents(folder)[0]
        self.scorer = RescanScorer(
            cast(RealisticContext, self.run.context), self.run.hyper_posterior
        )
        batches = open_project(self.run.outdir).plan.slides
        slid = [each for batch in batches for each in read_rescans(self.run.outdir / batch.file)]
        self.slid_seconds, self.files = sum(each.slid_seconds for each in slid), len(starts)
        self.background = Background(
            np.concatenate([self.scorer.ln_odds(each, each.columns) for each in slid]),
            np.concatenate([each.table.sampling_weight for each in slid]) / self.slid_seconds,
            starts.searchsorted(np.concatenate([each.table.time for each in slid]), "right") - 1,
        )

    def ranks(self, folder: Path, injections: Floats) -> Floats:
        """Scan a folder blind, and give each injection's ln odds against this noise."""
        settings = settings_of({"outdir": folder / "results", **files_of(LIGO, folder)})
        with Jobs(save_plan(*make_plan(settings)), progress=False) as make:
            make(stages.build_tables, *make.plan.table_files())
            make(stages.scan_chunks, *make.plan.scan_files())
        chunks = list(Project(folder / "results", make.plan).chunks())
        ln_odds = [self.scorer.ln_odds(Rescan(e.name, LIGO, e.table, {}), {}) for e in chunks]
        times = np.concatenate([each.table.time for each in chunks])
        return best_near(injections, times, np.concatenate(ln_odds))


def scan_with_slides(folder: Path, arguments: list[str]) -> Run:
    count = round(SLID_DAYS * 86_400 / _extents(folder)[1].sum())
    return scan(folder, arguments, checks={"time_slides": min(count, _MOST_SLIDES)})


def _extents(folder: Path) -> Integers:
    """The files' GPS starts in order, and their durations."""
    return np.transpose(sorted(map(extent, folder.glob("H-H1_*.hdf5"))))


def _compared(ours: Ranked, theirs: Ranked, truth: pd.DataFrame) -> Numbers:
    volume, masses = truth.volume.to_numpy(), pd.cut(truth.chirp_mass, _CHIRP_MASSES)
    counts = masses[theirs.found].value_counts(sort=False)
    return {
        "volume over PyCBC's, and its error": ratio(ours, theirs, volume),
        "found by gwodds, and by PyCBC": [ours.found.sum(), theirs.found.sum()],
        "found only by PyCBC": np.sum(theirs.found & ~ours.found),
        "threshold in ln odds, and its error": [ours.thresholds[0], ours.thresholds[1:].std()],
        "by chirp mass": {
            str(each): ratio(ours, theirs, volume * (masses == each).to_numpy())
            for each in counts.index[counts >= _LEAST_FOUND]
        },
    }


def against_pycbc(arguments: list[str]) -> Numbers:
    """PyCBC's ranks are stored with the code, since they take hours and do not depend on gwodds."""
    stored, learnt = json.loads(_PYCBC.read_bytes()), cache(Noise)
    found: dict[str, Any] = {}
    for name, trial in trials().items():
        truth = pd.read_csv(trial.injected / "truth.csv")
        if stored.get(name, {}).get("injections") != fingerprint(truth):
            sys.exit(f"{_PYCBC} lacks these {name} injections; run benchmarks/pycbc_search.py")
        noise = learnt(trial.quiet, tuple(arguments))
        ranks = noise.ranks(trial.injected, truth.gps.to_numpy())
        found[name] = {"injections": len(truth), "slid days": noise.slid_seconds / 86_400}
        for rate, seconds in SECONDS.items():
            ours = Ranked(ranks, noise.background.thresholds(seconds, noise.files))
            found[name][rate] = _compared(ours, Ranked.restored(stored[name][rate]), truth)
    ratios = (
        each[k]["volume over PyCBC's, and its error"] for each in found.values() for k in SECONDS
    )
    claims = {"PyCBC is nowhere ahead by two errors": all(r + 2 * error > 1 for r, error in ratios)}
    claims["with glitches, gwodds has 10% more volume"] = all(
        found[name][rate]["volume over PyCBC's, and its error"][0] >= 1.1
        for name in ("GWTC-3", "broad")
        for rate in SECONDS
    )
    return {"claims": claims, **found}
