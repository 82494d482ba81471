"""Check the model against the context, and each candidate."""

from gwodds.pipeline.handover import run_script

run_script("stages.run_checks")
