"""The precessing likelihood's models and parameters, for code that must not import its kernels."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gwodds.arrays import Floats
from gwodds.config.evidence import EvidenceConfig
from gwodds.model.families import is_binary

MODES: Mapping[str, Mapping[int, Sequence[tuple[int, int]]]] = {
    "IMRPhenomXPHM": {2: [(2, 2), (3, 2)], 1: [(2, 1)], 3: [(3, 3)], 4: [(4, 4)]},
    "IMRPhenomPv2": {2: [(2, 2)]},
}
"""Each model's modes (ℓ, m) in the co-precessing frame, by m. The dominant harmonic is first."""
BOUNDS: Mapping[str, tuple[float, float]] = {
    "chirp_mass": (1e-3, np.inf),
    "mass_ratio": (1e-3, 1.0),
    "a_1": (0.0, 1.0),
    "tilt_1": (0.0, np.pi),
    "a_2": (0.0, 1.0),
    "tilt_2": (0.0, np.pi),
    "phi_12": (-np.inf, np.inf),
    "phi_jl": (-np.inf, np.inf),
    "theta_jn": (0.0, np.pi),
}
"""The possible range of each sampled parameter."""
PARAMETERS = tuple(BOUNDS)
CONSTRAINABLE: Mapping[str, Callable[[Floats], Floats]] = {
    "mass_1": np.ones_like,
    "mass_2": lambda ratio: ratio,
    "total_mass": lambda ratio: 1 + ratio,
}
"""The masses that a prior may constrain, over the primary's. Its quantiles hold their ends."""


def is_precessing(settings: EvidenceConfig, family: str) -> bool:
    """Whether the evidences of `family` come from the precessing likelihood."""
    return settings.likelihood == "tuned" and settings.approximant in MODES and is_binary(family)
