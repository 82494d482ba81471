"""Population Monte Carlo, from a widened aligned posterior to the precessing one.

Each round raises the likelihood's power a little, fits a proposal to all the points so far, and
draws more. ln B then comes from fresh draws alone, at the power 1, so it is unbiased in B.
"""

from collections.abc import Mapping

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.precessing import reparametrisation as axes
from gwodds.evidences.precessing.extrinsic import DRAWS, CoherentScore
from gwodds.evidences.precessing.gaussian_mixtures import CubeMixture, CubeProposal, fit_in_cube
from gwodds.evidences.precessing.kernels.coherent_score import COLUMNS, SHIFTS
from gwodds.evidences.precessing.reparametrisation import DIMENSIONS, PriorCube, fit_mapping
from gwodds.evidences.precessing.screening import Screened, screen
from gwodds.evidences.tuned.samplers.importance import tolerance
from gwodds.evidences.tuned.samplers.integral import Integral
from gwodds.sampling.tempering import DrawPool, next_power
from gwodds.sampling.weights import clipped, effective_size, ln_sum, normalised, relative_error

_Source = CubeProposal | Screened

_FIRST_SNR = 9.0
"""The likelihood is first tempered to about this SNR, at which its peaks run into one another."""
_GROWTH = 1.5
"""The factor by which a round raises the ceiling on the power."""
_HIGHEST_POWER = 3.0
"""The search goes on past the posterior, since narrow peaks that hold a fraction of B only stand
out at a higher power."""
_SMOOTH, _NOTABLE_GAIN, _SMOOTH_ROUND = 0.04, 0.7, 300
"""A posterior is smooth if that share of all the points so far are effective at full power, and
if ln B exceeds the aligned one by less than this gain. Narrow peaks come from precession and higher
modes, which such data do not show. So the rounds are small and unscreened, and the power grows
twice as fast."""
_FITTED = 120
"""The effective number of points to which a proposal is fitted, at least."""
_SETTLED = 220
"""Exploration ends when the points so far amount to this many at full power."""
_CLIPPED = 8
"""The fit gives this many of the highest weights the same value, so that none can take it over."""
_PEAK_POINTS = 100
_ON_PEAKS, _ON_PEAKS_WHILE_CLIMBING = 0.15, 0.5
"""The share of draws that go to the highest weights."""
_CLIMB = 1.0
"""A rise in the best ln L that shows the search to be still climbing."""
_CLIMBING_ROUND, _CLIMBING_POINTS, _MOST_CLIMBING_ROUNDS, _PATIENCE = 150, 50, 50, 5
"""A quick climb ends once `_PATIENCE` rounds have raised the best ln L by less than `_CLIMB`."""
_TEMPERED_EFFORT, _CLIMBING_EFFORT = 0.5, 0.2
"""A likelihood can be noisier if it is raised to a low power, or if it only has to rank peaks."""
MOST_ROUNDS = 30
_QUIET_ROUND, _QUIET_EFFICIENCY = 128, 0.2
_USUAL_EFFECTIVE, _LEAST_EFFECTIVE = 200, 100
"""Effective draws, whatever the target: the scatter of fewer says too little of the weights' tail.
The least is for a quiet window, or for one whose draws are very inefficient."""
MOST_DRAWS = 30_000
_MOST_FITTED = 2500
_NEARLY_FULL = 0.6
"""The power from which the likelihood gets its full effort, and draws are screened."""
_TRAINED = 1000
"""The fewest points that a surrogate is trained on."""
_ALONG_MASS = np.eye(DIMENSIONS)[axes.MASS]


def _like_aligned(
    cube: PriorCube, samples: Mapping[str, Floats], rng: np.random.Generator
) -> Floats:
    """Points of the cube with the masses and effective spins of aligned samples. Half keep their
    inclination too, and all else is drawn from the prior."""
    rows = np.arange(1000) % len(samples["chirp_mass"])
    points, ratio = rng.random((len(rows), DIMENSIONS)), samples["mass_ratio"][rows]
    wanted = (samples["chi_1"][rows] + ratio * samples["chi_2"][rows]) / (1 + ratio)
    spins = rng.random((4096, DIMENSIONS))
    a_1, tilt_1, a_2, tilt_2 = cube.parameters(spins).T[2:6]
    offered = rng.integers(len(spins), size=(len(rows), 256))
    first, second = (a_1 * np.cos(tilt_1))[offered], (a_2 * np.cos(tilt_2))[offered]
    misses = abs((first + ratio[:, None] * second) / (1 + ratio[:, None]) - wanted[:, None])
    points[:, 2:6] = spins[offered[np.arange(len(rows)), misses.argmin(axis=1)], 2:6]
    points[:, axes.MASS] = cube.probability(axes.MASS, samples["chirp_mass"][rows], rng)
    points[:, axes.RATIO] = cube.probability(axes.RATIO, ratio, rng)
    if "theta_jn" in samples:
        inclinations = samples["theta_jn"][rows[::2]]
        points[::2, axes.THETA] = cube.probability(axes.THETA, inclinations, rng)
    return points


