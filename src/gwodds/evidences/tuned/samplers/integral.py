"""Weighted batch: what either sampler returns."""

from dataclasses import dataclass

from gwodds.arrays import Floats
from gwodds.evidences.tuned.template_batch import TemplateBatch


@dataclass(frozen=True, eq=False)
class Integral:
    """An evidence against Gaussian noise, and the posterior of the templates."""

    ln_value: float
    error: float
    batch: TemplateBatch
    ln_weights: Floats
    calls: int
    sampler: str
    warnings: tuple[str, ...] = ()
