"""The context of a scan of weeks or months, which is gathered and thinned one day at a time.

Most of a scan's rows are plainly noise at the rates that a long scan finds. Each day is therefore
fitted roughly on its own, and a row is then kept with a chance that follows the transients it
probably holds. Its sampling weight rises to match, so the rates stay unbiased. Every event and
every probable glitch is kept. The thinned days are stored, so only new days are read and fitted.
What the whole scan taught is stored too, and a scan with more days starts its learning from there.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwodds.arrays import Floats
from gwodds.config.root import Config
from gwodds.errors import CorruptFileError
from gwodds.io.digests import derive_seed
from gwodds.model.hypotheses import SIGNAL
from gwodds.population.assumptions import KEPT_GLITCHES, KEPT_SIGNALS, LEAST_KEPT
from gwodds.population.fit.hyper_likelihood import Likelihood
from gwodds.population.glitches.learnt import Learnt
from gwodds.population.realistic.exposure import Exposure, bounded, join_exposures, scan_exposure
from gwodds.population.realistic.fixed_model import RealisticModel
from gwodds.population.realistic.learning import RealisticContext, learn, learn_roughly
from gwodds.population.stored_context import read_arrays, read_context, write_arrays, write_context
from gwodds.search.scan_file import ScannedChunk

_KIND = "learnt"


class Day(NamedTuple):
    """The chunks that begin in one day of GPS time."""

    path: Path
    """Where they are kept once they are thinned. Its name must stand for them and the config."""
    chunks: Callable[[], Iterable[ScannedChunk]]


def long_scan_context(config: Config, days: Sequence[Day], last_fit: Path) -> RealisticContext:
    """`last_fit` is read if it exists, and then replaced. Its name must stand for the config."""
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

    exposure, (times, states) = bounded(join_exposures([*exposures()])), _read_fit(last_fit)

    def learnt_from(own: Exposure, name: str) -> RealisticContext:
        start = states[name].for_rows(times, own.windows.time) if name in states else None
        return learn(model, own, start)

    context = learnt_from(exposure, "whole")
    parts = {
        count: learnt_from(context.exposure_of_part(count), f"part {index}").learnt
        for index, count in enumerate(context.sizes)
    }
    found = {f"part {index}": vars(each) for index, each in enumerate(parts.values())}
    write_arrays(
        last_fit, _KIND, {"times": exposure.windows.time, "whole": vars(context.learnt), **found}
    )
    return replace(context, learnt_by_parts=parts)


def _read_fit(path: Path) -> tuple[Floats, dict[str, Learnt]]:
    """The times of the rows, and what the whole and each of its parts taught."""
    if path.exists():
        with suppress(CorruptFileError):
            found = read_arrays(path, _KIND)
            return found.pop("times"), {name: Learnt(**each) for name, each in found.items()}
    return np.zeros(0), {}


def thinned(model: RealisticModel, exposure: Exposure) -> Exposure:
    """With a sample of the rows that are probably empty."""
    context = learn_roughly(model, bounded(exposure))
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
