"""The evidence of a binary in one window, from draws that the bank's triggers guide."""

from dataclasses import dataclass, replace

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.estimate import LN_WEIGHT, Estimate
from gwodds.evidences.tuned.draws import draw_samples
from gwodds.evidences.tuned.kernels.times import Series
from gwodds.evidences.tuned.marginal import MarginalLikelihood, view_likelihood
from gwodds.evidences.tuned.samplers.cells import TEMPERATURE, CellDraws, settle, survey
from gwodds.evidences.tuned.samplers.importance import climb
from gwodds.evidences.tuned.template_batch import TemplateBatch
from gwodds.sampling.weights import ln_sum, median, resample
from gwodds.search.bank import BinaryBank
from gwodds.segments.conditioning.chunk import View
from gwodds.segments.segment import Window

_BEST = 192
"""How many of the best templates are tried again, once glitch fits are added back to the data."""
_WORTH_CLIMBING = 6.0
"""The ln B from which a peak that the cells' members do not resolve is worth the cost."""
_NOTABLE = -2.0
"""The ln B from which a window may be listed with a p_astro near 0.01. Its population's weights are
uneven, so a few samples would add more to the error of its odds than the draws do."""
_TRUSTED_DRAWS = 200
"""A peak's weights are uneven, so fewer draws often miss the largest and understate the error."""
_ALLOWED_ERRORS = (1.5, 3.5, 20, 40), (4, 1, 1, 2)
"""Values of ln B, and the error that is allowed at each, in units of the target.

Drawing more whenever the error looks large dilutes the lucky draws and keeps the unlucky ones. That
lowers the mean of B by about the square of the error, and the merger rate with it. So quiet
windows, whose sum matters more than their errors, keep their first draws. A loud window's verdict
moves little with its error."""


@dataclass(frozen=True)
class Effort:
    """How hard to work on one evidence."""

    draws: tuple[int, int]
    """The first and the most, from the bank's cells."""
    samples: int
    error: float
    angles: bool = True
    """Whether the samples need a direction and an orientation, as waveforms do."""
    notable_samples: int = 0
    """The least number of samples of a signal whose ln B is above `_NOTABLE`."""
    temperature: float = TEMPERATURE


def binary_likelihood(bank: BinaryBank, view: View, window: Window) -> MarginalLikelihood:
    return view_likelihood(view, window, bank.space, bank.amplitudes, bank.nodes_for(view))


def template_scores(
    bank: BinaryBank,
    likelihood: MarginalLikelihood,
    ln_scores: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    """As `BinaryBank.ln_scores`, for data that the bank has not filtered.

    Given the scores of the same data less some glitches, it tries only the best of those
    templates, and the short ones, of which a glitch fit can have taken the whole.
    """
    rows = np.arange(len(bank))
    if ln_scores is not None:
        rows = np.union1d(bank.short, np.argsort(ln_scores)[-_BEST:])
    found = np.full(len(bank), -np.inf)
    found[rows] = survey(likelihood, bank.cells.templates[rows], rng) - bank.ln_visible[rows]
    return found


def binary_evidence(
    bank: BinaryBank,
    likelihood: MarginalLikelihood,
    ln_scores: Floats,
    effort: Effort,
    ln_normalisation: float,
    rng: np.random.Generator,
) -> tuple[Estimate, CellDraws]:
    """The evidence in the likelihood's detectors, and the draws from the cells behind it."""
    cells = bank.cells

    def allowed(ln_value: float) -> float:
        return effort.error * float(np.interp(ln_value - ln_normalisation, *_ALLOWED_ERRORS))

    def shortfall(members: CellDraws) -> float:
        favoured = members.ln_weights(cells) + bank.ln_favour[members.rows]
        ratio = members.error(favoured) / allowed(ln_value := ln_sum(favoured))
        if ratio and ln_value > ln_normalisation + _WORTH_CLIMBING:
            return max(ratio, (min(_TRUSTED_DRAWS, effort.draws[1] / 2) / members.count) ** 0.5)
        return ratio

    chances = cells.chances(ln_scores, effort.temperature)
    members, enough = settle(likelihood, cells, chances, effort.draws, shortfall, rng)
    batch, ln_favour = members.batch, bank.ln_favour[members.rows]
    ln_weights = members.ln_weights(cells)
    error = members.error(ln_weights + ln_favour)
    if not enough and ln_sum(ln_weights + ln_favour) > ln_normalisation + _WORTH_CLIMBING:
        typical = ln_sum(ln_weights + ln_favour) - ln_sum(ln_weights)
        found = climb(members.explorer(likelihood, cells, rng), allowed(ln_sum(ln_weights)))
        batch, error = found.batch, found.error
        ln_weights = found.ln_weights + found.ln_value - ln_sum(found.ln_weights)
        ln_favour = np.full(len(ln_weights), typical)
    if ln_sum(ln_weights + ln_favour) + _ln_width(likelihood) > ln_normalisation + _NOTABLE:
        effort = replace(effort, samples=max(effort.samples, effort.notable_samples))
    estimate = _estimate(likelihood, batch, ln_weights, ln_favour, error, effort, rng)
    return replace(estimate, ln_b_population=estimate.ln_b_population - ln_normalisation), members


def in_one_detector(
    bank: BinaryBank,
    likelihood: MarginalLikelihood,
    members: CellDraws,
    detector: str,
    effort: Effort,
    rng: np.random.Generator,
) -> Estimate:
    """A binary-shaped glitch's evidence, from the draws and the filter of a network's."""
    index = likelihood.detectors.index(detector)
    alone = MarginalLikelihood(
        lambda _: likelihood.filter,
        (detector,),
        likelihood.windows,
        bank.space,
        bank.amplitudes,
    )
    batch = members.batch if members.batch.series else likelihood.filtered(members.batch)
    assert batch.series
    *arrays, interpolator = batch.series
    z, norm, bandwidth = (np.ascontiguousarray(each[:, [index]]) for each in arrays)
    batch = replace(batch, series=Series(z, norm, bandwidth, interpolator))
    ln_weights = members.ln_weights(bank.cells, alone.score(batch).ln_likelihood)
    ln_favour = -bank.ln_visible[bank.cells.bank.cells[members.rows]]
    error = members.error(ln_weights + ln_favour)
    return _estimate(alone, batch, ln_weights, ln_favour, error, effort, rng)


def _ln_width(likelihood: MarginalLikelihood) -> float:
    (window,) = likelihood.windows
    return float(np.log(window.end - window.start))


def _estimate(
    likelihood: MarginalLikelihood,
    batch: TemplateBatch,
    ln_weights: Floats,
    ln_favour: Floats,
    error: float,
    effort: Effort,
    rng: np.random.Generator,
) -> Estimate:
    """Samples that follow the favoured weights, and carry the weight that undoes the favour."""
    rows, repeats = resample(ln_weights + ln_favour, effort.samples, rng)
    undone = {LN_WEIGHT: -ln_favour[rows]}
    samples = draw_samples(likelihood, batch[rows], repeats, rng, undone, angles=effort.angles)
    ln_mean = ln_sum(samples[LN_WEIGHT]) - np.log(effort.samples)
    samples[LN_WEIGHT] -= ln_mean
    ln_favoured = ln_sum(ln_weights + ln_favour) + _ln_width(likelihood)
    snr = median(samples.pop("matched_filter_snr"))
    return Estimate(ln_favoured + ln_mean, error, snr, samples, ln_b_population=ln_favoured)
