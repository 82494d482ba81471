"""The context: its windows, and the model that is fitted to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwodds.arrays import Booleans, Integers
from gwodds.config.population import OddsConfig
from gwodds.config.root import Config
from gwodds.population.clustering import UNCLUSTERED, cluster_windows, rejoin_edges
from gwodds.population.gather import Batch, gather
from gwodds.population.hierarchy import Model, make_model
from gwodds.population.windows import Windows
from gwodds.segments.segment import Segment


@dataclass(frozen=True, eq=False)
class Context:
    """All that hyper-inference and the odds need, but for the candidates."""

    model: Model
    windows: Windows
    echo_of: Integers
    """In a scan, the index of the window whose transient each repeats. Otherwise −1."""
    seed: int = 0
    duration: float = 0.0
    """Of a segment. Windows less than this apart share data."""
    settings: OddsConfig = field(default_factory=OddsConfig)

    @property
    def counted(self) -> Booleans:
        """Which windows enter the hyper-likelihood."""
        return self.echo_of == UNCLUSTERED

    def first(self, count: int) -> Integers:
        """The indices of the first `count` windows that are counted."""
        return np.flatnonzero(self.counted)[:count]

    def subset(self, chosen: Integers | Booleans | Sequence[int] | slice) -> "Context":
        """The context made of the windows that `chosen` indexes, less any clustered ones."""
        rows = np.arange(len(self.windows))[chosen]
        rows = rows[self.counted[rows]]
        return replace(self, windows=self.windows.subset(rows), echo_of=self.echo_of[rows])


def make_context(
    config: Config, batches: Iterable[Batch], segments: Iterable[Segment] = ()
) -> Context:
    """Gather the context's evidences. `segments` are as for `make_model`."""
    model = make_model(config, segments)
    windows = gather(batches, model)
    echo_of = np.full(len(windows), UNCLUSTERED)
    if config.context.scan:
        echo_of = cluster_windows(windows, model)
        windows = rejoin_edges(windows, echo_of)
    return Context(model, windows, echo_of, config.seed, config.segments.duration, config.odds)
