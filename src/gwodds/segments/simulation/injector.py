"""The whitened strain that a simulated transient leaves in each detector."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from gwodds.arrays import Complexes, Floats
from gwodds.errors import InputError
from gwodds.model.priors import REFERENCE_FREQUENCY
from gwodds.model.sine_gaussian import sine_gaussian_spectrum
from gwodds.segments.segment import Injection
from gwodds.segments.whitened import Grid

_SOURCE = (
    *("mass_1", "mass_2", "luminosity_distance", "theta_jn", "phase"),
    *("a_1", "tilt_1", "phi_12", "a_2", "tilt_2", "phi_jl"),
)


@dataclass(frozen=True, eq=False)
class Transient:
    """A simulated transient and its whitened spectrum in each detector that holds it."""

    family: str
    parameters: Mapping[str, float]
    white: Mapping[str, Complexes]

    @property
    def injection(self) -> Injection:
        detector = None if self.family == "signal" else next(iter(self.white))
        snr = {name: float(np.linalg.norm(white)) for name, white in self.white.items()}
        return Injection(self.family, detector, self.parameters, snr)

    def with_snr(self, snr: float) -> Self:
        """The same transient, brought nearer or further to have this network SNR."""
        gain = snr / self.injection.network_snr
        name, power = (
            ("amplitude", 1) if self.family == "sine_gaussian" else ("luminosity_distance", -1)
        )
        return replace(
            self,
            parameters={**self.parameters, name: self.parameters[name] * gain**power},
            white={detector: white * gain for detector, white in self.white.items()},
        )


@dataclass(frozen=True, eq=False)
class Injector:
    """Makes transients on one frequency grid."""

    grid: Grid
    whitening: Mapping[str, Floats]
    approximant: str

    def transient(
        self, family: str, parameters: Mapping[str, float], detectors: Sequence[str], start: float
    ) -> Transient:
        """`parameters` as seen by `detectors`, in data that begin at the GPS time `start`."""
        shape = self._sine_gaussian if family == "sine_gaussian" else self._binary
        white = {}
        for name, (spectrum, delay) in zip(detectors, shape(parameters, detectors), strict=True):
            arrival = parameters["geocent_time"] - start + delay
            white[name] = spectrum * np.exp(-2j * np.pi * arrival * self.grid.frequencies)
        return Transient(family, parameters, white)

    def _sine_gaussian(
        self, parameters: Mapping[str, float], detectors: Sequence[str]
    ) -> list[tuple[Complexes, float]]:
        shape = parameters["frequency"], parameters["quality_factor"]
        white = sine_gaussian_spectrum(self.grid.frequencies, *shape) * self.whitening[detectors[0]]
        if not (norm := np.linalg.norm(white)) > 0:
            raise InputError(f"a sine-Gaussian of {shape[0]:g} Hz lies outside the band")
        factor = cmath.rect(parameters["amplitude"] / float(norm), parameters["phase"])
        return [(factor * white, parameters["delay"])]

    def _binary(
        self, parameters: Mapping[str, float], detectors: Sequence[str]
    ) -> list[tuple[Complexes, float]]:
        modes = self.polarisations(parameters)
        place = parameters["ra"], parameters["dec"], parameters["geocent_time"]
        seen: list[tuple[Any, float]] = []
        for name in detectors:
            site = _interferometer(name)
            strain = sum(
                site.antenna_response(*place, parameters["psi"], mode) * modes[mode]
                for mode in ("plus", "cross")
            )
            seen.append((strain * self.whitening[name], site.time_delay_from_geocenter(*place)))
        return seen

    def polarisations(self, parameters: Mapping[str, float]) -> Mapping[str, Complexes]:
        """The `plus` and `cross` strain of a binary that coalesces at time 0."""
        from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters
        from bilby.gw.source import lal_binary_black_hole

        source, _ = convert_to_lal_binary_black_hole_parameters(dict(parameters))
        try:
            return lal_binary_black_hole(
                self.grid.frequencies,
                **{name: source[name] for name in _SOURCE},
                waveform_approximant=self.approximant,
                reference_frequency=REFERENCE_FREQUENCY,
                minimum_frequency=self.grid.minimum_frequency,
            )
        except (KeyError, RuntimeError) as error:
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())
            raise InputError(f"{self.approximant} has no waveform for {shown}: {error}") from error


@cache
def _interferometer(name: str) -> Any:
    from bilby.gw.detector import get_empty_interferometer

    return get_empty_interferometer(name)
