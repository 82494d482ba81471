"""Write report.html."""

from gwodds.pipeline.handover import run_script

run_script("stages.write_report")
