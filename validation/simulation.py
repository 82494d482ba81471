"""A simulated context beside what was put into it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from gwodds.analysis import Run
from gwodds.arrays import Booleans, Integers
from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.model.hypotheses import GLITCH_FAMILIES, SIGNAL, Hypothesis
from gwodds.population.context import Context
from gwodds.segments.segment import Injection

Content = Mapping[str, Injection]
"""One window's transients, by the name of their hypothesis."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Windows with their truths."""

    context: Context
    contents: Sequence[Content]
    truths: Mapping[str, float]
    """The hyperparameters that the windows were drawn with."""

    @classmethod
    def of(cls, run: Run) -> Self:
        if not run.config.simulated:
            raise InputError(f"{run.outdir}: validation needs `source: simulation`")
        context = run.context
        held = {each.name: content(each.injections) for each in run.records("context")}
        contents = [held[name] for name in context.windows.names]
        truths = _hyperparameters(run.config, context.model.hypotheses)
        fitted = context.model.values(np.zeros((1, context.model.dimension)))
        return cls(context, contents, {name: truths[name] for name in fitted if name in truths})

    def __len__(self) -> int:
        return len(self.contents)

    @property
    def is_signal(self) -> Booleans:
        return np.array([SIGNAL.name in each for each in self.contents])

    @property
    def overlaps(self) -> Booleans:
        """Where a signal shares its window with a glitch, which Eq. 13 leaves out."""
        return self.is_signal & np.array([len(each) > 1 for each in self.contents])

    def subset(self, chosen: Booleans | Integers) -> Self:
        rows = np.arange(len(self))[chosen]
        contents = [self.contents[row] for row in rows]
        return replace(self, context=self.context.subset(rows), contents=contents)

    def blocks(self, count: int) -> list[Self]:
        """Disjoint, and so independent, simulations of the same population."""
        return [self.subset(rows) for rows in np.array_split(np.arange(len(self)), count)]

    def truncated(self) -> Self:
        """Under Eq. 13: without any evidences for a signal with a glitch."""
        windows = replace(self.context.windows, overlaps={})
        return replace(self, context=replace(self.context, windows=windows))

    def without_overlaps(self) -> Self:
        """The other windows are an exact draw from the model, with a lower signal fraction."""
        if not self.overlaps.any():
            return self.truncated()
        clean = prod(
            1 - sum(self.truths[f"{each.name}.fraction"] for each in source.hypotheses)
            for source in self.context.model.detectors
        )
        before = self.truths["signal.fraction"]
        after = before * clean / (1 - before * (1 - clean))
        drawn = self.truncated().subset(~self.overlaps)
        return replace(drawn, truths={**self.truths, "signal.fraction": after})


def content(injections: Iterable[Injection]) -> Content:
    return {Hypothesis.of(each.family, each.detector).name: each for each in injections}


def _hyperparameters(config: Config, hypotheses: Sequence[Hypothesis]) -> dict[str, float]:
    settings = config.data.simulation
    truths = {"signal.fraction": settings.signal.fraction}
    for each in hypotheses:
        if each.family in GLITCH_FAMILIES:
            fraction = settings.glitch_fraction(each.family, str(each.detector))
            truths[f"{each.name}.fraction"] = fraction
            for parameter, index in settings.power_laws(each.family, each.detector).items():
                truths[f"{each.name}.{parameter}.alpha"] = index
    return truths
