"""The whitened strain that a simulated transient leaves in each detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gwodds.arrays import Complexes, Floats
from gwodds.model.families import source_family
from gwodds.model.families.family import Observation
from gwodds.segments.segment import Injection
from gwodds.segments.whitened import Grid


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
        family = source_family(self.family)
        name, power = family.amplitude_parameter, -1 if family.oriented else 1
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
        white = {}
        seen = source_family(family).inject(parameters, self._observation(detectors))
        for name, (spectrum, delay) in seen.items():
            arrival = parameters["geocent_time"] - start + delay
            white[name] = spectrum * np.exp(-2j * np.pi * arrival * self.grid.frequencies)
        return Transient(family, parameters, white)

    def _observation(self, detectors: Sequence[str]) -> Observation:
        grid, whitening = self.grid, {name: self.whitening[name] for name in detectors}
        return Observation(grid.frequencies, grid.minimum_frequency, whitening, self.approximant)
