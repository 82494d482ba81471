"""Importance sampling through a placed bank, which no peak of the prior can escape.

The templates' scores decide how often each cell is drawn from. The estimate comes from the cells'
members, which are draws from the prior, so a template's mismatch costs variance and adds no bias.
A peak that is too narrow for the members is climbed from them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.tuned.placement import MISMATCH
from gwodds.evidences.tuned.prior_tables import PlacedBank
from gwodds.evidences.tuned.samplers.bank import BANK_DIRECTIONS
from gwodds.evidences.tuned.samplers.exploration import Explorer
from gwodds.evidences.tuned.samplers.importance import climb, tolerance
from gwodds.evidences.tuned.samplers.integral import AlignedIntegral, Integrand
from gwodds.evidences.tuned.template_batch import Scores, TemplateBatch
from gwodds.evidences.tuned.templates import Templates, TemplateSpace
from gwodds.sampling.tempering import DrawPool
from gwodds.sampling.weights import ln_sum, normalised, relative_error

TEMPERATURE = 1.2
"""Draws follow the scores divided by this, since a cell's members may beat its template."""
_BLIND_SHARE = 0.12
"""Of the draws, which ignore the scores. It bounds the weights of members that beat them."""
_FIRST_DRAWS, _MOST_DRAWS = 512, 6000
_KEPT_WAVEFORMS = 2**14
"""Of 4 kB each."""
_TRUSTED_ERROR = 0.3
"""Beyond it a few draws carry the sum, and its error says nothing of the peak's true width."""


class Cells:
    """A placed bank's templates, and the prior of its members.

    `ln_emphasis`, for each member, is the logarithm of a factor by which draws favour it.
    """

    def __init__(
        self, space: TemplateSpace, bank: PlacedBank, ln_emphasis: Floats | None = None
    ) -> None:
        self.bank, self.templates, self._space = bank, space.templates(bank.points), space
        self.ln_prior = space.ln_prior(bank.pool)
        self.emphasise(np.zeros(len(bank.pool)) if ln_emphasis is None else ln_emphasis)

    def emphasise(self, ln_emphasis: Floats) -> None:
        self.ln_emphasis = ln_emphasis
        self._shares = normalised(self.ln_prior + ln_emphasis)
        self._running = np.append(0, np.cumsum(self._shares))
        self.masses: Floats = np.add.reduceat(self._shares, self.bank.edges[:-1])
        """Each cell's share of the emphasised prior."""
        self._waveforms: dict[int, Floats] = {}
        self._least_kept = np.sort(self._shares)[-min(_KEPT_WAVEFORMS, len(self._shares))]

    def members(self, rows: Integers) -> Templates:
        """The waveforms of some members. Those that are drawn most often are made only once."""
        parameters = self._space.parameters(self.bank.pool[rows])
        shapes = np.empty((len(rows), 2, len(self._space.nodes.frequencies)))
        new = []
        for index, row in enumerate(rows.tolist()):
            if row in self._waveforms:
                shapes[index] = self._waveforms[row]
            else:
                new.append(index)
        if new:
            made = self._space.templates_at(parameters[new])
            shapes[new, 0], shapes[new, 1] = made.amplitude, made.cycles
        for index in new:
            if self._shares[rows[index]] > self._least_kept:
                self._waveforms[int(rows[index])] = shapes[index].copy()
        return Templates(parameters, *np.ascontiguousarray(shapes.swapaxes(0, 1)))

    def chances(self, ln_likelihood: Floats, temperature: float = TEMPERATURE) -> Floats:
        """Of each cell, given its template's score. A member's may differ by the mismatch."""
        best = max(float(ln_likelihood.max()), 0.0)
        guided = self.masses * np.exp((ln_likelihood - best) / (temperature + best * MISMATCH / 5))
        return (1 - _BLIND_SHARE) * guided / (guided.sum() + 1e-300) + _BLIND_SHARE * self.masses

    def draw(
        self, chances: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Floats]:
        """Members by systematic sampling, how often each, and their density in the unit cube."""
        running = np.append(0, np.cumsum(chances))
        targets = (np.arange(count) + rng.random()) / count * running[-1]
        positions = np.interp(targets, running, self._running[self.bank.edges])
        rows = np.minimum(np.searchsorted(self._running, positions, "right"), len(self._shares)) - 1
        rows, repeats = np.unique(rows, return_counts=True)
        cells = self.bank.cells[rows]
        density = chances[cells] / running[-1] * self._shares[rows] / self.masses[cells]
        return rows, repeats, density * len(self._shares)


