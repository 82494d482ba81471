"""Weighted trials: what either sampler returns."""

from dataclasses import dataclass

from gwodds.arrays import Floats
from gwodds.evidences.tuned.trials import Trials


@dataclass(frozen=True, eq=False)
class Integral:
    """An evidence against Gaussian noise, and the posterior of the templates."""

    ln_value: float
    error: float
    trials: Trials
    ln_weights: Floats
    calls: int
    sampler: str
    warnings: tuple[str, ...] = ()
