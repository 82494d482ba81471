"""Settings of simulated populations."""

from gwodds.config.fields import Fraction, Fractions, Indices, Text
from gwodds.config.section import ByFamily, Section
from gwodds.model.families import glitch_family, registered


class SimulatedSignals(Section):
    """Simulated signals follow `priors.signal`, but for the changes made here."""

    fraction: Fraction = 0.001
    """Probability that a window holds a signal."""
    power_laws: dict[str, float] = {}
    """Power-law index by parameter, over the range of its prior."""
    distributions: dict[str, Text] = {}
    """Distribution by parameter, in bilby's syntax. It replaces a power law."""


class SimulatedGlitches(Section):
    """Simulated glitches of one family follow its prior, but for the changes made here."""

    fraction: Fractions = {}
    """Probability that a window holds such a glitch: one number, or one for each detector."""
    power_laws: dict[str, Indices] = {}
    """Power-law index by parameter, over the range of its prior: one, or one for each detector."""
    distributions: dict[str, Text] = {}
    """Distribution by parameter, in bilby's syntax. It replaces a power law."""


class SimulationConfig(ByFamily):
    """The simulated population. What is not set follows Table I of the paper.

    Any other glitch family's name is a key too.
    """

    __pydantic_extra__: dict[str, SimulatedGlitches]

    signal: SimulatedSignals = SimulatedSignals()
    glitch: SimulatedGlitches = SimulatedGlitches()
    """Binary-shaped glitches. Fractions default to 0.6 in H1 and 0.4 elsewhere, and the indices
    of `luminosity_distance` and `chirp_mass` to 0 and 2."""
    sine_gaussian: SimulatedGlitches = SimulatedGlitches()
    """Sine-Gaussian glitches, none by default. A window has at most one glitch a detector."""
    overlap: bool = True
    """Signals may share a window with glitches, as in the paper. `false` draws from the model."""

    @property
    def families(self) -> list[str]:
        """The glitch families with a key here: those that always have one, then any others."""
        fixed = [name for name in type(self).model_fields if name in registered()]
        return fixed + sorted(self.model_extra or ())

    def of(self, family: str) -> SimulatedSignals | SimulatedGlitches:
        """The settings of `signal` or a glitch family."""
        return self.signal if family == "signal" else self._glitches(family)

    def _glitches(self, family: str) -> SimulatedGlitches:
        return dict(self).get(family, SimulatedGlitches())

    def glitch_fraction(self, family: str, detector: str) -> float:
        """The fraction of one family in one detector, defaults included."""
        default = glitch_family(family).simulated_fractions.get(detector, 0.0)
        return float(self._glitches(family).fraction.get(detector, default))

    def power_laws(self, family: str, detector: str | None) -> dict[str, float]:
        """The indices of one family (in one detector, for glitches), defaults included."""
        if family == "signal":
            return dict(self.signal.power_laws)
        default = dict(glitch_family(family).simulated_indices)
        given = self._glitches(family).power_laws
        return default | {name: by[detector] for name, by in given.items() if detector in by}
