"""Fill numba's cache on disk, which takes a few minutes after a change to the kernels."""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from gwodds.evidences.dispatch import write_tables
from gwodds.model.families import glitch_family
from gwodds.model.priors import PRECESSING, TABLE_I, changed
from gwodds.search.bank import with_bank
from gwodds.segments.whitened import Grid

with TemporaryDirectory() as folder:
    os.environ["XDG_CACHE_HOME"] = folder  # Tables from the user's cache would compile nothing.
    path = Path(folder, "tables.h5")
    write_tables(path, "signal", changed(TABLE_I, PRECESSING))
    write_tables(path, "glitch", TABLE_I)
    search = partial(with_bank, "blip", Grid(16, 1024, 20.0, 500.0))
    write_tables(path, "blip", glitch_family("blip").prior, search)
