"""Fill numba's cache on disk, which takes a minute or two after a change to the kernels."""

from pathlib import Path
from tempfile import TemporaryDirectory

from gwodds.evidences.dispatch import write_tables
from gwodds.model.priors import TABLE_I

with TemporaryDirectory() as folder:
    for family in ("signal", "glitch"):
        write_tables(Path(folder, f"{family}.h5"), family, TABLE_I)
