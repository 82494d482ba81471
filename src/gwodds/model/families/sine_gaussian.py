"""The sine-Gaussian glitch, exp(−t²/τ²) cos(2π f₀ t + phase) with τ = Q / (√2 π f₀).

Its shape parameters are `frequency` (f₀) and `quality_factor` (Q).
"""

from collections.abc import Mapping

import numpy as np

from gwodds.arrays import Floats
from gwodds.model.families.family import Burst


def sine_gaussian_spectrum(
    frequencies: Floats, frequency: float | Floats, quality_factor: float | Floats
) -> Floats:
    """The positive-frequency lobe at zero phase and time, with a peak of 1."""
    return np.exp(-0.5 * (quality_factor * (frequencies / frequency - 1)) ** 2)


def _templates(lowest: Mapping[str, float], highest: Mapping[str, float]) -> float:
    """A waveform's band is 1 / Q wide in the logarithm of frequency."""
    return 2 * highest["quality_factor"] * np.log(highest["frequency"] / lowest["frequency"])


FAMILY = Burst(
    name="sine_gaussian",
    words="a sine-Gaussian glitch",
    spectrum=sine_gaussian_spectrum,
    prior={
        "frequency": "LogUniform(minimum=25, maximum=400)",
        "quality_factor": "LogUniform(minimum=2, maximum=30)",
        "amplitude": "PowerLaw(alpha=-2, minimum=3, maximum=3000)",
    },
    population=dict.fromkeys(("frequency", "quality_factor", "amplitude"), "power_law"),
    templates=_templates,
)