def _edge_on(cube: PriorCube, chirp_mass: float, rng: np.random.Generator) -> CubeMixture:
    """The binaries that aligned templates fit worst: those near edge-on, with unequal masses.

    Such a template may match a higher mode, or the merger alone. So its `chirp_mass` is only a
    rough guide, and the rougher the fewer cycles it has.
    """
    points = rng.random((count := 2000, DIMENSIONS))
    masses = chirp_mass * rng.lognormal(0, np.clip(chirp_mass / 100, 0.05, 0.5), count)
    points[:, axes.MASS] = cube.probability(axes.MASS, masses, rng)
    points[:, axes.RATIO] **= 2
    points[:, axes.THETA] = rng.beta(3, 3, count)
    points, weights = points.clip(1e-4, 1 - 1e-4), np.full(count, 1 / count)
    return fit_in_cube(axes.Reparametrisation(cube), points, weights, 4, _ALONG_MASS)


class Annealer(DrawPool):
    """All the points tried in one window. `start` holds aligned samples, whose SNR is `snr`."""

    def __init__(
        self,
        likelihood: CoherentScore,
        cube: PriorCube,
        start: Mapping[str, Floats],
        snr: float,
        rng: np.random.Generator,
    ) -> None:
        self._likelihood, self._cube, self._rng = likelihood, cube, rng
        super().__init__(np.empty((0, DIMENSIONS)), np.empty(0))
        self._ln_likelihood, self.draws = np.empty(0), np.empty((0, DRAWS, COLUMNS))
        self.ln_own_weights = np.empty(0)
        """Of each point, under the proposal that drew it."""
        self.allowed = np.inf
        """The error that was last asked of ln B."""
        self.failures = 0
        """The points for which LAL gave no waveform."""
        self._round = int(np.clip(45 * snr, 300, 1200))
        self.power = self._ceiling = min((_FIRST_SNR / max(snr, 1.0)) ** 2, 1.0)
        points = _like_aligned(cube, start, rng)
        weights = np.full(len(points), 1 / len(points))
        count = int(np.clip(len(np.unique(start["chirp_mass"])) // 25, 1, 12))
        mapping = fit_mapping(cube, points, weights)
        aligned = fit_in_cube(mapping, points, weights, count, _ALONG_MASS)
        widened = [aligned.widened(e) for e in (1.5, *(np.array([2, 8, 40]) / self.power))]
        self._start = CubeMixture.blend(widened, [0.4, 0.3, 0.2, 0.1])
        self.proposal = CubeProposal([self._start], [0.85])
        self._source: _Source = self.proposal
        """What is drawn from: the proposal, which is screened once the power is high."""
        self._quiet = snr < 0.75 * _FIRST_SNR

    def _ln_weights(self, power: float = 1.0) -> Floats:
        """The weights of all points in the pool. At the power 1 they add up to about B."""
        return power * self._ln_likelihood - np.log(self.coverage)

    def _try(self, points: Floats, proposal: _Source, count: int) -> Floats:
        """Score what `count` draws gave; return the weights under this proposal alone."""
        shifts = self._rng.random((len(points), SHIFTS))
        ln_likelihood, draws = self._likelihood(self._cube.parameters(points), shifts)
        self.failures += int(np.isnan(ln_likelihood).sum())
        ln_likelihood[np.isnan(ln_likelihood)] = -np.inf
        ln_likelihood -= self._cube.ln_volume
        density = self.add(points, proposal, count, join=True)
        self.draws = np.vstack([self.draws, draws])
        self._ln_likelihood = np.append(self._ln_likelihood, ln_likelihood)
        ln_weights = ln_likelihood - np.log(density)
        self.ln_own_weights = np.append(self.ln_own_weights, ln_weights)
        return ln_weights

    def evaluate(self, uniforms: Floats) -> Floats:
        """Try the unscreened proposal's draws for these numbers, and return their weights."""
        points, valid = self.proposal.points(uniforms)
        valid &= self._cube.allows(points)
        ln_weights = np.full(len(uniforms), -np.inf)
        ln_weights[valid] = self._try(points[valid], self.proposal, len(uniforms))
        return ln_weights

    def _draw(self, count: int) -> Floats:
        points = self._source.draw(count, self._rng)
        return self._try(points[self._cube.allows(points)], self._source, count)

    def _fitted_weights(self, power: float) -> Floats:
        return clipped(self._ln_weights(power), _CLIPPED)

    def _on_peaks(self, count: int = _PEAK_POINTS) -> CubeMixture:
        """Gaussians on the highest weights at full power, or beyond. They climb a narrow peak long
        before tempering would reach it, and move on from it as its weights fall."""
        rows = np.argsort(self._ln_weights(max(self._ceiling, 1)))[::-1][:count]
        points, weights = self.points[rows], np.log(len(rows) + 1) - np.log1p(np.arange(len(rows)))
        weights /= weights.sum()
        mapping = fit_mapping(self._cube, points, weights)
        along = self._rng.standard_normal(DIMENSIONS)
        whole, parts = (fit_in_cube(mapping, points, weights, count, along) for count in (1, 3))
        widened = whole.widened(1.5), parts.widened(1.5), parts.centred_on(points[:_CLIPPED], 0.3)
        return CubeMixture.blend(widened, [0.25, 0.4, 0.35])

    def refit(self, on_peaks: float, *, screened: bool = True) -> None:
        """Fit the proposal to the points so far, at the present power, but for this share."""
        ln_weights = self._fitted_weights(self.power)
        points, weights = self._thinned(normalised(ln_weights))
        mapping, size = fit_mapping(self._cube, points, weights), effective_size(ln_weights)
        count = int(np.clip(size / 45, 2, 8))
        slices = (1, _ALONG_MASS), (count, _ALONG_MASS)
        slanted = [(count, self._rng.standard_normal(DIMENSIONS)) for _ in range(2)]
        fits = [fit_in_cube(mapping, points, weights, *each) for each in (*slices, *slanted)]
        narrow = CubeMixture.blend(fits[1:], [1, 1, 1]).widened(1.25)
        wide = [fits[0].widened(1.5), fits[1].widened(3), fits[0].widened(5)]
        fitted = CubeMixture.blend([narrow, *wide], [0.7, 0.1, 0.12, 0.08])
        mixtures = [fitted, self._on_peaks(), self._start]
        self.proposal = CubeProposal(mixtures, [0.9 - on_peaks, on_peaks, 0.07])
        self._source = self.proposal
        is_trained = np.isfinite(self._ln_likelihood).sum() >= _TRAINED
        if screened and is_trained and self.power > _NEARLY_FULL:
            tried, steps = (self.points, self._ln_likelihood), min(self._round, 700)
            self._source = screen(self.proposal, *tried, self._ceiling, steps, self._rng)

    def _thinned(self, weights: Floats) -> tuple[Floats, Floats]:
        """Few enough points to fit quickly: the light ones are kept by chance, and made heavier."""
        floor = 1 / _MOST_FITTED
        rows = self._rng.random(len(weights)) * floor < weights
        kept = np.maximum(weights[rows], floor)
        return self.points[rows], kept / kept.sum()

    def explore(self, rounds: int, ln_b_aligned: float) -> bool:
        """Adapt the proposal; return whether it settled on the posterior."""
        if self._quiet:
            ln_weights = self._draw(_QUIET_ROUND)
            if effective_size(ln_weights) > _QUIET_EFFICIENCY * _QUIET_ROUND:
                return True
            self._quiet = False
        at_full_power, since_climbing, best, is_smooth = 0, 0, -np.inf, False
        for _ in range(rounds):
            self._likelihood.effort = 1.0 if self.power > _NEARLY_FULL else _TEMPERED_EFFORT
            count = self._round if self._source is self.proposal else self._round * 2 // 3
            self._draw(_SMOOTH_ROUND if is_smooth else count)
            if not np.isfinite(self._ln_likelihood).any():
                continue
            powers = np.cumprod([self._ceiling, *[0.85] * 60])  # A new peak can lower the power.
            wanted = min(_FITTED, len(self.points) / 12)
            self.power = next_power(((p, self._fitted_weights(p)) for p in powers), wanted)
            at_full_power = at_full_power + 1 if self.power >= 1 else 0
            since_climbing += 1
            if (top := np.sort(self._ln_likelihood)[-3:].mean()) > best + _CLIMB:
                since_climbing, best = 0, top
            size = effective_size(self._fitted_weights(1.0))
            if at_full_power > 2 - is_smooth and since_climbing > 2 and size > _SETTLED:
                break
            gain = ln_sum(self._ln_weights()) - ln_b_aligned
            is_smooth = size > _SMOOTH * len(self.points) and gain < _NOTABLE_GAIN
            self.refit(_ON_PEAKS_WHILE_CLIMBING, screened=not is_smooth)
            self._ceiling = min(self._ceiling * _GROWTH ** (1 + is_smooth), _HIGHEST_POWER)
        self._likelihood.effort = 1.0
        self.power = self._ceiling = min(self.power, 1.0)
        if np.isfinite(self._ln_likelihood).any():
            self.refit(_ON_PEAKS)
        return at_full_power > 0 and since_climbing > 1

    def climb(self, effort: int, chirp_mass: float) -> Integral:
        """Follow the highest peak in small rounds, and sum over all the points that were tried.

        It is for a signal that the aligned templates, of this `chirp_mass`, fit badly.
        """
        self._likelihood.effort, self._ceiling = _CLIMBING_EFFORT, _HIGHEST_POWER
        starts = [self._start, _edge_on(self._cube, chirp_mass, self._rng)]
        self._source = CubeProposal(starts, [0.35, 0.6])
        self._draw(4 * effort**2 * _CLIMBING_ROUND)
        tops = [-np.inf] * _PATIENCE
        while len(tops) < _MOST_CLIMBING_ROUNDS and np.isfinite(self._ln_likelihood).any():
            tops.append(np.sort(self._ln_likelihood)[-3:].mean())
            if tops[-1] < tops[-1 - _PATIENCE] + _CLIMB:
                break
            on_peaks = self._on_peaks(effort * _CLIMBING_POINTS)
            self._source = CubeProposal([on_peaks, *starts], [0.93, 0.02, 0.04])
            self._draw(effort * _CLIMBING_ROUND)
        ln_weights, count = self._ln_weights(), len(self.points)
        return Integral(ln_sum(ln_weights), 1.0, np.arange(count), ln_weights, count, "importance")

    def variance(self, proposal: _Source, ln_value: float) -> float:
        """Of one weight under `proposal`, relative to exp(`ln_value`)², from all points so far.

        Earlier proposals were wider, so their points show a tail that fresh draws may not reach.
        """
        rows = self._ln_weights() > ln_value - 25
        ln_squares = 2 * self._ln_likelihood[rows] - np.log(self.coverage[rows])
        ln_mean = ln_sum(ln_squares - np.log(proposal.density(self.points[rows])))
        return max(float(np.exp(min(ln_mean - 2 * ln_value, 50))) - 1 / proposal.offered, 0.0)

    def integral(self, ln_b: float, error: float, first: int) -> Integral[Integers]:
        """The record of a result that rests on the pool's points from row `first` on."""
        rows = np.arange(first, calls := len(self.points))
        return Integral(float(ln_b), error, rows, self.ln_own_weights[rows], calls)

    def integrate(self, target: float, most: int) -> Integral[Integers]:
        """Importance sampling, until the error meets its target or `most` draws are made.

        A batch's proposal and size depend on earlier batches alone, so each batch is unbiased.
        """
        batches: list[tuple[_Source, int]] = []
        ln_weights, ln_value, total = np.empty(0), ln_sum(self._ln_weights()), 0
        variance, first = self.variance(self._source, ln_value), len(self.points)
        least = _LEAST_EFFECTIVE if self._quiet else _USUAL_EFFECTIVE
        while True:
            least = min(least, _LEAST_EFFECTIVE) if total > 3 * self._round else least
            self.allowed = allowed = tolerance(target, ln_value, 0.0)
            needed = 1.15 * max(variance / allowed**2, (1 + variance) * least)
            count = np.clip(needed - total, 160, max(2 * self._round, total / 2))
            count = int(min(count, most - total))
            batches.append((self._source, count))
            ln_weights = np.append(ln_weights, self._draw(count))
            total += count
            ln_value = ln_sum(ln_weights) - np.log(total)
            if not np.isfinite(ln_value):
                return self.integral(ln_value, np.inf, first)
            pooled = sum(n * self.variance(each, ln_value) for each, n in batches) / total
            offered = sum(n * each.offered for each, n in batches)
            variance = max(pooled, total * relative_error(ln_weights, offered) ** 2)
            error = float(np.sqrt(variance / total))
            if total >= most or (error <= allowed and total > (1 + variance) * least):
                return self.integral(ln_value, error, first)
            if variance > 2:
                self.refit(_ON_PEAKS)
