"""False-alarm rates from the fitted model, without time slides.

If the odds are right, noise events at ln odds x are e⁻ˣ times as dense as signals. So the rate of
noise events above x* is the rate of signals times their mean of e⁻ˣ, counting only those above x*.

That needs the distribution of the signals' ln odds, which is so broad that a simple model of it
serves. An error of 1 in every signal's x moves the rate by under a tenth. Here a signal competes
with Gaussian noise, and with a binary-shaped glitch in the detector that sees it best.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi2, ncx2, qmc

from gwodds.arrays import Floats
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.model.mergers import LEAST_SNR, YEAR
from gwodds.model.source_classes import LIGHT_CLASSES
from gwodds.odds.odds_file import FalseAlarmRates
from gwodds.population.assumptions import FOUND_INSPIRAL_SNR
from gwodds.population.fit.hyper_likelihood import Likelihood
from gwodds.population.fit.hyper_posterior import HyperPosterior
from gwodds.population.glitches.histogram import ln_snr_density
from gwodds.population.glitches.unconfirmed import is_unconfirmed
from gwodds.population.mergers.sensitivity import squared_responses
from gwodds.population.realistic.exposure import QUOTED_SNR
from gwodds.population.realistic.learning import RealisticContext
from gwodds.search.constants import LN_LIGHT_GLITCH_SHARE

_LN_ODDS = np.arange(-25, 30.1, 0.25)
_TRIALS = 1e4
"""The independent chances a second that Gaussian noise has to imitate a merger: a hundred
effective templates, at a hundred times each. Ten times as many would lower the rates by a sixth."""
_LIGHT_TRIALS = 3e6
"""The same for a class of light binaries, whose weights spread over ten thousand templates."""
_DELAYS = 3
"""The independent arrival times that one detector's merger allows in the others."""
_LOG2_SIGNALS, _MASS_BINS = 16, 12


class _Signals(NamedTuple):
    """A weighted sample of one network's signals."""

    per_second: Floats
    over_gaussian: Floats
    over_glitch: Floats
    """The ln odds against each of the two competitors alone."""


def false_alarm_rates(
    context: RealisticContext, posterior: HyperPosterior, slid: Floats | None = None
) -> FalseAlarmRates:
    """Averaged over the scan's live time, in all its networks.

    Given the seconds of each chunk that were `slid`, they are the rates that those slides should
    show. Slides cannot show binary-shaped glitches that are too rare to be in the data, and they
    leave out the light binaries.
    """
    spans, window = context.exposure.spans, context.fixed_model.config.segments.window
    seconds = spans.live_seconds if slid is None else slid
    fractions = Likelihood(context.model, posterior.draws.points).fractions
    per_volume = posterior.draws.weights @ fractions[SIGNAL.name] / window / context.exposure.volume
    light_rates = _light_rates(context, posterior) if slid is None else []
    # A context of gwodds 0.2 has no ranges, and its detectors are taken to be alike.
    ranges = spans.ranges if spans.ranges.any() else spans.observing.astype(float)
    networks = np.unique(spans.observing + 2 * is_unconfirmed(ranges), axis=0, return_inverse=True)[
        1
    ]
    above = np.zeros(len(_LN_ODDS))
    for network in np.unique(networks.ravel()[seconds > 0]):
        shares = seconds * (networks.ravel() == network)
        volumes = np.average([spans.volume, spans.quoted_volume], axis=1, weights=shares)
        index = np.log(volumes[0] / max(volumes[1], 1e-3 * volumes[0])) / np.log(
            QUOTED_SNR / LEAST_SNR
        )
        typical = np.average(ranges, axis=0, weights=shares)
        parts = [_simulated(context, typical, per_volume * volumes[0], max(index, 1))]
        share = volumes[0] / context.exposure.volume
        parts += [_simulated(context, typical, share * e, 3, is_light=True) for e in light_rates]
        signals = _Signals(*map(np.concatenate, zip(*parts, strict=True)))
        ln_odds = -np.logaddexp(-signals.over_gaussian, -signals.over_glitch)
        noise = signals.per_second * np.exp(-(ln_odds if slid is None else signals.over_gaussian))
        # Not np.histogram: its running sum would round away the loud signals' tiny weights.
        bins = np.searchsorted(_LN_ODDS, ln_odds, side="right")
        counts = np.bincount(bins, noise, len(_LN_ODDS) + 1)[1:]
        above += shares.sum() / seconds.sum() * np.cumsum(counts[::-1])[::-1]
    # The least term keeps the rates falling where no simulated signal lies.
    least = 1e-6 * per_volume * context.exposure.volume * np.exp(-_LN_ODDS)
    return FalseAlarmRates(_LN_ODDS, np.log(YEAR / (1 / (above + least) + window)))


