"""Download the open data of a saved config."""

import json
import sys
from pathlib import Path

from gwodds.errors import InputError
from gwodds.pipeline.launch import saved_settings
from gwodds.pipeline.machine import naming_trouble
from gwodds.pipeline.stages import download_data

try:
    with naming_trouble("the downloads"):
        settings = saved_settings(json.loads(Path(sys.argv[1]).read_bytes()))
        print(*download_data(settings), sep="\n")
except InputError as error:
    sys.exit(f"gwodds: {error}")
