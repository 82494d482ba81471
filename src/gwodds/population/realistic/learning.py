"""Learn the glitches of a context, and make the context that `fit` and `score` take.

Each glitch family's histogram and local rate are marginalised, not sampled. That leaves a factor on
each window's Bayes factor, made from what the other windows probably hold. Those probabilities
depend on the factors in turn, so the two are iterated: collapsed variational Bayes at zeroth order
(Asuncion et al. 2009). Meanwhile the sampled hyperparameters are kept at their posterior's peak.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.config.root import Config
from gwodds.evidences.window_table import WindowTable
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import COMMON_CAUSE, SIGNAL, Hypothesis
from gwodds.population.assumptions import (
    CONVERGED,
    ITERATIONS_PER_SHAPE,
    MOST_ITERATIONS,
    SAME_TRANSIENT,
)
from gwodds.population.context import Context
from gwodds.population.fit.hyper_likelihood import Likelihood, ln_likelihood
from gwodds.population.fit.peak import find_peak
from gwodds.population.glitches.learnt import Glitches, Learnt, with_factors
from gwodds.population.glitches.local_rates import LocalRate, Timeline, prior_shapes
from gwodds.population.glitches.rare_rates import RareRates
from gwodds.population.glitches.unconfirmed import Unconfirmed, is_unconfirmed, mean_fraction
from gwodds.population.rates.hierarchy import LEAST_FRACTION, Model
from gwodds.population.rates.hyperpriors import Values
from gwodds.population.rates.physical import typical_noise
from gwodds.population.realistic.exposure import (
    Exposure,
    Searched,
    bounded,
    counted_exposure,
    ranges,
    scan_exposure,
)
from gwodds.population.realistic.fixed_model import RealisticModel
from gwodds.population.realistic.weighting import ByPopulation
from gwodds.population.stored_context import StoredContext
from gwodds.population.windows.gathered import Windows
from gwodds.population.windows.reading import Batch
from gwodds.population.windows.repeats import UNCLUSTERED
from gwodds.sampling.mixture import GaussianMixture
from gwodds.search.scan_file import ScannedChunk
from gwodds.segments.layout import WINDOW_SPACING
from gwodds.segments.segment import Segment

_ROUGH_ITERATIONS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class RealisticContext(Context):
    """A context whose windows carry the factors that the others imply for them."""

    fixed_model: RealisticModel
    exposure: Exposure
    learnt: Learnt
    glitches: Mapping[str, Glitches]
    rare_rates: RareRates
    unconfirmed: Callable[[str, float], Unconfirmed]
    """Given a binary-shaped glitch's name and its mean fraction."""
    learnt_by_parts: Mapping[int, Learnt] = field(default_factory=dict)
    """By their counts, where that was stored."""
    _earlier: dict[int, "RealisticContext"] = field(default_factory=dict, init=False)
    _means: dict[str, float] = field(default_factory=dict, init=False)

    @cached_property
    def _counts(self) -> Integers:
        """Of the windows in no span, the first, the first two, …"""
        seconds = np.append(0, np.cumsum(self.exposure.spans.live_seconds))
        return np.rint(seconds / self.fixed_model.config.segments.window).astype(int)

    @property
    def count(self) -> int:
        return int(self._counts[-1])

    @property
    def sizes(self) -> list[int]:
        nearest = self._counts[np.searchsorted(self._counts, [self.count / 10, self.count / 3])]
        return [size for size in nearest.tolist() if size < 0.7 * self.count]

    @property
    def peak(self) -> GaussianMixture:
        return GaussianMixture(np.ones(1), self.learnt.point[None], self.learnt.covariance[None])

    @property
    def searched(self) -> Searched:
        return self.exposure.searched(self.fixed_model.config.detectors)

    @property
    def stored(self) -> StoredContext:
        """With what its parts teach, which every candidate's odds would otherwise learn again."""
        windows, own = self.exposure.stored
        parts = {str(count): vars(self.part(count).learnt) for count in self.sizes}
        return windows, vars(self.learnt) | own | {"parts": parts or None}

    @property
    def _candidate_weighting(self) -> ByPopulation:
        return ByPopulation.for_candidates(self.fixed_model)

    def part(self, count: int) -> "RealisticContext":
        """Of the whole spans within the first `count` windows. It learns from those alone."""
        if count >= self.count:
            return self
        if count not in self._earlier:
            learner = _Learner(self.fixed_model, self.exposure_of_part(count))
            known = self.learnt_by_parts.get(count)
            self._earlier[count] = learner.context(known) if known else learner.learn()
        return self._earlier[count]

    def exposure_of_part(self, count: int) -> Exposure:
        spans = int(np.searchsorted(self._counts, count, "right")) - 1 if count else 0
        return self.exposure.first(spans)

    def predicted(self, candidate: Windows) -> Windows:
        (shared,) = np.nonzero(self.sharing(candidate))
        found = self._with_glitch_factors(
            candidate, dict.fromkeys(candidate.observing, candidate.time)
        )
        return self.rare_rates.applied(found, self.rare_rates.rates(1, shared))

    def predicted_in_bulk(self, windows: Windows, times: Mapping[str, Floats]) -> Windows:
        """As `predicted`, for many windows, whose data come from these `times` in each detector.

        The rare rates are those of the whole context, since one window hardly moves them.
        """
        rates = self.rare_rates.rates(len(windows), np.zeros(0, int))
        return self.rare_rates.applied(self._with_glitch_factors(windows, times), rates)

    def _with_glitch_factors(self, windows: Windows, times: Mapping[str, Floats]) -> Windows:
        """Each window is judged without the context's rows that share its data."""
        ratios, local, shared = {}, {}, {}
        for glitch in self.fixed_model.glitches:
            name, own = glitch.name, times.get(str(glitch.detector), windows.time)
            shared[name] = self.glitches[name].rate.timeline.sharing(own)
            ratios[name] = self.glitches[name].ratios_without(windows.cells[name], shared[name])
            local[name] = self.glitches[name].local_factors(own)
        found = with_factors(windows, self.exposure.volume, ratios.items(), local)
        for name, alone in _by_binary(self.fixed_model, self._ranges(windows)).items():
            if alone.any():
                binary = self.unconfirmed(name, self.mean_fraction(name))
                counts = binary.rate.counts - binary.confirmed.rate.counts
                own = np.array([counts[rows].sum() for rows in shared[name]])
                found = binary.applied(found, alone, own[alone])
        return found

    def _ranges(self, windows: Windows) -> Floats:
        """For each window (rows): each detector's range in the nearest span that it observed."""
        spans, typical = self.exposure.spans, ranges(self.fixed_model, self.exposure.noise)
        found = np.tile(np.where(typical > 0, typical, typical.max()), (len(windows), 1))
        time = windows.time[:, None]
        distance = np.maximum(spans.start - time, time - spans.end)
        for column, name in enumerate(self.fixed_model.config.detectors):
            if (known := spans.ranges[:, column] > 0).any():
                found[:, column] = spans.ranges[known, column][distance[:, known].argmin(axis=1)]
            found[:, column] *= windows.observing[name]
        return found

    def mean_fraction(self, name: str) -> float:
        """A glitch hypothesis's mean probability in a window, under the hyper-posterior."""
        if name not in self._means:
            peak = self.learnt.point, self.learnt.covariance
            self._means[name] = mean_fraction(self.model, self.windows, name, *peak)
        return self._means[name]

    def unlearnt(self, rows: Integers) -> Windows:
        """Some rows with the factors that they have without any context."""
        found = with_factors(self.exposure.windows.subset(rows), self.exposure.volume, (), {})
        prior = replace(self.rare_rates, network_seconds=0.0, tallies={})
        return prior.applied(found, prior.rates(len(rows)))

    def local_factors(self, hypothesis: str, times: Floats) -> Floats:
        """A glitch hypothesis's rate at some times, over its mean."""
        return self.glitches[hypothesis].local_factors(np.asarray(times, float))

    def count_alike(self, glitch: Hypothesis, candidate: Windows, rows: Sequence[int]) -> int:
        theirs, own = self.windows.cells[glitch.name][list(rows)], candidate.cells[glitch.name][0]
        found = np.ones(len(theirs), bool)
        for name, axis in self.glitches[glitch.name].histogram.axes.items():
            if name not in ("snr", "phase"):
                reach = max(len(axis.masses) / 8, 1) + axis.index(own).std()
                found &= np.abs(axis.index(theirs).mean(axis=1) - axis.index(own).mean()) < reach
        return int(found.sum())


