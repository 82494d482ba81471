"""The two integrals of Eq. 15, as weighted sums over draws of the hyperparameters:

    O = E[ξ B_S] / E[(1 − ξ) Π_k (…)]

with means over the hyper-posterior of the other windows. If the draws were fitted to the window
itself too, dividing their weights by its likelihood leaves it out again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gwodds.arrays import Floats
from gwodds.model.hypotheses import SIGNAL
from gwodds.population.diagnostics import Diagnostics
from gwodds.population.hierarchy import Model
from gwodds.population.hyper_likelihood import Likelihood, Terms, ln_likelihood
from gwodds.population.hyper_sampler import Draws, adapt, weigh
from gwodds.population.normal_mixture import Proposal, fit_proposal
from gwodds.population.recycling import relative_variance
from gwodds.population.windows import Windows


@dataclass(frozen=True, eq=False)
class Integrals:
    """Eq. 15 for a block of windows (rows)."""

    draws: Draws
    likelihood: Likelihood
    terms: Terms
    ln_odds: Floats
    signal: Floats
    """Each draw's part of the numerator. A row sums to 1."""
    noise: Floats
    """Each draw's part of the denominator."""

    @property
    def hyper_posterior_error(self) -> Floats:
        """The error of independent draws. Sobol points do somewhat better."""
        return np.linalg.norm(self.signal - self.noise, axis=1)

    def influences(self) -> dict[str, Floats]:
        """|∂ ln O / ∂ ln B| of each hypothesis, divided among the draws."""
        glitches = {name: self.noise * share for name, share in self.terms.glitch_shares().items()}
        return {SIGNAL.name: self.signal} | glitches

    def efficiencies(self) -> dict[str, Floats]:
        """The effective share of the samples of each recycled hypothesis, at each draw."""
        return {
            name: weights.efficiency(self.terms.samples[name], self.terms.ratios[name])
            for name, weights in self.likelihood.weights.items()
        }

    def inherited_errors(self, windows: Windows, diagnostics: Diagnostics) -> tuple[Floats, Floats]:
        """The errors from evidences and from recycling: the window's own and the context's."""
        leverage = (self.signal - self.noise) @ self.draws.points
        evidences = np.sum(leverage @ diagnostics.evidence_gradient_covariance * leverage, axis=1)
        recycling = np.sum(leverage @ diagnostics.recycling_gradient_covariance * leverage, axis=1)
        influences = self.influences()
        for name, influence in influences.items():
            evidences += (influence.sum(axis=1) * windows.ln_b_error[name][self.terms.rows]) ** 2
        for name, efficiency in self.efficiencies().items():
            # The same samples serve every draw, so their errors add in full.
            error = np.sqrt(relative_variance(efficiency, self.terms.samples[name]))
            recycling += np.sum(influences[name] * error, axis=1) ** 2
        return np.sqrt(evidences), np.sqrt(recycling)


def integrate(
    likelihood: Likelihood, draws: Draws, windows: Windows, *, fitted: bool = False
) -> Iterator[Integrals]:
    """The integrals of `windows`, which `draws` were or were not `fitted` to."""
    weights = draws.weights
    for terms in likelihood.blocks(windows):
        others = weights / terms.total if fitted else weights
        signal, noise = others * terms.signal, others * terms.noise
        numerator, denominator = signal.sum(axis=1), noise.sum(axis=1)
        ln_odds = (
            terms.ln_signal_scale - terms.ln_noise_scale + np.log(numerator) - np.log(denominator)
        )
        yield Integrals(
            draws,
            likelihood,
            terms,
            ln_odds,
            signal / numerator[:, None],
            noise / denominator[:, None],
        )


def integrate_afresh(
    model: Model,
    others: Windows,
    window: Windows,
    near: Draws | None,
    count: int,
    rng: np.random.Generator,
) -> Integrals:
    """The integrals of one `window` given `others`, from draws that are aimed at both integrands.

    This is for an integrand that lies in the tail of the draws at hand, which are `near`.
    """
    context = partial(ln_likelihood, model, others)

    def integrand(term: str, points: Floats) -> Floats:
        terms = next(Likelihood(model, points).blocks(window))
        return context(points) + np.log(getattr(terms, term)[0])

    if near is None:
        start = Proposal.prior(model.dimension)
    else:
        start = fit_proposal(near.points, near.ln_weights, rng)
    aimed = [adapt(partial(integrand, term), start, rng) for term in ("signal", "noise")]
    draws = weigh(context, Proposal.blend(aimed, [0.5, 0.5]), count, rng)
    return next(integrate(Likelihood(model, draws.points), draws, window))
