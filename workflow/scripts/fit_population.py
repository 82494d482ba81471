"""Fit the hyper-posterior."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import fit_population

run_script(fit_population)
