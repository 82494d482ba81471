"""Every hypothesis in one place: a signal, a glitch of each family in each detector, and both.

For a signal s and a glitch g, with any fixed waveforms ŝ and ĝ, exactly

    B_{S+G}(d) = B_S(d − ĝ) B_G(d − ŝ) exp⟨ŝ, ĝ⟩ × mean of exp(−⟨s − ŝ, g − ĝ⟩),

where s and g are drawn from the posteriors of those two evidences. Fitting the two in turn brings ŝ
and ĝ to the joint peak, where the mean is near 1 and is easy to estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwodds.arrays import Complexes, Floats
from gwodds.evidences.scan.binaries import BinarySearch, Effort
from gwodds.evidences.scan.bursts import BurstSearch
from gwodds.evidences.scan.fits import Fit
from gwodds.evidences.scan.pursuit import (
    LN_GLITCH_RATE,
    Component,
    ln_companions,
    pursue,
    total,
)
from gwodds.evidences.tuned.samplers.cells import Members
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import DETECTORS, SIGNAL, Glitch, Hypothesis
from gwodds.sampling_weights import ln_sum
from gwodds.segments.conditioning.stretch import Spectra, View
from gwodds.segments.segment import Window

LN_SIGNAL_RATE = np.log(1e-3)
"""Per second. It decides what is subtracted, and not the odds. It is generous, since a signal that
is left in disturbs its neighbours more than a glitch that is taken for one."""
_WORTH_A_TURN = 3.0
"""The ln of a signal's integral from which it may have changed the fit of a glitch."""
_COMPETITIVE = 10.0
"""A hypothesis within this of the best in ln B gets an evidence of full accuracy."""
_SECOND_DETECTOR = 3.0
"""The SNR from which a signal's part in another detector is worth following up."""
_MOST_COMPONENTS = 12
_WAVEFORMS = 32
_BURST_DRAWS = 96


@dataclass(frozen=True, eq=False)
class Searches:
    """The waveforms of every hypothesis."""

    signals: BinarySearch
    glitches: BinarySearch
    """The binary-shaped ones. If their prior is the signals', this is the same object."""
    bursts: Sequence[BurstSearch]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A hypothesis's fit, and its waveforms."""

    hypothesis: Hypothesis
    fit: Fit
    signal: Spectra
    components: Sequence[Component] = ()

    @property
    def ln_odds(self) -> float:
        """Against Gaussian noise, at the rates that decide what is subtracted."""
        return self.fit.ln_typical + LN_SIGNAL_RATE + len(self.hypothesis.glitches) * LN_GLITCH_RATE