def _light_rates(context: RealisticContext, posterior: HyperPosterior) -> list[float]:
    """Of each class with a neutron star: its signals a second, at the scan's mean sensitivity."""
    values, window = (
        context.model.values(posterior.draws.points),
        context.fixed_model.config.segments.window,
    )
    above_least = (FOUND_INSPIRAL_SNR / LEAST_SNR) ** 3 / window
    return [
        float(posterior.draws.weights @ each.fraction(values)) * each.found_share * above_least
        for each in context.model.classes.values()
        if each.found_share
    ]


@cache
def _unit_draws() -> Floats:
    return qmc.Sobol(5, rng=0).random_base2(_LOG2_SIGNALS).T


def _simulated(
    context: RealisticContext, ranges: Floats, rate: float, index: float, *, is_light: bool = False
) -> _Signals:
    """Signals come at `rate`, and the number above an SNR falls as the power `index` of it."""
    config, unit = context.fixed_model.config, _unit_draws()
    responses = np.array([squared_responses(name).ravel() for name in config.detectors])
    squares = ranges[:, None] ** 2 * responses[:, (unit[0] * responses.shape[1]).astype(int)]
    # The SNRs are drawn with an index of 1, which gives enough loud signals.
    snr, loudest = LEAST_SNR / (1 - unit[1]), squares.argmax(axis=0)
    weights = squares.sum(axis=0) ** (index / 2) * snr ** (1 - index)
    share = squares.max(axis=0) / squares.sum(axis=0)
    own, others = (
        _observed(snr * np.sqrt(each), own_unit, seed)
        for seed, (each, own_unit) in enumerate([(share, unit[2]), (1 - share, unit[3])])
    )
    alone = bool(is_unconfirmed(ranges).any())
    power = own + (snr**2 * (1 - share) if alone else others)
    over_gaussian = np.log(rate) + _ln_ratio_to_noise(power, 2 if alone else 4, index)
    over_gaussian -= is_light * np.log(_LIGHT_TRIALS / _TRIALS)

    names = (Hypothesis.of(BINARY.key, name).name for name in config.detectors)
    fractions = [context.mean_fraction(k) if v else 1 for k, v in zip(names, ranges, strict=True)]
    ln_signals = np.log(rate * index) - index * np.log(
        np.maximum(np.sqrt(own), LEAST_SNR) / LEAST_SNR
    )
    ln_glitches = np.log(np.array(fractions)[loudest] / config.segments.window)
    ln_glitches += ln_snr_density(np.maximum(np.sqrt(own), LEAST_SNR))
    # The other detectors add a Gaussian amplitude of this variance, at one of a few delays.
    variance = own / 2 * (np.sum(ranges**2) / ranges[loudest] ** 2 - 1)
    ln_seen = others * variance / (1 + variance) / 2 - np.log1p(variance)
    ln_coherence = np.logaddexp(ln_seen, np.log(_DELAYS - 1) - np.log1p(variance) / 2) - np.log(
        _DELAYS
    )
    # Within a class, the mergers' density over the glitches' varies by about a factor of e.
    ln_shapes = np.log(len(LIGHT_CLASSES)) - LN_LIGHT_GLITCH_SHARE + ndtri(unit[4])
    ln_masses = ln_shapes if is_light else _ln_mass_ratios(context, unit[4])
    over_glitch = ln_signals - ln_glitches + ln_masses + ln_coherence
    return _Signals(rate * weights / weights.sum(), over_gaussian, over_glitch)


def _observed(snr: Floats, unit: Floats, seed: int) -> Floats:
    """The ρ² that a matched filter finds for these optimal SNRs."""
    return (snr + ndtri(unit)) ** 2 + np.random.default_rng(seed).normal(size=len(snr)) ** 2


def _ln_ratio_to_noise(power: Floats, freedom: int, index: float) -> Floats:
    """ln of the density of one signal's ρ², over that of a second's noise triggers."""
    powers, snrs = np.linspace(1, 225, 113), np.arange(LEAST_SNR + 0.1, 20, 0.2)
    masses = index * (snrs / LEAST_SNR) ** -index / snrs * 0.2
    signals = ncx2.pdf(powers[:, None], freedom, snrs**2) @ masses
    ln_ratios = np.log(signals / _TRIALS) - chi2.logpdf(powers, freedom)
    return np.interp(power, powers, ln_ratios)


def _ln_mass_ratios(context: RealisticContext, unit: Floats) -> Floats:
    """At the chirp masses of visible mergers: their density over that of binary-shaped glitches."""
    sensitivity, noise = context.fixed_model.sensitivity, context.exposure.noise
    reach = sensitivity.reach(noise.frequencies, noise.psd)
    prior = sensitivity.binaries["chirp_mass"]
    edges = np.quantile(prior, np.arange(1, _MASS_BINS) / _MASS_BINS)
    seen = np.searchsorted(edges, sensitivity.seen(reach, QUOTED_SNR, 1024)["chirp_mass"])
    mergers, glitches = (
        np.bincount(each, minlength=_MASS_BINS) / len(each)
        for each in (seen, edges.searchsorted(prior))
    )
    drawn = seen[(unit * len(seen)).astype(int)]
    return np.log(mergers[drawn] / glitches[drawn])
