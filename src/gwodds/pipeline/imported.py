"""Evidences that were imported, and that take the place of sampling.

One is tied to its window's data and to the prior, and is ignored once either changes.
"""

from collections.abc import Iterator
from pathlib import Path

from gwodds.io.digests import digest
from gwodds.model.hypotheses import Hypothesis
from gwodds.pipeline.batches import BatchRecord
from gwodds.pipeline.keys import Priors
from gwodds.segments.segment import Window
from gwodds.segments.spec import SegmentSpec

FOLDER = Path("imported")


def imported_file(
    hypothesis: Hypothesis, priors: Priors, spec: SegmentSpec, window: Window
) -> Path:
    key = digest(spec.key, priors.get(hypothesis.family))
    return FOLDER / f"{window.name}-{hypothesis.name}-{key}.h5"


def imported_files(
    outdir: Path, hypothesis: Hypothesis, priors: Priors, members: BatchRecord
) -> Iterator[Path]:
    """Those that exist for a batch."""
    if (outdir / FOLDER).is_dir():
        for spec in members.specs:
            paths = (outdir / imported_file(hypothesis, priors, spec, w) for w in spec.windows)
            yield from filter(Path.exists, paths)
