"""Search the time slides of one batch of chunks."""

from gwodds.pipeline.handover import run_script

run_script("stages.search_slides")
