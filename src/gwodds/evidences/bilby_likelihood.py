"""The tuned likelihood behind bilby's interface."""

from collections.abc import Mapping
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import InterferometerList
from bilby.gw.prior import BBHPriorDict

from gwodds.errors import InputError
from gwodds.evidences.gaussian import ln_noise_evidence
from gwodds.evidences.interferometers import tuned_inputs
from gwodds.evidences.precessing.parameters import MODES
from gwodds.evidences.prior_names import with_equatorial_sky
from gwodds.evidences.tuned.samplers.exploration import explore_if_loud
from gwodds.evidences.tuned.sampling import marginal_likelihood
from gwodds.evidences.tuned.template_batch import TemplateBatch
from gwodds.model.families import is_binary
from gwodds.model.families.binary import DEFAULT_APPROXIMANT
from gwodds.model.hypotheses import GAUSSIAN, parse_hypothesis
from gwodds.segments.conditioning.inspection import checked_segment


class TunedLikelihood(bilby.Likelihood):
    """The tuned likelihood as bilby's, for any of bilby's samplers.

    It is a deterministic function of `chirp_mass`, `mass_ratio`, `chi_1` and `chi_2` (or the
    shape parameters of another glitch family), averaged over the rest of `priors`. A
    network's value comes from 4,096 quasi-random points, and is good to a few per cent. Under
    IMRPhenomXPHM or IMRPhenomPv2 it is a function of the masses, the spins and `theta_jn`.

    Attributes
    ----------
    priors
        The priors of the parameters that are left to sample.
    warnings
        About the data and the PSDs.
    """

    def __init__(
        self,
        interferometers: InterferometerList,
        priors: PriorDict,
        hypothesis: str = "signal",
        approximant: str = DEFAULT_APPROXIMANT,
        seed: int = 0,
    ) -> None:
        super().__init__()
        chosen = parse_hypothesis(hypothesis, [each.name for each in interferometers])
        if chosen == GAUSSIAN:
            raise InputError("Gaussian noise has no parameters; use gwodds.evidence")
        priors = with_equatorial_sky(priors)
        segment, tables = tuned_inputs(interferometers, priors, chosen, approximant)
        segment, self.warnings = checked_segment(segment)
        self._noise, self._seed = ln_noise_evidence(segment), seed
        self._precessing = None
        if is_binary(chosen.family) and approximant in MODES:
            from gwodds.evidences.precessing.engine import FixedScore

            self._precessing = FixedScore(segment, chosen, tables, approximant, seed)
            left = set(priors) - {
                "ra",
                "dec",
                "psi",
                "phase",
                "luminosity_distance",
                "geocent_time",
            }
            self.priors = BBHPriorDict({name: priors[name] for name in priors if name in left})
            return
        self._marginal = marginal_likelihood(segment, chosen, tables, approximant)
        explorer = explore_if_loud(self._marginal, np.random.default_rng(seed))
        self._guides = explorer.guides if explorer else None
        names = self._marginal.space.family.shape_parameters
        self.priors = PriorDict({name: priors[name] for name in names})

    def log_likelihood_ratio(self, parameters: Mapping[str, Any] | None = None) -> float:
        given = self.parameters if parameters is None else parameters
        if self._precessing:
            return self._precessing(given)
        row = np.array([[given[name] for name in self.priors]], float)
        batch = TemplateBatch.alike(
            self._marginal.space.templates_at(row), 4096, self._guides, self._seed
        )
        return float(self._marginal.score(batch).ln_likelihood[0])

    def noise_log_likelihood(self) -> float:
        return self._noise

    def log_likelihood(self, parameters: Mapping[str, Any] | None = None) -> float:
        return self.log_likelihood_ratio(parameters) + self._noise
