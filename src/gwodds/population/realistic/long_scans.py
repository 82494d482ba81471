"""The context of a scan of weeks or months, which is gathered and thinned one day at a time.

Most of a scan's rows are plainly noise at the rates that a long scan finds. Each day is therefore
fitted roughly on its own, and a row is then kept with a chance that follows the transients it
probably holds. Its sampling weight rises to match, so the rates stay unbiased. Every event and
every probable glitch is kept. The thinned days are stored, so only new days are read and fitted.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwodds.config.root import Config
from gwodds.errors import CorruptFileError
from gwodds.io.digests import derive_seed
from gwodds.model.hypotheses import SIGNAL
from gwodds.population.assumptions import KEPT_GLITCHES, KEPT_SIGNALS, LEAST_KEPT
from gwodds.population.fit.hyper_likelihood import Likelihood
from gwodds.population.realistic.exposure import Exposure, bounded, join_exposures, scan_exposure
from gwodds.population.realistic.fixed_model import RealisticModel
from gwodds.population.realistic.learning import RealisticContext, learn
from gwodds.population.stored_context import read_context, write_context
from gwodds.search.scan_file import ScannedChunk

_ROUGH_ITERATIONS = 3


class Day(NamedTuple):
    """The chunks that begin in one day of GPS time."""

    path: Path
    """Where they are kept once they are thinned. Its name must stand for them and the config."""
    chunks: Callable[[], Iterable[ScannedChunk]]


def long_scan_context(config: Config, days: Sequence[Day]) -> RealisticContext:
    model = RealisticModel(config)

    def exposures() -> Iterator[Exposure]:
        for day in days:
            if day.path.exists():
                with suppress(CorruptFileError):
                    yield Exposure.restored(read_context(day.path))
                    continue
            found = thinned(model, scan_exposure(model, day.chunks()))
            write_context(day.path, found.stored)
            yield Exposure.restored(read_context(day.path))

    return learn(model, bounded(join_exposures([*exposures()])))


def thinned(model: RealisticModel, exposure: Exposure) -> Exposure:
    """With a sample of the rows that are probably empty."""
    context = learn(model, bounded(exposure), _ROUGH_ITERATIONS, fit_shapes=False)
    windows, weights = context.windows, exposure.windows.sampling_weight
    assert weights is not None and windows.sampling_weight is not None
    chances = np.ones(len(windows))
    for terms in Likelihood(context.model, context.learnt.point[None]).blocks(windows):
        found = terms.probabilities()
        held = found.pop(SIGNAL.name) / KEPT_SIGNALS + sum(found.values()) / KEPT_GLITCHES
        chances[terms.rows] = windows.sampling_weight[terms.rows] * held[:, 0]
    chances = np.clip(chances, LEAST_KEPT, 1)
    chances[windows.overlapping[0]] = 1
    rng = np.random.default_rng(derive_seed(model.config.seed, "thinning", exposure.spans.start[0]))
    kept = np.diff(np.floor(np.cumsum(np.append(rng.random(), chances)))) > 0
    kept |= chances == 1  # Whatever the sum's rounding.
    spans = np.repeat(np.arange(len(exposure.spans.rows)), exposure.spans.rows)
    return replace(
        exposure,
        windows=replace(exposure.windows.subset(kept), sampling_weight=(weights / chances)[kept]),
        spans=replace(
            exposure.spans, rows=np.bincount(spans[kept], None, len(exposure.spans.rows))
        ),
        own_share=exposure.own_share[kept],
    )
