"""The evidence of every hypothesis in a cluster: a signal, each detector's glitches, and both.

For a signal s and a glitch g, with any fixed waveforms ŝ and ĝ, exactly

    B_{S+G}(d) = B_S(d − ĝ) B_G(d − ŝ) exp⟨ŝ, ĝ⟩ × mean of exp(−⟨s − ŝ, g − ĝ⟩),

where s and g are drawn from the posteriors of those two evidences. Fitting the two in turn brings ŝ
and ĝ to the joint peak, where the mean is near 1 and is easy to estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwodds.arrays import Complexes, Floats
from gwodds.evidences.estimate import LN_WEIGHT, Estimate
from gwodds.evidences.filtering.spectra import binary_waveforms
from gwodds.evidences.tiles import GlitchBank
from gwodds.evidences.tuned.marginal import MarginalLikelihood
from gwodds.evidences.tuned.samplers.cells import CellDraws
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import COMMON_CAUSE, DETECTORS, SIGNAL, Glitch, Hypothesis
from gwodds.sampling.weights import ln_sum
from gwodds.search.bank import Banks
from gwodds.search.binary_evidence import (
    Effort,
    binary_evidence,
    binary_likelihood,
    in_one_detector,
    template_scores,
)
from gwodds.search.blocks import BIN
from gwodds.search.constants import (
    LN_GLITCH_RATE,
    LN_MIMIC_RATE,
    LN_SIGNAL_RATE,
    MOST_NETWORK_OCCAM_PENALTY,
)
from gwodds.search.subtraction import GlitchFit, fit_glitches, ln_companions, total
from gwodds.segments.conditioning.chunk import Spectra, View
from gwodds.segments.segment import Window

_WORTH_REFITTING = 3.0
"""A signal's ln B from which it may have changed the fit of a glitch."""
_COMPETITIVE = 10.0
"""A hypothesis within this of the best in ln B gets an evidence of full accuracy."""
_HOPELESS = 0.7
"""The least share of a glitch's ρ² that the best template of its family finds."""
_SECOND_DETECTOR = 3.0
"""The SNR from which a signal's part in another detector is worth following up."""
_MOST_ITERATIONS, _SETTLED = 3, 4.0
"""Iterations end when the signal changes by less than this squared SNR."""
_LOUDEST_BESIDE_GLITCH = 150.0
"""The SNR up to which a signal beside a glitch gets an accurate evidence."""
_WAVEFORMS = 32
_BURST_DRAWS = 96
_SIGNAL_COLUMNS = (
    *("chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance", "optimal_snr"),
    LN_WEIGHT,
)
_BINARY_COLUMNS = (*_SIGNAL_COLUMNS, "effective_distance", "ln_snr_density")


@dataclass(frozen=True, eq=False)
class Explanation:
    """A hypothesis with a signal, its evidence and its waveforms."""

    hypothesis: Hypothesis
    estimate: Estimate
    signal: Spectra
    glitches: Sequence[GlitchFit] = ()
    mimics: Mapping[Hypothesis, float] = field(default_factory=dict)
    """The ln B of each of its glitches with a binary-shaped component for the signal."""

    @staticmethod
    def of(
        estimate: Estimate, ln_glitches: float, signal: Spectra, fits: Sequence[GlitchFit]
    ) -> "Explanation":
        """A signal with some glitch fits, which multiply its evidence by exp(`ln_glitches`)."""
        leads = tuple(Glitch(own[0].family, name) for name, own in _by_detector(fits).items())
        both = replace(estimate.times(ln_glitches), companions=len(fits) - len(leads))
        return Explanation(Hypothesis(True, leads), both, signal, fits)

    @property
    def ln_odds(self) -> float:
        """Against Gaussian noise, at the rates that decide what is subtracted."""
        return (
            self.estimate.ln_b_population
            + LN_SIGNAL_RATE
            + len(self.hypothesis.glitches) * LN_GLITCH_RATE
        )


class _SignalEvidence(NamedTuple):
    """A signal's evidence in some data, and what it came from."""

    view: View
    likelihood: MarginalLikelihood
    ln_scores: Floats
    effort: Effort
    estimate: Estimate
    members: CellDraws


