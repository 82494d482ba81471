"""Score the clusters of one chunk, and keep the chunk and its triggers up to date."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gwodds.config.root import Config
from gwodds.evidences.estimate import Estimate
from gwodds.evidences.window_table import WindowTable
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.sampling.weights import median
from gwodds.search.bank import Banks
from gwodds.search.bank_filter import filter_binaries, filter_bursts
from gwodds.search.binary_evidence import Effort
from gwodds.search.blocks import Blocks
from gwodds.search.clustering import Cluster
from gwodds.search.full_waveform import FullWaveform
from gwodds.search.inspirals.bank import InspiralBank
from gwodds.search.resolution import resolve
from gwodds.search.scoring import Explanation, Scorer
from gwodds.search.subtraction import GlitchFit, as_noise, tile_weights, tiles_over, total
from gwodds.search.triggers import Triggers
from gwodds.segments.conditioning.chunk import Chunk
from gwodds.segments.segment import Window

_QUIET_SAMPLES = 16
"""The posterior samples of a glitch family in a detector where nothing was fitted."""
_DISTURBING_SNR = 12.0
"""Once a signal of this SNR is subtracted, the blocks around it are filtered again."""


@dataclass(frozen=True)
class ScanSettings:
    window: float
    """The width in seconds of the windows whose Bayes factors are stored."""
    effort: Effort
    seed: int
    every_window: bool = False
    """Whether to score all quiet windows, and not a weighted sample of them."""
    full_waveform: FullWaveform | None = None
    inspirals: InspiralBank | None = None
    """That of the light binaries, if they are searched for."""

    @classmethod
    def of(cls, config: Config, banks: Banks, inspirals: InspiralBank | None = None) -> Self:
        given, most = config.scan, round(25 / config.scan.target_error**2)
        effort = Effort((most // 6, most), given.samples, given.target_error)
        full = FullWaveform.of(config, banks.signals.tables)
        return cls(config.segments.window, effort, config.seed, given.every_window, full, inspirals)


class Row(NamedTuple):
    """A scored cluster."""

    time: float
    sampling_weight: float
    estimates: Mapping[str, Estimate]


@dataclass(eq=False)
class ClusterScoring:
    """A chunk, with what its filters have found."""

    banks: Banks
    chunk: Chunk
    blocks: Blocks
    triggers: Triggers
    subtracted: list[GlitchFit]
    """The glitch fits that the chunk lacks at present."""
    settings: ScanSettings
    rng: np.random.Generator
    ln_normalisation: float
    """As `BinaryBank.ln_normalisation`, for this chunk's noise."""
    signals: list[GlitchFit] = field(default_factory=list)
    """The signals that it lacks, as one piece in each detector."""

    def loud(
        self, cluster: Cluster, waiting: Sequence[GlitchFit]
    ) -> tuple[Row, Scorer, Explanation | None]:
        """A cluster's row, what scored it, and its signal if that is the best explanation."""

        def scorer_with(own: Sequence[GlitchFit]) -> Scorer:
            scorer = self._scorer(replace(cluster, glitches=own), self.settings.effort)
            return self._with_faint_bursts(scorer, cluster)

        scorer, best = resolve(scorer_with, cluster.glitches, waiting, self.settings.full_waveform)
        if best or not cluster.glitches:
            time = _median_time(best.estimate if best else scorer.estimates[SIGNAL])
        else:
            time = max(cluster.glitches, key=lambda each: each.snr).time
        return Row(time, 1.0, scorer.for_window(self.settings.window)), scorer, best

    def quiet(self, cluster: Cluster, effort: Effort, keep: Callable[[float], float]) -> list[Row]:
        """The row of a window without glitch fits, if it is kept.

        Given the signal's ln B, `keep` returns the chance that the row had, or 0 to drop it.
        """
        scorer = self._scorer(cluster, replace(effort, angles=False), is_quiet=True)
        found = scorer.score_signal()
        if not (chance := keep(found.estimate.ln_b_population - np.log(self.settings.window))):
            return []
        self._with_faint_bursts(scorer, cluster).score_binary_glitches(found)
        estimates = scorer.for_window(self.settings.window)
        return [Row(_median_time(found.estimate), 1 / chance, estimates)]

    def _scorer(self, cluster: Cluster, effort: Effort, *, is_quiet: bool = False) -> Scorer:
        window, network = self.blocks.window(cluster.first, cluster.last), self.triggers.binaries
        # A template's neighbours merge a little before or after it, so the adjacent bins count too.
        own = network.network[cluster.first : cluster.last].max(axis=0)
        beside = network.network[max(cluster.first - 1, 0) : cluster.last + 1].max(axis=0)
        ln_scores = self.banks.signals.ln_scores(np.maximum(own, beside - 6).astype(float))
        tiles, time = self._tiles_over(window, cluster.glitches), window.start
        if is_quiet and not tiles and self.banks.signals.fits_short_view(ln_scores):
            view = self.chunk.short_view(
                np.floor(2 * time) / 2 - self.blocks.duration / 2 + 2.5, time
            )
        else:
            view = self.chunk.view(np.floor(time) - self.blocks.duration + 4, time)
        view = as_noise(view, tiles, cluster.glitches)
        arguments = cluster.glitches, ln_scores, effort, self.ln_normalisation, self.rng
        return Scorer(self.banks, view, window, *arguments)

    def _tiles_over(self, window: Window, own: Sequence[GlitchFit]) -> list[GlitchFit]:
        return [each for each in tiles_over(window, self.subtracted) if each not in own]

    def _with_faint_bursts(self, scorer: Scorer, cluster: Cluster) -> Scorer:
        """In a detector without a glitch fit, each family's evidence is a sum over its triggers."""
        window, blocks = scorer.window, self.blocks.holding(cluster.first, cluster.last)
        for name in self.chunk.detectors:
            if any(each.detector == name for each in scorer.glitches):
                continue
            for index, bank in enumerate(self.banks.bursts):
                found = self.triggers.of_family(name, index, blocks)
                found = found[(window.start <= found.time) & (found.time < window.end)]
                estimate = bank.from_triggers(found, window, _QUIET_SAMPLES, self.rng)
                scorer.estimates[Hypothesis.of(bank.family.key, name)] = estimate
        return scorer

    def subtract(self, scorer: Scorer, best: Explanation, time: float) -> None:
        """Subtract a signal and its glitches, in place of the cluster's earlier glitch fits."""
        view = scorer.data
        left = view.minus(total(best.glitches, view)).minus(best.signal)
        # Under a tile, the chunk holds only what the tile's own subtraction has left of a signal.
        weights = tile_weights(self._tiles_over(scorer.window, scorer.glitches), view)
        self.chunk.subtract(view, scorer.residual.minus(left.white).weighted(weights).white)
        self.subtracted = [e for e in self.subtracted if e not in scorer.glitches] + [
            *best.glitches
        ]
        ln_share = best.estimate.ln_b_population / len(best.signal)
        for name, white in best.signal.items():
            numbers = time, float(np.linalg.norm(white)), ln_share, view.start
            self.signals.append(GlitchFit(name, SIGNAL.family, *numbers, white, 0.5))
        self.filter_again(time, best.estimate.snr)

    def filter_again(self, time: float, snr: float) -> None:
        """Bring the triggers up to date around a signal that was subtracted, if it was loud."""
        if snr > _DISTURBING_SNR:
            banks, chunk, blocks = self.banks, self.chunk, self.blocks
            near = blocks.near(time, snr / _DISTURBING_SNR)
            again = filter_binaries(banks.signals, chunk, blocks, near)
            self.triggers.binaries.update(blocks.bins_of(near), again)
            for name, by_block in self.triggers.bursts.items():
                for index in near:
                    by_block[index] = filter_bursts(banks, chunk, blocks, name, index)


def as_table(rows: Sequence[Row], names: Sequence[str]) -> WindowTable:
    weights, estimates = [each.sampling_weight for each in rows], [each.estimates for each in rows]
    return WindowTable.of(names, [each.time for each in rows], weights, estimates)


def _median_time(signal: Estimate) -> float:
    return median(signal.samples["geocent_time"])
