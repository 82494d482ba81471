"""Compute the odds."""

from gwodds.pipeline.handover import run_script

run_script("stages.compute_odds")