@dataclass(eq=False)
class Scorer:
    """Scores one window, given the data without any glitch fit and the fits that are its own.

    Those are added back first, so that every hypothesis is tested on the same data.
    """

    banks: Banks
    residual: View
    window: Window
    """Of a signal's merger."""
    glitches: Sequence[GlitchFit]
    ln_scores: Floats | None
    """The templates' scores in the residual, if they are known."""
    effort: Effort
    ln_normalisation: float
    rng: np.random.Generator
    estimates: dict[Hypothesis, Estimate] = field(default_factory=dict)
    common_cause: Estimate | None = None

    @cached_property
    def data(self) -> View:
        return self.residual.plus(total(self.glitches, self.residual))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The times of the glitches."""
        times = [each.time + lag for each in self.glitches for lag in (-BIN, BIN)]
        return min(self.window.start, *times, np.inf), max(self.window.end, *times, 0)

    @cached_property
    def alone(self) -> Explanation:
        """A signal without a glitch, once it has been scored."""
        plain = self.estimates[SIGNAL]
        return Explanation(SIGNAL, plain, self._mean(plain) if plain.ln_b_population > 0 else {})

    def ln_glitch(self, detector: str) -> float:
        """The ln B of the best glitch that has been scored in a detector."""
        own = (e for h, e in self.estimates.items() if not h.signal and h.detector == detector)
        return max((each.ln_whole for each in own), default=-np.inf)

    @property
    def ln_noise_odds(self) -> float:
        return sum(max(self.ln_glitch(name) + LN_GLITCH_RATE, 0) for name in self.data.white)

    def explain(self) -> Explanation:
        """Score every hypothesis, and return the best explanation that has a signal."""
        by_detector: dict[str, list[GlitchFit]] = {}
        for name, own in _by_detector(self.glitches).items():
            # A binary-shaped fit only cleared the data. The other families must do without it.
            if any(each.family == BINARY.key for each in own):
                own = self._fit_glitches(self.data, name) if own[1:] else []
            self.score_bursts(name, own)
            by_detector |= {name: own} if own else {}
        fits = [each for own in by_detector.values() for each in own]
        searched = self.score_signal()
        self.score_binary_glitches(searched)
        alone, plain = self.alone, searched.estimate
        if not self.glitches:
            return alone
        found = [self._from_glitches(fits)] if fits else []
        # A binary-shaped fit beside other glitches may be a signal, which a tile has just taken.
        others = [each for each in self.glitches if each.family != BINARY.key]
        if others and others != list(self.glitches):
            found.append(self._from_glitches(others, every_template=True))
        # A signal that was fitted as glitches is still whole in a detector that was left alone.
        if len(by_detector) > 1 and alone.ln_odds < self.ln_noise_odds:
            found.append(self._from_glitches(max(by_detector.values(), key=lambda own: own[0].snr)))
        powers = sorted(self._power(name, each) for name, each in alone.signal.items())
        lone = max((own[0].ln_b for own in by_detector.values()), default=0) - _COMPETITIVE
        if alone.signal and (plain.ln_b > lone or max([0, *powers[:-1]]) > _SECOND_DETECTOR**2):
            found.append(self._from_signal(alone.signal, searched.ln_scores))
        overlaps = [each for each in found if each]
        for each in overlaps:
            self._record(each)
        return max([alone, *overlaps], key=lambda each: each.ln_odds)

    def adopt(self, before: Explanation, estimate: Estimate, signal: Spectra) -> list[Explanation]:
        """Give the signal a better waveform than `before`. Returns it alone, and with any glitches.

        A binary-shaped glitch must stay able to imitate the signal. So its ln B is at least the
        signal's, less ln L in the other detectors, plus the Occam penalty that those detectors add.
        """
        for name in signal:
            glitch = self.estimates[key := Hypothesis.of(BINARY.key, name)]
            old = before.estimate.ln_b - self._ln_likelihood_outside(name, before.signal)
            new = estimate.ln_b - self._ln_likelihood_outside(name, signal)
            ln_b = new + min(glitch.ln_b - old, MOST_NETWORK_OCCAM_PENALTY)
            self.estimates[key] = glitch.times(max(ln_b - glitch.ln_b, 0))
        self.estimates[SIGNAL] = estimate
        alone, left = Explanation(SIGNAL, estimate, signal), self.data.minus(signal)
        fits = [each for name in left.white for each in self._fit_glitches(left, name)]
        if not fits:
            return [alone]
        by_detector = _by_detector(fits).values()
        ln_glitches = sum(self._lead(left, own).ln_b + ln_companions(own) for own in by_detector)
        self._record(overlap := Explanation.of(estimate, ln_glitches, signal, fits))
        return [alone, overlap]

    def _power(self, detector: str, white: Complexes) -> float:
        """The ρ² that a waveform takes out of a detector's data. It is twice ln L."""
        return float(np.vdot(white, 2 * self.data.white[detector] - white).real)

    def _ln_likelihood_outside(self, detector: str, signal: Spectra) -> float:
        """Of a signal's waveform, in all the other detectors."""
        return sum(self._power(name, each) for name, each in signal.items() if name != detector) / 2

    def _record(self, overlap: Explanation) -> None:
        """Keep the best evidence of each overlap, and of the glitches that compete with it."""
        known = self.estimates.get(overlap.hypothesis)
        if not known or overlap.estimate.ln_b > known.ln_b:
            self.estimates[overlap.hypothesis] = overlap.estimate
        # A glitch that only a signal's fit has brought out must compete without the signal too.
        for name in sorted(
            {e.detector for e in overlap.glitches} - {e.detector for e in self.glitches}
        ):
            self.score_bursts(name, self._fit_glitches(self.data, name))
        for lead, ln_b in overlap.mimics.items():
            glitch = self.estimates[lead]
            self.estimates[lead] = replace(glitch, ln_mimic=max(glitch.ln_mimic, ln_b))

    def _fit_glitches(self, view: View, detector: str) -> list[GlitchFit]:
        return fit_glitches(self.banks, view, detector, self.span)

    def _bank(self, fit: GlitchFit) -> GlitchBank:
        return next(each for each in self.banks.bursts if each.family.key == fit.family)

    def _lead(self, view: View, own: Sequence[GlitchFit]) -> Estimate:
        """The evidence of the first of one detector's fits."""
        return self._burst(self._bank(own[0]), view, own[0].detector)

    def _burst(self, bank: GlitchBank, view: View, detector: str, hopeless: float = 0) -> Estimate:
        counts = _BURST_DRAWS, min(self.effort.samples, _WAVEFORMS)
        return bank.evidence(
            view, detector, Window("", *self.span), counts, self.rng, hopeless=hopeless
        )

    def score_bursts(self, detector: str, own: Sequence[GlitchFit]) -> None:
        """Each family that is no binary, in a detector whose data hold the fits `own`."""
        hopeless = _HOPELESS * own[0].snr ** 2 - 2 * _COMPETITIVE if own else 0
        for bank in self.banks.bursts:
            key, leads = (
                Hypothesis.of(bank.family.key, detector),
                own and own[0].family == bank.family.key,
            )
            found = self._burst(bank, self.data, detector, 0 if leads else hopeless)
            if leads and own[1:]:
                ln_compound = found.ln_b + ln_companions(own)
                found = replace(found, ln_compound=ln_compound, companions=len(own) - 1)
            known = self.estimates.get(key)
            self.estimates[key] = replace(found, ln_mimic=known.ln_mimic) if known else found

    def score_signal(self) -> _SignalEvidence:
        signals = self.banks.signals
        likelihood, ln_scores = binary_likelihood(signals, self.data, self.window), self.ln_scores
        if any(each.tile or each.family == BINARY.key for each in self.glitches):
            # Such a fit can take the whole of any template, so the residual's scores are no guide.
            ln_scores = self.ln_scores = template_scores(signals, likelihood, None, self.rng)
        elif ln_scores is None or self.glitches or signals.needs_fine_scores(ln_scores):
            ln_scores = template_scores(signals, likelihood, ln_scores, self.rng)
        effort = self.effort
        if self.glitches and ln_scores.max() < self.ln_noise_odds - 3 * _COMPETITIVE:
            effort = replace(effort, error=np.inf)
        found = self._search(self.data, likelihood, ln_scores, effort)
        self.estimates[SIGNAL] = found.estimate
        return found

    def score_binary_glitches(self, found: _SignalEvidence) -> None:
        samples = self.effort.samples
        count = samples if found.estimate.ln_b_population > 0 else max(samples // 8, 4)
        for name in self.data.white:
            competitor = self.ln_glitch(name) - _COMPETITIVE
            estimate = self._alone(found, name, count, competitor)
            self.estimates[Hypothesis.of(BINARY.key, name)] = estimate

    def _search(
        self, view: View, likelihood: MarginalLikelihood, ln_scores: Floats, effort: Effort
    ) -> _SignalEvidence:
        arguments = likelihood, ln_scores, effort, self.ln_normalisation, self.rng
        estimate, members = binary_evidence(self.banks.signals, *arguments)
        return _SignalEvidence(view, likelihood, ln_scores, effort, estimate, members)

    def _alone(
        self, found: _SignalEvidence, name: str, count: int, competitor: float = 0.0
    ) -> Estimate:
        """A binary-shaped glitch in one detector of a search's data.

        The search's own draws serve, unless they leave it rough and it beats the `competitor`.
        """
        signals, glitches = self.banks.signals, self.banks.glitches
        if glitches is signals:
            effort = replace(found.effort, samples=count, angles=False)
            estimate = in_one_detector(
                signals, found.likelihood, found.members, name, effort, self.rng
            )
            matters = estimate.ln_b_population > max(competitor, _WORTH_REFITTING)
            if estimate.error <= found.effort.error or not matters:
                return estimate
        alone = binary_likelihood(glitches, found.view.only(name), self.window)
        ln_scores = found.ln_scores
        if glitches is not signals:
            ln_scores = template_scores(glitches, alone, None, self.rng)
        return binary_evidence(
            glitches, alone, ln_scores, found.effort, self.ln_normalisation, self.rng
        )[0]

    def _signal(self, view: View, ln_scores: Floats | None) -> _SignalEvidence:
        likelihood = binary_likelihood(self.banks.signals, view, self.window)
        if ln_scores is None:
            ln_scores = template_scores(self.banks.signals, likelihood, self.ln_scores, self.rng)
        # Beside a glitch, so loud a signal is mostly the glitch's own shape, and is slow to sample.
        rough = ln_scores.max() > _LOUDEST_BESIDE_GLITCH**2 / 2
        effort = replace(self.effort, error=np.inf) if rough else self.effort
        return self._search(view, likelihood, ln_scores, effort)

    def _waveforms(self, estimate: Estimate) -> dict[str, Complexes]:
        samples = {name: each[:_WAVEFORMS] for name, each in estimate.samples.items()}
        return binary_waveforms(self.banks.signals.space, self.data, samples)

    def _mean(self, estimate: Estimate) -> dict[str, Complexes]:
        return {name: each.mean(axis=0) for name, each in self._waveforms(estimate).items()}

    def _from_glitches(
        self, glitches: Sequence[GlitchFit], *, every_template: bool = False
    ) -> Explanation | None:
        """Look for a signal in the data less some of the glitch fits."""
        whole = set(glitches) == set(self.glitches) and not any(each.tile for each in glitches)
        view = self.data.minus(total(glitches, self.data))
        ln_scores = self.ln_scores if whole else None
        if every_template:
            likelihood = binary_likelihood(self.banks.signals, view, self.window)
            ln_scores = template_scores(self.banks.signals, likelihood, None, self.rng)
        found = self._signal(view, ln_scores)
        if (estimate := found.estimate).ln_b_population > _WORTH_REFITTING:
            return self._from_signal(self._mean(estimate), found.ln_scores)
        # So faint a signal leaves the glitches as they were fitted without it.
        ln_glitches = 0.0
        for name, own in _by_detector(glitches).items():
            lead = self.estimates[Hypothesis.of(own[0].family, name)]
            ln_glitches += lead.ln_b + ln_companions(own)
        return Explanation.of(estimate, ln_glitches, {}, glitches)

    def _from_signal(self, signal: Spectra, ln_scores: Floats) -> Explanation | None:
        """Fit glitches and a signal in turn. None if the signal leaves no glitch."""
        for _ in range(_MOST_ITERATIONS):
            view, before = self.data.minus(signal), signal
            glitches = [each for name in view.white for each in self._fit_glitches(view, name)]
            if not glitches:
                return None
            fitted = total(glitches, self.data)
            found = self._signal(self.data.minus(fitted), ln_scores)
            waveforms = self._waveforms(estimate := found.estimate)
            signal = {name: each.mean(axis=0) for name, each in waveforms.items()}
            if sum(np.linalg.norm(signal[name] - before[name]) ** 2 for name in fitted) < _SETTLED:
                break
        ln_glitches, drawn, mimics = 0.0, {}, {}
        for name, own in _by_detector(glitches).items():
            lead = self._lead(view, own)
            ln_glitches += (ln_own := lead.ln_b + ln_companions(own))
            ln_binary = self._alone(found, name, 4).ln_b_population + LN_MIMIC_RATE
            ln_overlap = np.vdot(before[name], fitted[name]).real
            mimics[Hypothesis.of(own[0].family, name)] = ln_own + ln_binary + ln_overlap
            drawn[name] = self._bank(own[0]).waveforms(view, name, lead, self.rng)
            drawn[name] = drawn[name] + (fitted[name] - drawn[name].mean(axis=0))
        for name in (each for each in view.white if each not in fitted):
            # The glitches elsewhere may have kept the plain search from this detector's peak.
            competitor = Hypothesis.of(BINARY.key, name)
            if estimate.ln_b_population > self.estimates[competitor].ln_b_population:
                again = self._alone(found, name, self.effort.samples)
                if again.ln_b > self.estimates[competitor].ln_b + 1:
                    self.estimates[competitor] = again
        ln_glitches += ln_coupling(before, waveforms, fitted, drawn)
        return replace(Explanation.of(estimate, ln_glitches, signal, glitches), mimics=mimics)

    def for_window(self, width: float) -> dict[str, Estimate]:
        """The estimates by name, as they are stored for windows of this width in seconds."""
        found = {}
        for hypothesis, estimate in self.estimates.items():
            if hypothesis.signal:
                signal = estimate.for_window(width, _SIGNAL_COLUMNS)
                found[hypothesis.name] = signal.times(-len(hypothesis.glitches) * np.log(width))
                continue
            binary = hypothesis.family == BINARY.key
            columns = _BINARY_COLUMNS if binary else estimate.samples.keys() - {"geocent_time"}
            found[hypothesis.name] = estimate.for_window(width, columns)
        if self.common_cause:
            found[COMMON_CAUSE] = self.common_cause.for_window(width)
        return found


def ln_coupling(signal: Spectra, signals: Spectra, glitch: Spectra, glitches: Spectra) -> float:
    """The last two factors of the formula above, from ŝ, draws of s, ĝ, and draws of g (rows)."""
    ln_factors = np.array(sum(np.vdot(signal[name], each).real for name, each in glitch.items()))
    for name, each in glitches.items():
        products = -((signals[name] - signal[name]).conj() @ (each - glitch[name]).T).real
        top = products.max(axis=1)
        ln_factors = ln_factors + top + np.log(np.mean(np.exp(products - top[:, None]), axis=1))
    return ln_sum(ln_factors) - float(np.log(len(ln_factors)))


def _by_detector(glitches: Sequence[GlitchFit]) -> Mapping[str, list[GlitchFit]]:
    found: dict[str, list[GlitchFit]] = {}
    for each in glitches:
        found.setdefault(each.detector, []).append(each)
    return dict(sorted(found.items(), key=lambda item: DETECTORS.index(item[0])))
