"""The studies by name, for the rules of workflow/validation.smk.

python -m validation.studies run FIGURE [ODDS_JSON]
python -m validation.studies judge NUMBERS...
"""

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from gwodds import open_run
from gwodds.io.digests import digest
from gwodds.io.versions import ALGORITHM_VERSIONS
from gwodds.report.plotting import own_style
from validation import calibration, coverage, families, machinery, misfits, paper, toy
from validation.finding import Finding

ALGORITHMS = digest(ALGORITHM_VERSIONS)
"""In the names of a study's partial results, so that it resumes only with the same algorithms."""
STUDIES: dict[str, Callable[..., Finding]] = {
    "figure1": toy.toy_model,
    "figure2": paper.convergence,
    "figure3": paper.quasi_coherent_glitches,
    "figure2-precessing": paper.convergence,
    "figure3-precessing": paper.quasi_coherent_glitches,
    "paper-coverage": coverage.coverage,
    "misfits": misfits.misfits,
    "calibration": calibration.calibration,
    "coverage": coverage.coverage,
    "posteriors": machinery.posterior_samples,
    "noise": machinery.mean_bayes_factor,
    "families": families.two_families,
}


def run_study(figure: Path, results: Sequence[Path]) -> None:
    """The study that `figure` is named after, on the runs that wrote the files `results`."""
    with own_style():
        finding = STUDIES[figure.stem](*(open_run(path.parent) for path in results))
        finding.write(figure, figure.with_suffix(".json"))


def judge(numbers: Sequence[Path]) -> bool:
    """Print each claim of the finished studies, and return whether all hold."""
    verdicts = {
        f"{path.stem}: {claim}": holds
        for path in numbers
        for claim, holds in json.loads(path.read_text(encoding="utf-8"))["claims"].items()
    }
    for claim, holds in verdicts.items():
        print("holds" if holds else "FAILS", claim)
    return all(verdicts.values())


if __name__ == "__main__":
    paths = [Path(word) for word in sys.argv[2:]]
    if sys.argv[1] == "run":
        run_study(paths[0], paths[1:])
    else:
        sys.exit(not judge(paths))