@dataclass(eq=False)
class Place:
    """A window, with the data in which its glitches have been put back."""

    searches: Searches
    data: View
    window: Window
    """Of a signal's merger."""
    around: Window
    """Of the glitches. It holds `window`."""
    components: Sequence[Component]
    effort: Effort
    ln_normalisation: float
    rng: np.random.Generator
    fits: dict[Hypothesis, Fit] = field(default_factory=dict)
    ln_compound: dict[Hypothesis, float] = field(default_factory=dict)
    """The ln integral of each detector's glitch with all its components, if it has several."""

    def _signal(self, view: View, ln_scores: Floats | None) -> tuple[Fit, Members, Floats]:
        search = self.searches.signals
        likelihood = search.likelihood(view, self.window)
        if ln_scores is None:
            ln_scores = search.surveyed(likelihood, self.rng)
        found = search.evidence(likelihood, ln_scores, self.effort, self.ln_normalisation, self.rng)
        return *found, ln_scores

    def _waveforms(self, fit: Fit) -> dict[str, Complexes]:
        samples = {name: each[:_WAVEFORMS] for name, each in fit.samples.items()}
        return self.searches.signals.waveforms(self.data, samples)

    def _mean(self, fit: Fit) -> dict[str, Complexes]:
        return {name: each.mean(axis=0) for name, each in self._waveforms(fit).items()}

    def _burst(self, search: BurstSearch, view: View, detector: str) -> Fit:
        counts = _BURST_DRAWS, min(self.effort.samples, _WAVEFORMS)
        return search.evidence(view, detector, self.around, counts, self.rng)

    def score_bursts(self) -> None:
        """Of the detectors that have components."""
        for detector, own in _by_detector(self.components).items():
            for search in self.searches.bursts:
                hypothesis = Hypothesis.of(search.family.key, detector)
                self.fits[hypothesis] = self._burst(search, self.data, detector)
            lead = Hypothesis.of(own[0].family, detector)
            if own[1:]:
                self.ln_compound[lead] = self.fits[lead].ln_integral + ln_companions(own)

    def ln_glitch(self, detector: str) -> float:
        """The ln integral of the best glitch that has been scored in a detector."""
        scored = {each: fit.ln_integral for each, fit in self.fits.items()} | self.ln_compound
        own = [
            value for each, value in scored.items() if not each.signal and each.detector == detector
        ]
        return max(own, default=-np.inf)

    @property
    def ln_noise_odds(self) -> float:
        return sum(max(self.ln_glitch(name) + LN_GLITCH_RATE, 0) for name in self.data.white)

    def score_binaries(self, ln_scores: Floats | None) -> Floats:
        """A signal, and binary-shaped glitches. Returns the templates' scores."""
        signals, glitches = self.searches.signals, self.searches.glitches
        likelihood = signals.likelihood(self.data, self.window)
        if ln_scores is None:
            ln_scores = signals.surveyed(likelihood, self.rng)
        effort = self.effort
        if self.components and ln_scores.max() < self.ln_noise_odds - 3 * _COMPETITIVE:
            effort = replace(effort, error=np.inf)
        arguments = ln_scores, effort, self.ln_normalisation, self.rng
        self.fits[SIGNAL], members = signals.evidence(likelihood, *arguments)
        for name in self.data.white:
            fit = None
            if glitches is signals:
                count = effort.samples if self.fits[SIGNAL].ln_typical > 0 else effort.samples // 8
                fit = signals.in_one_detector(likelihood, members, name, max(count, 4), self.rng)
            if fit is None or (
                fit.error > 2 * effort.error
                and fit.ln_typical > max(self.ln_glitch(name) - _COMPETITIVE, _WORTH_A_TURN)
            ):
                alone = glitches.likelihood(self.data.only(name), self.window)
                own_scores = glitches.surveyed(alone, self.rng) if fit is None else ln_scores
                fit = glitches.evidence(alone, own_scores, *arguments[1:])[0]
            self.fits[Hypothesis.of(BINARY.key, name)] = fit
        return ln_scores

    def explain(self, ln_scores: Floats, cleaned_scores: Floats | None) -> Explanation:
        """Score a signal with the glitches, and return the best explanation that has a signal.

        The scores are the templates', in the data and in the data less their components.
        """
        plain = self.fits[SIGNAL]
        alone = Explanation(SIGNAL, plain, self._mean(plain) if plain.ln_typical > 0 else {})
        if not self.components:
            return alone
        starts = [(self.components, cleaned_scores)]
        by_detector = _by_detector(self.components)
        # A signal that the pursuit took for glitches is still whole where its part was left alone.
        if len(by_detector) > 1 and alone.ln_odds < self.ln_noise_odds:
            loudest = max(by_detector.values(), key=lambda own: own[0].snr)
            starts.append((loudest, None))
        found = [self._from_glitches(*start) for start in starts]
        parts = sorted(float(np.linalg.norm(each)) for each in alone.signal.values())
        lone = max(own[0].ln_integral for own in by_detector.values()) - _COMPETITIVE
        if alone.signal and (plain.ln_integral > lone or parts[:-1] > [_SECOND_DETECTOR]):
            found.append(self._from_signal(alone.signal, ln_scores))
        for each in sorted(filter(None, found), key=lambda each: each.fit.ln_integral):
            self.fits[each.hypothesis] = each.fit
        return max([alone, *filter(None, found)], key=lambda each: each.ln_odds)

    def _from_glitches(
        self, components: Sequence[Component], ln_scores: Floats | None
    ) -> Explanation | None:
        fit, _, ln_scores = self._signal(self.data.minus(total(components, self.data)), ln_scores)
        if fit.ln_typical > _WORTH_A_TURN:
            return self._from_signal(self._mean(fit), ln_scores)
        # So faint a signal leaves the glitches as they were fitted without it.
        leads = [Glitch(own[0].family, name) for name, own in _by_detector(components).items()]
        ln_glitches = sum(self.ln_glitch(each.detector) for each in leads)
        return Explanation(Hypothesis(True, tuple(leads)), _times(fit, ln_glitches), {}, components)

    def _from_signal(self, signal: Spectra, ln_scores: Floats) -> Explanation | None:
        """Fit glitches and a signal in turn. None if the signal leaves no glitch."""
        bursts, span = self.searches.bursts, (self.around.start, self.around.end)
        for _ in range(2):
            view = self.data.minus(signal)
            components = [
                each
                for name in view.white
                for each in pursue(bursts, view, name, *span, _MOST_COMPONENTS)
            ]
            if not components:
                return None
            glitches = total(components, self.data)
            fit, *_ = self._signal(self.data.minus(glitches), ln_scores)
            waveforms, before = self._waveforms(fit), signal
            signal = {name: each.mean(axis=0) for name, each in waveforms.items()}
            if sum(np.linalg.norm(signal[name] - before[name]) ** 2 for name in glitches) < 4:
                break
        leads, ln_glitches, ln_couplings = [], 0.0, np.zeros(len(next(iter(waveforms.values()))))
        for name, own in _by_detector(components).items():
            search = next(each for each in bursts if each.family.key == own[0].family)
            lead = self._burst(search, view, name)
            leads.append(Glitch(own[0].family, name))
            ln_glitches += lead.ln_integral + ln_companions(own)
            ln_glitches += np.vdot(before[name], glitches[name]).real
            drawn = search.waveforms(view, name, lead, self.rng)
            ln_couplings += coupling(waveforms[name] - before[name], drawn - drawn.mean(axis=0))
        ln_glitches += ln_sum(ln_couplings) - np.log(len(ln_couplings))
        return Explanation(
            Hypothesis(True, tuple(leads)), _times(fit, ln_glitches), signal, components
        )


def coupling(signals: Complexes, glitches: Complexes) -> Floats:
    """For each row of `signals`, ln of the mean of exp(−⟨s, g⟩) over the rows of `glitches`."""
    products = -(signals.conj() @ glitches.T).real
    top = products.max(axis=1)
    return top + np.log(np.mean(np.exp(products - top[:, None]), axis=1))


def _times(fit: Fit, ln_factor: float) -> Fit:
    ln_integral, ln_typical = fit.ln_integral + ln_factor, fit.ln_typical + ln_factor
    return replace(fit, ln_integral=ln_integral, ln_typical=ln_typical)


def _by_detector(components: Sequence[Component]) -> Mapping[str, list[Component]]:
    found: dict[str, list[Component]] = {}
    for each in components:
        found.setdefault(each.detector, []).append(each)
    return dict(sorted(found.items(), key=lambda item: DETECTORS.index(item[0])))
