"""Score the injections and the slides."""

from gwodds.pipeline.handover import run_script

run_script("stages.measure_sensitivity")
