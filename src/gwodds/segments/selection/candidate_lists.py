"""The real candidates of a config and of its tables, each with a label and a GPS time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.io.delimited import Row, Table, read_table
from gwodds.io.gps import event_name, parse_time
from gwodds.segments.selection.event_times import event_time
from gwodds.segments.strain.gwosc_service import download_folder

MAX_CANDIDATES = 10_000
_TIME_COLUMNS = (
    *("gps", "gps_time", "gpstime", "time_gps", "geocent_time", "trigger_time", "event_time"),
    *("utc", "utc_time", "time_utc", "time", "event", "event_name"),
)
_NAME_COLUMNS = ("name", "event", "event_name", "commonname", "candidate", "label", "id")


@dataclass(frozen=True)
class Candidate:
    label: str
    gps: float
    chirp_mass: float | None = None
    """In the detector frame, in solar masses, where the list gives it."""
    detectors: tuple[str, ...] | None = None
    """The detectors that were observing, where the list gives them."""


@dataclass(frozen=True)
class CandidateList:
    candidates: tuple[Candidate, ...]
    warnings: tuple[str, ...]


def read_candidates(config: Config, *, online: bool) -> CandidateList:
    """Every candidate. With `online`, GWOSC is asked for the events that are not known yet."""
    reader = _Reader(config, online)
    for entry in config.candidates:
        if entry.kind:
            raise InputError(f"candidate {entry.name or entry.kind!r}: `kind` is for simulations")
        if entry.table:
            reader.add_table(entry.table)
            continue
        try:
            reader.add(entry.name or "", entry.gps or "")
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"candidate {entry.name or entry.gps!r}: {error}") from None
    labels = Counter(candidate.label for candidate in reader.candidates)
    if repeated := [label for label, count in labels.items() if count > 1]:
        raise InputError(f"candidates: the name {repeated[0]!r} is used more than once")
    if reader.coarse:
        reader.warnings.append(
            f"The time of {', '.join(map(repr, reader.coarse[:5]))}"
            f"{' and others' if reader.coarse[5:] else ''} is coarser than the "
            f"{config.segments.window:g} s window. If it was rounded, the event may be missed."
        )
    return CandidateList(tuple(reader.candidates), tuple(reader.warnings))


class _Reader:
    def __init__(self, config: Config, online: bool) -> None:
        self._config, self._online = config, online
        self.candidates: list[Candidate] = []
        self.warnings: list[str] = []
        self.coarse: list[str] = []

    def add(self, name: str, time: str, marks: frozenset[str] = frozenset(".")) -> float | None:
        """Add one candidate, and return the resolution of its time unless it is a named event."""
        if len(self.candidates) == MAX_CANDIDATES:
            raise InputError(f"candidates: there are more than the limit of {MAX_CANDIDATES:,}")
        if event := event_name(time or name):
            gps = event_time(event, download_folder(self._config), online=self._online)
            self.candidates.append(Candidate(name or event, gps))
            return None
        if not time:
            raise ValueError("it has no time, and its name is not an event's, like GW150914")
        written = parse_time(time, marks)
        self.candidates.append(Candidate(name or f"{written.gps:.16g}", written.gps))
        if written.resolution > self._config.segments.window:
            self.coarse.append(self.candidates[-1].label)
        return written.resolution

    def add_table(self, path: Path) -> None:
        table = read_table(
            path,
            lambda names: any(name in (*_TIME_COLUMNS, "name") for name in names),
            "a header with a column gps, utc, time or event, and optionally name",
            unnamed=[("gps",)],
            max_rows=MAX_CANDIDATES,
        )
        if not table.rows:
            raise InputError(f"{path} lists no candidates")
        written = []
        for row in table.rows:
            column = _filled(row, _TIME_COLUMNS) or _filled(row, _NAME_COLUMNS) or table.columns[0]
            name = row.cells.get(_filled(row, _NAME_COLUMNS), "")
            try:
                resolution = self.add(name, _time_text(row), table.decimal_marks)
            except InputError:
                raise
            except ValueError as error:
                raise table.error(row, column, error) from None
            if resolution is not None:
                written.append((resolution, row, column))
        if written and min(entry[0] for entry in written) > max(self._config.segments.window, 0.5):
            raise _rounded(table, *written[0][1:])
        if lines := table.commented_rows:
            listed = ", ".join(map(str, lines[:10]))
            self.warnings.append(f"{path.name}: skipped as a comment, line {listed}.")


def _filled(row: Row, columns: Sequence[str]) -> str:
    """The first of `columns` in which the row has a value, or else nothing."""
    return next((column for column in columns if row.cells.get(column)), "")


def _time_text(row: Row) -> str:
    text = row.cells.get(_filled(row, _TIME_COLUMNS), "")
    is_clock = ":" in text[:3] and row.cells.get("date")
    return f"{row.cells['date']} {text}" if is_clock else text


def _rounded(table: Table, row: Row, column: str) -> InputError:
    return table.error(
        row,
        column,
        f"{row.cells[column]} and every other time in the table is a whole second, as if a "
        "spreadsheet had rounded them, so the window could miss the event; restore the "
        "fractions, or add .0 to a time that is exact",
    )
