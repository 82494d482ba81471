"""Templates as a sampler tries them, and what the data say of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.tuned.kernels import network
from gwodds.evidences.tuned.kernels.times import Series
from gwodds.evidences.tuned.templates import Templates


@dataclass(frozen=True, eq=False)
class TemplateBatch:
    """Templates, with what makes a network's likelihood of each a fixed number."""

    templates: Templates
    shifts: Floats
    """Of the quasi-random points over time, sky and polarisation; a row for each template."""
    directions: int
    """The number of those points."""
    guides: Floats | None = None
    """Where on each ring of the sky to put them, from `sky_guides`; else evenly."""
    series: Series | None = None
    """Their matched filter, from `MarginalLikelihood.filtered` and for that likelihood alone."""

    @classmethod
    def random(
        cls, templates: Templates, directions: int, guides: Floats | None, rng: np.random.Generator
    ) -> "TemplateBatch":
        """Templates with a shift each, so that a sum of their likelihoods is unbiased."""
        return cls(templates, rng.random((len(templates), network.SHIFTS)), directions, guides)

    @classmethod
    def alike(
        cls, templates: Templates, directions: int, guides: Floats | None, seed: int
    ) -> "TemplateBatch":
        """Templates that share one shift, so that the likelihood is a function of the template."""
        shift = np.random.default_rng(seed).random(network.SHIFTS)
        return cls(templates, np.tile(shift, (len(templates), 1)), directions, guides)

    @staticmethod
    def join(parts: Sequence["TemplateBatch"]) -> "TemplateBatch":
        """Batches that differ only in their templates and shifts, as one."""
        if len(parts) == 1:
            return parts[0]
        templates = Templates.join([part.templates for part in parts])
        shifts = np.vstack([part.shifts for part in parts])
        return replace(parts[0], templates=templates, shifts=shifts, series=None)

    def __getitem__(self, rows: slice | Integers) -> "TemplateBatch":
        series = self.series and self.series.select(rows)
        return TemplateBatch(
            self.templates[rows], self.shifts[rows], self.directions, self.guides, series
        )


@dataclass(frozen=True, eq=False)
class Scores:
    """What the data say of each template."""

    ln_likelihood: Floats
    """Against Gaussian noise."""
    ln_incoherent: Floats
    """For a network, a low estimate of the same for independent glitches of this shape; else 0."""
    snr: Floats
    """The largest single-detector SNRs, added in quadrature."""

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        return Scores(*np.hstack([[p.ln_likelihood, p.ln_incoherent, p.snr] for p in parts]))
