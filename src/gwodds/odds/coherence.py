"""The statistics that came before the odds. Both use binary-shaped glitches and no context."""

from collections.abc import Mapping

import numpy as np

from gwodds.arrays import Floats
from gwodds.config.population import OddsConfig
from gwodds.model.equations import ln_coherence_factor, ln_coherence_ratio
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import DETECTORS, SIGNAL, Hypothesis


def _binary_glitches(ln_b: Mapping[str, Floats]) -> Floats:
    """A row for each detector."""
    wanted = {Hypothesis.of(BINARY.key, detector).name for detector in DETECTORS}
    return np.array([each for name, each in ln_b.items() if name in wanted])


def ln_b_coherence(ln_b: Mapping[str, Floats]) -> Floats:
    """Eq. 16, from Bayes factors by hypothesis."""
    return ln_coherence_factor(ln_b[SIGNAL.name], _binary_glitches(ln_b))


def ln_bcr(ln_b: Mapping[str, Floats], settings: OddsConfig) -> Floats:
    """Eq. 17, from Bayes factors by hypothesis."""
    alpha, beta = settings.bcr_alpha, settings.bcr_beta
    return ln_coherence_ratio(ln_b[SIGNAL.name], _binary_glitches(ln_b), alpha, beta)
