"""Write odds.json and the other tables."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import write_results

run_script(write_results)
