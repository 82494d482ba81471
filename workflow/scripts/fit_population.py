"""Fit the hyper-posterior."""

from gwodds.pipeline.handover import run_script

run_script("stages.fit_population")
