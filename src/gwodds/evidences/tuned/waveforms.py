"""The waveform families of the tuned likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import lal
import lalsimulation
import numpy as np

from gwodds.arrays import Complexes, Floats
from gwodds.errors import InputError
from gwodds.evidences.tuned.kernels.filtering import unwrap
from gwodds.model.priors import REFERENCE_FREQUENCY
from gwodds.model.sine_gaussian import sine_gaussian_spectrum

APPROXIMANTS = ("IMRPhenomXAS", "IMRPhenomD")
"""Aligned-spin, dominant-mode models that LAL evaluates at any frequencies."""


class Family(Protocol):
    """Waveforms that differ, apart from their shape, only in amplitude, phase and time."""

    shape_parameters: ClassVar[tuple[str, ...]]
    amplitude_parameter: ClassVar[str]
    oriented: ClassVar[bool]
    """True for a source at a distance, False for an optimal SNR in one detector."""
    crowding: ClassVar[float]
    """Distinguishable waveforms crowd like this power of the first shape parameter."""

    def pilot_size(self, lowest: Mapping[str, float], highest: Mapping[str, float]) -> float:
        """Enough random templates for one to show that a waveform of the prior is present."""

    def waveforms(self, parameters: Floats, frequencies: Floats) -> Complexes:
        """A waveform for each row of shape parameters."""

    def amplitude_and_cycles(
        self, parameters: Floats, frequencies: Floats
    ) -> tuple[Floats, Floats]:
        """The same, as an amplitude and a continuous phase."""


@dataclass(frozen=True)
class Binary:
    """A face-on binary at 1 Mpc."""

    approximant: str

    shape_parameters: ClassVar[tuple[str, ...]] = ("chirp_mass", "mass_ratio", "chi_1", "chi_2")
    amplitude_parameter: ClassVar[str] = "luminosity_distance"
    oriented: ClassVar[bool] = True
    crowding: ClassVar[float] = -8 / 3

    def __post_init__(self) -> None:
        if self.approximant not in APPROXIMANTS:
            raise InputError(
                f"the tuned likelihood takes the approximants {' and '.join(APPROXIMANTS)}, not "
                f"{self.approximant}; use the full likelihood (evidence.likelihood: full)"
            )

    def pilot_size(self, lowest: Mapping[str, float], highest: Mapping[str, float]) -> float:
        return 256 * (lowest["chirp_mass"] / 12) ** (-5 / 3)

    def waveforms(self, parameters: Floats, frequencies: Floats) -> Complexes:
        chirp_mass, ratio, chi_1, chi_2 = parameters.T
        primary = lal.MSUN_SI * chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
        sequence = lal.CreateREAL8Sequence(len(frequencies))
        sequence.data = frequencies
        rows = np.column_stack([primary, primary * ratio, chi_1, chi_2]).tolist()
        megaparsec, start = 1e6 * lal.PC_SI, REFERENCE_FREQUENCY
        if self.approximant == "IMRPhenomXAS":
            # Its own entry point is a third quicker, and returns the (2, 2) mode.
            mode = lalsimulation.SimIMRPhenomXASFrequencySequence
            modes = [mode(sequence, *row, megaparsec, 0.0, start, None).data.data for row in rows]
            return np.array(modes) * -np.sqrt(5 / (16 * np.pi))
        general = lalsimulation.SimInspiralChooseFDWaveformSequence
        rest = start, megaparsec, 0.0, None, getattr(lalsimulation, self.approximant), sequence
        waves = [general(0.0, m1, m2, 0, 0, s1, 0, 0, s2, *rest)[0] for m1, m2, s1, s2 in rows]
        return np.array([wave.data.data for wave in waves])

    def amplitude_and_cycles(
        self, parameters: Floats, frequencies: Floats
    ) -> tuple[Floats, Floats]:
        probes = np.append(frequencies[0] * (1 - 1e-4), frequencies)
        chirps = 3 / (256 * np.pi) * (np.pi * lal.MTSUN_SI * parameters[:, 0]) ** (-5 / 3)
        return unwrap(self.waveforms(parameters, probes), probes, chirps)


@dataclass(frozen=True)
class SineGaussian:
    """The glitch of `gwodds.model.sine_gaussian`."""

    shape_parameters: ClassVar[tuple[str, ...]] = ("frequency", "quality_factor")
    amplitude_parameter: ClassVar[str] = "amplitude"
    oriented: ClassVar[bool] = False
    crowding: ClassVar[float] = -1.0

    def pilot_size(self, lowest: Mapping[str, float], highest: Mapping[str, float]) -> float:
        return 2 * highest["quality_factor"] * np.log(highest["frequency"] / lowest["frequency"])

    def waveforms(self, parameters: Floats, frequencies: Floats) -> Complexes:
        return self.amplitude_and_cycles(parameters, frequencies)[0].astype(complex)

    def amplitude_and_cycles(
        self, parameters: Floats, frequencies: Floats
    ) -> tuple[Floats, Floats]:
        amplitude = sine_gaussian_spectrum(frequencies, parameters[:, :1], parameters[:, 1:])
        return amplitude, np.zeros_like(amplitude)


def waveform_family(family: str, approximant: str) -> Family:
    """The waveforms of a hypothesis's family."""
    return SineGaussian() if family == "sine_gaussian" else Binary(approximant)
