"""Build the tuned likelihood's tables for one prior."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import build_tables

run_script(build_tables)
