"""Build one batch of segments."""

from gwodds.pipeline.handover import run_script

run_script("stages.build_segments")