class _Learner:
    """Makes the context of an exposure."""

    def __init__(self, fixed_model: RealisticModel, exposure: Exposure) -> None:
        self.fixed_model, self.exposure = fixed_model, exposure
        config, spans, windows = fixed_model.config, exposure.spans, exposure.windows
        self.gap = (
            SAME_TRANSIENT if exposure.scanned else min(config.segments.duration, WINDOW_SPACING)
        )
        self.model = fixed_model.for_noise(exposure.noise, exposure.volume, exposure.found_volumes)
        self.sampling_weight = (
            np.ones(len(windows)) if windows.sampling_weight is None else windows.sampling_weight
        )
        searched, ends = spans.live_seconds / config.segments.window, np.c_[spans.start, spans.end]
        idle = {SIGNAL.name: searched @ spans.volume / exposure.volume - self.sampling_weight.sum()}
        self.timelines = {}
        for name, seen in zip(config.detectors, spans.observing.T, strict=True):
            idle[name] = searched @ seen - self.sampling_weight @ windows.observing[name]
            self.timelines[name] = Timeline(
                ends[seen], searched[seen], windows.time, self.gap - 1e-6
            )
        self.unconfirmed: dict[str, Booleans] = {}
        self.unconfirmed_windows: dict[str, float] = {}
        for name, alone in _by_binary(fixed_model, spans.ranges).items():
            self.unconfirmed_windows[name] = float(searched @ alone)
            if alone.any():
                self.unconfirmed[name] = rows = np.repeat(alone, spans.rows)
                idle[name] = searched @ alone - self.sampling_weight @ rows
        idle = {name: float(each) for name, each in idle.items()}
        self.windows = replace(windows, idle=idle, continuous=exposure.scanned)

    def learn(
        self, start: Learnt | None = None, most: int = MOST_ITERATIONS, *, fit_shapes: bool = True
    ) -> RealisticContext:
        """A `start` that was learnt from nearly the same rows needs only a few iterations."""
        context, least = (
            self.context(start or self._untaught()),
            1 + ITERATIONS_PER_SHAPE * (not start),
        )
        for iteration in range(most if context.count else 0):
            is_due = fit_shapes and iteration % ITERATIONS_PER_SHAPE == 1
            state, moved = self._next(context, refit_shapes=is_due)
            del context  # A long one would otherwise be in memory twice.
            context = self.context(state)
            if moved < CONVERGED and iteration >= least:
                break
        return context

    def _untaught(self) -> Learnt:
        glitches, size = self.fixed_model.glitches, self.model.dimension
        return Learnt(
            np.zeros(size),
            np.eye(size),
            {each.name: np.zeros(len(self.windows), np.float32) for each in glitches},
            {name: np.ones(len(each.masses)) for name, each in self.fixed_model.histograms.items()},
            {each.name: np.array(1e-30) for each in glitches},
            {each.name: prior_shapes(each.family) for each in glitches},
            {},
            {},
        )

    def _next(self, context: RealisticContext, *, refit_shapes: bool) -> tuple[Learnt, float]:
        """The state that a context implies, and how far it has moved."""
        model, windows, before = context.model, context.windows, context.learnt
        point, covariance = find_peak(partial(ln_likelihood, model, windows), before.point)
        likelihood = Likelihood(model, point[None])
        found = {name: np.zeros(len(windows), np.float32) for name in before.probabilities}
        alone = {name: np.zeros(len(windows), np.float32) for name in (*found, COMMON_CAUSE)}
        for terms in likelihood.blocks(windows):
            probabilities = terms.probabilities()
            for name, share in terms.glitch_shares().items():
                alone[name][terms.rows] = ((1 - probabilities[SIGNAL.name]) * share)[:, 0]
            for name, each in found.items():
                each[terms.rows] = probabilities[name][:, 0]
        tallies = context.rare_rates.tallied(
            windows, {k: self.sampling_weight * v for k, v in alone.items()}
        )
        fractions = {name: likelihood.fractions[name][0] for name in found}
        shapes, moved = dict(before.shapes), 0.0
        for glitch in self.fixed_model.glitches:
            name = glitch.name
            counts = self.sampling_weight * found[name]
            change = self.sampling_weight * (found[name] - before.probabilities[name])
            moved = max(
                moved, np.hypot(change.sum(), np.linalg.norm(change)) / np.sqrt(counts.sum() + 1)
            )
            if refit_shapes:
                rate = self._local_rate(glitch, self._confirmed(found), fractions)
                shapes[name] = rate.fit_shapes(prior_shapes(glitch.family))
        ratios = {name: each.ratios for name, each in context.glitches.items()}
        means = {
            name: np.array(mean_fraction(model, windows, name, point, covariance))
            for name in self.unconfirmed
        }
        return Learnt(point, covariance, found, ratios, fractions, shapes, tallies, means), moved

    def _confirmed(self, probabilities: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """Without the glitches that no other detector could have told from signals."""
        told = {name: probabilities[name] * ~rows for name, rows in self.unconfirmed.items()}
        return {**probabilities, **told}

    def _local_rate(
        self,
        glitch: Hypothesis,
        probabilities: Mapping[str, Floats],
        fractions: Mapping[str, Floats],
    ) -> LocalRate:
        def of(names: Sequence[str], others: LocalRate | None) -> LocalRate:
            counts = self.sampling_weight * sum(probabilities[name] for name in names)
            fraction = float(sum(fractions[name] for name in names))
            return LocalRate(self.timelines[str(glitch.detector)], counts, fraction, others)

        same = (each for each in self.fixed_model.glitches if each.detector == glitch.detector)
        others = [each.name for each in same if each != glitch]
        return of([glitch.name], of(others, None) if others else None)

    def context(self, state: Learnt) -> RealisticContext:
        glitches, local, confirmed = {}, {}, self._confirmed(state.probabilities)
        for each in self.fixed_model.glitches:
            name, timeline = each.name, self.timelines[str(each.detector)]
            rate = self._local_rate(each, confirmed, state.fractions)
            histogram, cells = self.fixed_model.histograms[name], self.windows.cells[name]
            glitches[name] = Glitches(
                histogram, cells, state.ratios[name], rate, state.shapes[name]
            )
            local[name] = rate.factors(timeline.rows, state.shapes[name])
        ratios = ((name, each.left_out()) for name, each in glitches.items())
        config, exposure = self.fixed_model.config, self.exposure
        windows = with_factors(self.windows, exposure.volume, ratios, local, exposure.own_share)
        model = self._model(glitches)

        def signals(some: Windows) -> Floats:
            values = model.values(state.point[None])
            classes = model.class_factors(some.light_shares, values).values()
            return values[f"{SIGNAL.name}.fraction"] * sum(classes, np.zeros((len(some), 1)))[:, 0]

        def unconfirmed(name: str, fraction: float) -> Unconfirmed:
            (glitch,) = (each for each in self.fixed_model.glitches if each.name == name)
            rate = self._local_rate(glitch, state.probabilities, state.fractions)
            count = self.unconfirmed_windows[name]
            return Unconfirmed(name, fraction, signals, glitches[name], rate, count)

        for name, rows in self.unconfirmed.items():
            found = unconfirmed(name, float(state.mean_fractions.get(name, LEAST_FRACTION)))
            windows = found.applied(windows, rows, found.rate.counts[rows])
        seconds = float(exposure.spans.live_seconds @ (exposure.spans.observing.sum(axis=1) > 1))
        rare = RareRates(self.fixed_model.glitches, config.segments.window, seconds, state.tallies)
        return RealisticContext(
            model=model,
            windows=rare.applied(windows, rare.rates(len(windows))),
            clustered_with=np.full(len(self.windows), UNCLUSTERED),
            seed=config.seed,
            duration=self.gap,
            settings=config.odds,
            fixed_model=self.fixed_model,
            exposure=self.exposure,
            learnt=state,
            glitches=glitches,
            rare_rates=rare,
            unconfirmed=unconfirmed,
        )

    def _model(self, glitches: Mapping[str, Glitches]) -> Model:
        """With the share of each histogram that a rate of detected glitches counts."""
        groups = []
        for group in self.model.detectors:
            shares = {
                each.name: partial(_constant, found.histogram.detectable_share(found.ratios))
                for each in group.hypotheses
                if group.needs_shares and (found := glitches[each.name]).histogram.has_snr
            }
            groups.append(replace(group, detectable={**group.detectable, **shares}))
        return replace(self.model, detectors=tuple(groups))


def _by_binary(model: RealisticModel, detector_ranges: Floats) -> dict[str, Booleans]:
    """For each detector's binary-shaped glitch, which rows of ranges cannot confirm a signal."""
    names = (Hypothesis.of(BINARY.key, each).name for each in model.config.detectors)
    return dict(zip(names, is_unconfirmed(detector_ranges).T, strict=True))


def _constant(value: float, _: Values) -> Floats:
    return np.array(value)


def learn(
    model: RealisticModel, exposure: Exposure, start: Learnt | None = None
) -> RealisticContext:
    """The context of an exposure. The iteration begins at any `start`."""
    return _Learner(model, exposure).learn(start)


def learn_roughly(model: RealisticModel, exposure: Exposure) -> RealisticContext:
    """Well enough to tell which rows are surely empty."""
    return _Learner(model, exposure).learn(most=_ROUGH_ITERATIONS, fit_shapes=False)


def scan_context(config: Config, chunks: Iterable[ScannedChunk]) -> RealisticContext:
    """The context of a scan. Chunks are read once, and their samples are not kept."""
    fixed_model = RealisticModel(config)
    return learn(fixed_model, bounded(scan_exposure(fixed_model, chunks)))


def counted_context(
    config: Config,
    batches: Iterable[Batch],
    overlaps: Iterable[WindowTable],
    segments: Iterable[Segment],
) -> RealisticContext:
    """The context of windows that were picked blind. The first few `segments` give the PSDs."""
    fixed_model = RealisticModel(config)
    return _Learner(
        fixed_model, counted_exposure(fixed_model, batches, overlaps, typical_noise(segments))
    ).learn()


def restore_context(config: Config, stored: StoredContext) -> RealisticContext:
    """The context that was stored, given the config that it was made with."""

    def learnt(arrays: Mapping[str, Any]) -> Learnt:
        return Learnt(**{each.name: arrays[each.name] for each in fields(Learnt)})

    context = _Learner(RealisticModel(config), Exposure.restored(stored)).context(learnt(stored[1]))
    parts = stored[1].get("parts", {})
    return replace(context, learnt_by_parts={int(k): learnt(each) for k, each in parts.items()})
