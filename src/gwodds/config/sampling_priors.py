"""The sampling priors that a config asks for."""

from pathlib import Path

from gwodds.config.evidence import EvidenceConfig, PriorsConfig
from gwodds.errors import InputError
from gwodds.model.families import glitch_family
from gwodds.model.prior_syntax import read_prior_file
from gwodds.model.priors import PRECESSING, REAL_DATA, TABLE_I, PriorText, changed, precesses


def sampling_priors(
    priors: PriorsConfig, evidence: EvidenceConfig, *, simulated: bool
) -> dict[str, PriorText]:
    """The whole prior of each family in use (`signal`, `glitch`, …), but for `geocent_time`."""
    return {
        family: sampling_prior(family, priors, evidence, simulated=simulated)
        for family in ("signal", *evidence.families)
    }


def sampling_prior(
    family: str, priors: PriorsConfig, evidence: EvidenceConfig, *, simulated: bool
) -> PriorText:
    """The prior of `signal` or of any registered glitch family, in use or not."""
    if family == "signal":
        default = TABLE_I if simulated else REAL_DATA
        if evidence.likelihood == "full" and precesses(evidence.approximant):
            default = changed(default, PRECESSING)
    elif not (default := glitch_family(family).prior):
        default = sampling_prior("signal", priors, evidence, simulated=simulated)
    return changed(default, _changes(priors, family))


def _changes(priors: PriorsConfig, family: str) -> PriorText:
    source = dict(priors).get(family, {})
    changes = read_prior_file(source) if isinstance(source, Path) else source
    if "geocent_time" in changes:
        raise InputError(
            f"priors.{family}: remove geocent_time; its prior is each window, of the width "
            "segments.window"
        )
    return {name: str(text).strip() for name, text in changes.items()}
