"""Write odds.json and the other tables."""

from gwodds.pipeline.handover import run_script

run_script("stages.write_results")