@dataclass(frozen=True, eq=False)
class CellDraws:
    """Draws from the cells, with their scores."""

    count: int
    rows: Integers
    repeats: Integers
    density: Floats
    batch: TemplateBatch
    scores: Scores

    def joined(self, more: "CellDraws") -> "CellDraws":
        return CellDraws(
            self.count + more.count,
            np.append(self.rows, more.rows),
            np.append(self.repeats, more.repeats),
            np.append(self.density, more.density),
            TemplateBatch.join([self.batch, more.batch]),
            Scores.join([self.scores, more.scores]),
        )

    def ln_weights(self, cells: Cells, ln_likelihood: Floats | None = None) -> Floats:
        """They add up to B."""
        scores = self.scores.ln_likelihood if ln_likelihood is None else ln_likelihood
        return scores + cells.ln_prior[self.rows] + np.log(self.repeats / self.density / self.count)

    def error(self, ln_weights: Floats) -> float:
        """A member that was drawn again and again counts once, so the pool's own error shows."""
        _, member = np.unique(self.rows, return_inverse=True)
        merged = np.bincount(member, normalised(ln_weights))
        return relative_error(np.log(merged + 1e-300), self.count)

    def integral(self, cells: Cells) -> AlignedIntegral:
        ln_weights = self.ln_weights(cells)
        error = self.error(ln_weights)
        return AlignedIntegral(ln_sum(ln_weights), error, self.batch, ln_weights, self.count)

    def explorer(self, likelihood: Integrand, cells: Cells, rng: np.random.Generator) -> Explorer:
        coverage = self.count * self.density / self.repeats
        pool = DrawPool(cells.bank.pool[self.rows], coverage, len(cells.bank))
        return Explorer(likelihood, pool, cells.ln_prior[self.rows], self.scores, rng)


def draw_members(
    likelihood: Integrand, cells: Cells, chances: Floats, count: int, rng: np.random.Generator
) -> CellDraws:
    rows, repeats, density = cells.draw(chances, count, rng)
    batch = TemplateBatch.random(cells.members(rows), 2 * BANK_DIRECTIONS, None, rng)
    batch = likelihood.filtered(batch) if count <= _FIRST_DRAWS else batch
    return CellDraws(count, rows, repeats, density, batch, likelihood.score(batch))


def settle(
    likelihood: Integrand,
    cells: Cells,
    chances: Floats,
    counts: tuple[int, int],
    shortfall: Callable[[CellDraws], float],
    rng: np.random.Generator,
) -> tuple[CellDraws, bool]:
    """Draw from `counts[0]` up to `counts[1]` members; say whether they were enough.

    `shortfall` is the error over the error that is allowed.
    """
    members = draw_members(likelihood, cells, chances, counts[0], rng)
    while (ratio := shortfall(members)) > 1:
        wanted = int(members.count * max(1.2 * ratio**2, 1.5))
        if wanted > counts[1]:
            return members, False
        more = draw_members(likelihood, cells, chances, wanted - members.count, rng)
        members = members.joined(more)
    return members, True


cells_of = lru_cache(maxsize=4)(Cells)


def survey(likelihood: Integrand, templates: Templates, rng: np.random.Generator) -> Floats:
    """Each template's ln L."""
    batch = TemplateBatch.random(templates, BANK_DIRECTIONS // 2, None, rng)
    return likelihood.score(batch).ln_likelihood


def placed_sample(
    likelihood: Integrand, bank: PlacedBank, target: float, seed: int
) -> AlignedIntegral:
    """The integral over the only window. Its error shows if the target was out of reach."""
    rng, cells = np.random.default_rng([seed, 3]), cells_of(likelihood.space, bank)

    def shortfall(members: CellDraws) -> float:
        found = members.integral(cells)
        ln_incoherent = ln_sum(members.ln_weights(cells, members.scores.ln_incoherent))
        allowed = min(tolerance(target, found.ln_value, ln_incoherent), _TRUSTED_ERROR / 2)
        return found.error / allowed

    chances = cells.chances(survey(likelihood, cells.templates, rng))
    counts = _FIRST_DRAWS, max(_MOST_DRAWS, int(4 / target**2))
    members, enough = settle(likelihood, cells, chances, counts, shortfall, rng)
    found = members.integral(cells)
    if not enough:
        found = climb(members.explorer(likelihood, cells, rng), target)
    return replace(found, calls=found.calls + len(bank))
