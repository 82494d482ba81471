"""Read the user's segment lists and veto lists."""

from collections.abc import Sequence
from pathlib import Path

from gwodds.io.delimited import Row, Table, read_table
from gwodds.io.gps import parse_time

_STARTS = ("start", "gps_start", "start_gps", "start_time", "begin")
_ENDS = ("end", "stop", "gps_end", "end_gps", "end_time", "gps_stop")
_SEGMENT_LAYOUTS = (
    ("start", "end"),
    ("start", "end", "duration"),
    ("index", "start", "end", "duration"),
)


def read_segment_list(
    path: Path, detector: str | None = None, flags: Sequence[str] = ()
) -> list[tuple[float, float]]:
    """The start and end of each row: by name, or of two columns or SegWizard's three or four."""
    table = read_table(
        path,
        lambda names: all(set(names) & set(spellings) for spellings in (_STARTS, _ENDS)),
        "rows of GPS start and end times",
        unnamed=_SEGMENT_LAYOUTS,
    )
    columns = [name for names in (_STARTS, _ENDS) for name in names if name in table.columns]
    found = []
    for row in table.rows:
        start, end = (_listed_time(table, row, column) for column in (columns[0], columns[-1]))
        if end < start:
            raise table.error(row, columns[-1], f"{end:.15g} is before the start, {start:.15g}")
        found.append((start, end))
    return found


def _listed_time(table: Table, row: Row, column: str) -> float:
    try:
        return parse_time(row.cells[column], table.decimal_marks).gps
    except ValueError as error:
        raise table.error(row, column, error) from None
