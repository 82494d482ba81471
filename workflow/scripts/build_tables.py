"""Build the tuned likelihood's tables for one prior."""

from gwodds.pipeline.handover import run_script

run_script("stages.build_tables")
