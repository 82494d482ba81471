"""Check the model against the context, and each candidate."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import run_checks

run_script(run_checks)
