"""Search for one batch of injections."""

from gwodds.pipeline.handover import run_script

run_script("stages.search_injections")
