"""Find the masses, spins and sky of some candidates and events."""

from gwodds.pipeline.handover import run_script

run_script("stages.describe_sources")
