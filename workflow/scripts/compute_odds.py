"""Compute the odds."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import compute_odds

run_script(compute_odds)
