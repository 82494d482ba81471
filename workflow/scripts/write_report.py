"""Write report.html."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import write_report

run_script(write_report)
