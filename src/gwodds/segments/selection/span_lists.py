"""Read the user's segment lists and veto lists: tables, and gwpy's formats for flags."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gwodds.errors import InputError
from gwodds.io.delimited import MAX_ROWS, Row, Table, read_table
from gwodds.io.documents import file_kind, open_foreign_hdf5, parsing, read_json, read_ligolw_tables
from gwodds.io.gps import parse_time

Intervals = list[tuple[float, float]]

_STARTS = ("start", "gps_start", "start_gps", "start_time", "begin")
_ENDS = ("end", "stop", "gps_end", "end_gps", "end_time", "gps_stop")
_SEGMENT_LAYOUTS = (
    ("start", "end"),
    ("start", "end", "duration"),
    ("index", "start", "end", "duration"),
)
_SITES = re.compile(r"(?:[A-Z]\d,?)+(?=[:_])")


def read_segment_list(
    path: Path, detector: str | None = None, flags: Sequence[str] = ()
) -> Intervals:
    """The start and end of each of the detector's segments.

    A flag, or a row with a column `ifo`, counts for its own detector only. Of several flags, those
    named in `flags` are joined.
    """
    kind = file_kind(path)
    if kind == "text":
        return _from_table(path, detector)
    with parsing(path, "a list of segments"):
        found = {"json": _from_json, "xml": _from_ligolw, "hdf5": _from_hdf5}[kind](path)
        found = {name: [(float(a), float(b)) for a, b in rows] for name, rows in found.items()}
    if not found:
        raise InputError(f"{path} holds no segments of gwpy, DQSegDB or GWOSC")
    own = [name for name in found if _is_for(name, detector)]
    if len(own) > 1:
        listed = ", ".join(own[:10])
        if not (own := [name for name in own if not _spellings(name).isdisjoint(flags)]):
            raise InputError(f"{path} holds several flags; set data.flags to some of: {listed}")
    for name in own:
        for start, end in found[name]:
            if not 0 <= start <= end < 1e10:
                raise InputError(
                    f"{path}: the segment of {name} from {start:.15g} to {end:.15g} is not a GPS "
                    "start and a later end"
                )
    return [segment for name in own for segment in found[name]]


def _is_for(flag: str, detector: str | None) -> bool:
    sites = _SITES.match(flag)
    return not detector or not sites or detector in sites[0]


def _spellings(flag: str) -> set[str]:
    """H1:DMT-ANALYSIS_READY:1, with or without its detector and its version."""
    bare = re.sub(r":\d+$", "", flag)
    return {flag, bare, *(re.sub(rf"^{_SITES.pattern}.", "", name) for name in (flag, bare))}


def _from_json(path: Path) -> Mapping[str, Any]:
    found = read_json(path)
    if isinstance(found, list):  # As gwosc.timeline gives them.
        return {"the list": found}
    if "segments" in found:  # GWOSC's timelines.
        return {str(found.get("id", "the list")): found["segments"]}
    from gwpy.segments import DataQualityFlag  # It takes seconds to import.

    flag = DataQualityFlag.read(io.StringIO(json.dumps(found)), format="json")
    return {flag.name: flag.active}


def _from_ligolw(path: Path) -> Mapping[str, Any]:
    """gwpy's reader refuses the row identifiers with which files were written until 2019."""
    tables = read_ligolw_tables(path, ("segment_definer", "segment"))
    names = {
        row["segment_def_id"]: ":".join(
            str(row[key]) for key in ("ifos", "name", "version") if row.get(key) not in (None, "")
        )
        for row in tables.get("segment_definer", ())
    }
    found: dict[str, Intervals] = {name: [] for name in names.values()}
    for row in tables.get("segment", ()):
        start, end = (
            row[key] + (row.get(f"{key}_ns") or 0) / 1e9 for key in ("start_time", "end_time")
        )
        found[names[row["segment_def_id"]]].append((start, end))
    return found


def _from_hdf5(path: Path) -> Mapping[str, Any]:
    from gwpy.segments import SegmentList

    with open_foreign_hdf5(path) as file:
        names: list[str] = []
        file.visit(names.append)
        lists = [
            name
            for name in names
            if "start_time_ns" in (getattr(getattr(file[name], "dtype", None), "names", None) or ())
            and name.rpartition("/")[2] != "known"
        ]
        if sum(file[name].size for name in lists) > MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} segments")
        return {
            str(
                file[name].parent.attrs.get("name", name.removesuffix("/active"))
            ): SegmentList.read(file, path=name, format="hdf5", gpstype=float)
            for name in lists
        }


def _from_table(path: Path, detector: str | None) -> Intervals:
    """The start and end of each row: by name, or of two columns or SegWizard's three or four."""
    table = read_table(
        path,
        lambda names: all(set(names) & set(each) for each in (_STARTS, (*_ENDS, "duration"))),
        "rows of GPS start and end times, SegWizard's four columns, or columns start and end",
        unnamed=_SEGMENT_LAYOUTS,
        may_repeat=lambda name: name not in (*_STARTS, *_ENDS, "duration", "ifo", "detector"),
    )
    starts, ends = ([name for name in names if name in table.columns] for names in (_STARTS, _ENDS))
    found = []
    for row in table.rows:
        site = (row.cells.get("ifo") or row.cells.get("detector", "")).upper()
        if not _is_for(f"{site}:", detector):
            continue
        start, column = _listed_time(table, row, starts[0]), ends[-1] if ends else "duration"
        end = _listed_time(table, row, column) if ends else start + table.number(row, column)
        if end < start:
            raise table.error(row, column, f"{end:.15g} is before the start, {start:.15g}")
        found.append((start, end))
    return found


def _listed_time(table: Table, row: Row, column: str) -> float:
    try:
        time = parse_time(row.cells[column], table.decimal_marks).gps
    except ValueError as error:
        raise table.error(row, column, error) from None
    has_nanoseconds = time % 1 == 0 and row.cells.get(f"{column}_ns")
    return time + table.number(row, f"{column}_ns") / 1e9 if has_nanoseconds else time
