"""The odds of the candidates and of the context's own windows, and their file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from gwodds.arrays import Floats, Integers
from gwodds.caveats import codes
from gwodds.compat.warning_phrases import restored
from gwodds.io.storage import create_hdf5, get_json, open_hdf5, put_array, put_json
from gwodds.model.hypotheses import COMMON_CAUSE
from gwodds.odds import LEAST_NOTABLE


@dataclass(frozen=True)
class ErrorBudget:
    """The independent parts of the error in ln odds."""

    evidences: float
    """From the errors of the window's own evidences and of the context's."""
    hyper_posterior: float
    """From the finite number of draws of the hyperparameters."""
    recycling: float
    """From the finite number of posterior samples."""


class ContextPoint(NamedTuple):
    """The odds given only the start of the context."""

    windows: int
    ln_odds: float
    error: float
    """The hyper-posterior's Monte Carlo error."""


@dataclass(frozen=True)
class CandidateOdds:
    """What is known about one candidate."""

    name: str
    ln_odds: float
    """Eq. 15."""
    errors: ErrorBudget
    ln_bcr: float
    """Eq. 17."""
    ln_b_coherence: float
    """Eq. 16."""
    ln_bayes_factors: Mapping[str, float]
    """By hypothesis, under the sampling priors, against Gaussian noise."""
    ln_bayes_factor_errors: Mapping[str, float]
    by_context: tuple[ContextPoint, ...]
    """From no context to all of it."""
    ln_odds_range: tuple[float, float]
    """The 5% and 95% points of the odds at known hyperparameters: where more context could lead."""
    noise_shares: Mapping[str, float]
    """The noise term's parts, largest first: `gaussian`, `glitch-H1`, `glitch-H1+glitch-L1`, …"""
    prior_shifts: Mapping[str, tuple[float, float]]
    """The change in ln odds when one hyper-prior moves a standard deviation down, and up."""
    left_out: tuple[str, ...] = ()
    """The context windows that share data with the candidate."""
    warnings: tuple[str, ...] = ()
    time: float | None = None
    """The middle of its window, in GPS seconds."""
    signal_shares: Mapping[str, float] = field(default_factory=dict)
    """The signal term's parts, largest first, if any overlap was computed: `signal+blip-H1`, …"""
    ln_odds_ceiling: float | None = None
    """Where no other detector could confirm it: its ln odds against a binary-shaped glitch."""
    snr: float | None = None
    """The median matched-filter SNR of a signal alone."""
    light_shares: Mapping[str, float] = field(default_factory=dict)
    """By class, the part of the signal term from light binaries, where any were scored."""

    @property
    def light_class(self) -> str | None:
        """The likeliest class, if a signal would more likely than not be a light binary."""
        shares = self.light_shares
        return max(shares, key=shares.__getitem__) if sum(shares.values()) > 0.5 else None

    @property
    def competitor(self) -> str:
        """The noise hypothesis that makes up most of the denominator of the odds."""
        return next(iter(self.noise_shares))

    @property
    def is_at_ceiling(self) -> bool:
        """Whether such a glitch, which looks just like a signal, is most of what competes."""
        ceiling = self.ln_odds_ceiling
        return ceiling is not None and ceiling - self.ln_odds < np.log(2)

    @property
    def rival_may_be_a_signal(self) -> bool:
        """Whether low odds prove nothing, because the likeliest noise could itself be a merger.

        That is so at the ceiling. It is also so if a common cause wins a loud coincidence, since
        its free shape can beat a waveform that fits a true merger badly.
        """
        is_common = self.competitor == COMMON_CAUSE
        return self.is_at_ceiling or (is_common and "loud-coincidence" in codes(self.warnings))

    @property
    def overlap(self) -> str | None:
        """The likeliest overlap, if a signal would more likely than not have a glitch with it."""
        if self.signal_shares.get("signal", 1.0) >= 0.5:
            return None
        return next(name for name in self.signal_shares if name != "signal")

    @property
    def notable_overlap(self) -> str | None:
        """`overlap`, unless the transient is noise anyway."""
        return self.overlap if self.p_astro >= LEAST_NOTABLE else None

    @property
    def p_astro(self) -> float:
        return float(expit(self.ln_odds))

    @property
    def ln_odds_error(self) -> float:
        return float(np.linalg.norm([getattr(self.errors, name) for name in _ERRORS]))

    @property
    def ln_odds_without_context(self) -> float:
        return self.by_context[0].ln_odds

    @property
    def prior_shift(self) -> float:
        """All the hyper-priors' shifts together, in quadrature."""
        return float(np.linalg.norm([np.abs(each).max() for each in self.prior_shifts.values()]))

    @property
    def prior_decides(self) -> bool:
        """Whether the hyper-priors' shifts change the odds by a factor of e, or the verdict."""
        return self.prior_shift > min(1, abs(self.ln_odds))


@dataclass(frozen=True, eq=False)
class ContextOdds:
    """The odds of each context window, given all the others."""

    names: Sequence[str]
    time: Floats
    ln_odds: Floats
    ln_odds_error: Floats
    ln_bcr: Floats
    ln_b_coherence: Floats
    ln_bayes_factors: Mapping[str, Floats]
    probabilities: Mapping[str, Floats]
    """That the window holds a signal, or each kind of glitch."""
    echo_of: Integers
    """In a scan, the index of the louder window whose transient this one repeats. Otherwise −1."""
    sampling_weight: Floats | None = None
    """More than 1 for a quiet window of a scan that was drawn at random, which is no event."""

    @property
    def stands_for(self) -> Floats | None:
        """`sampling_weight`, under the name that gwodds 0.2 gave it."""
        return self.sampling_weight

    @property
    def p_astro(self) -> Floats:
        return expit(self.ln_odds)

    def ranking(self) -> Integers:
        """The windows' indices from the highest odds down, with each transient once."""
        order = np.argsort(-self.ln_odds, kind="stable")
        if self.sampling_weight is not None:
            order = order[self.sampling_weight[order] == 1]
        return order[self.echo_of[order] < 0]


@dataclass(frozen=True, eq=False)
class FalseAlarmRates:
    """How many events noise gives in a year of searched data, above each ln odds."""

    ln_odds: Floats
    ln_rates: Floats
    """They fall strictly."""

    def at(self, ln_odds: Floats | float) -> Floats:
        """Beyond the table, a rate falls in proportion to the odds."""
        beyond = np.maximum(ln_odds - self.ln_odds[-1], 0)
        return np.exp(np.interp(ln_odds, self.ln_odds, self.ln_rates) - beyond)

    def threshold(self, rate: float) -> float:
        """The ln odds above which there are so many false alarms a year."""
        return float(np.interp(-np.log(rate), -self.ln_rates, self.ln_odds))


@dataclass(frozen=True, eq=False)
class Odds:
    """The result of a run."""

    candidates: tuple[CandidateOdds, ...]
    context: ContextOdds
    warnings: tuple[str, ...]
    """About the run as a whole. The hyper-posterior and each candidate have their own."""
    events: tuple[CandidateOdds, ...] = ()
    """Under the realistic model, the context's best transients, from the highest odds down."""
    rates: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """The 5%, 50% and 95% points of each rate per second that was marginalised."""
    false_alarms: FalseAlarmRates | None = None
    """Of the realistic model's scan."""


# The stored fields. One that is added must be optional to the reader.
_CANDIDATE = (
    "name", "ln_odds", "errors", "ln_bcr", "ln_b_coherence", "ln_bayes_factors",
    "ln_bayes_factor_errors", "by_context", "ln_odds_range", "noise_shares", "prior_shifts",
    "left_out", "warnings",
)  # fmt: skip
_ADDED = ("time", "signal_shares", "ln_odds_ceiling", "snr", "light_shares")
_FORMAT_VERSION = 2
"""It added the events and `sampling_weight`. A file without them keeps version 1."""
_ERRORS = ("evidences", "hyper_posterior", "recycling")
_COLUMNS = ("time", "ln_odds", "ln_odds_error", "ln_bcr", "ln_b_coherence", "echo_of")
_BY_HYPOTHESIS = ("ln_bayes_factors", "probabilities")


def write_odds(path: Path, odds: Odds) -> None:
    """Store the candidates as JSON and the context as columns."""
    sampling_weight = odds.context.sampling_weight
    with create_hdf5(path, "odds", 1 if sampling_weight is None else _FORMAT_VERSION) as file:
        put_json(file, "candidates", [_stored(each) for each in odds.candidates])
        put_json(file, "warnings", odds.warnings)
        put_json(file, "rates", dict(odds.rates))
        put_json(file, "warning_codes", codes(odds.warnings))
        if odds.false_alarms:
            put_array(file, "false_alarms", list(vars(odds.false_alarms).values()))
        context = file.create_group("context")
        if sampling_weight is not None:
            put_json(file, "events", [_stored(each) for each in odds.events])
            put_array(context, "stands_for", sampling_weight)
        put_json(context, "names", list(odds.context.names))
        for column in _COLUMNS:
            put_array(context, column, getattr(odds.context, column))
        for column in _BY_HYPOTHESIS:
            group = context.create_group(column, track_order=True)
            for name, values in getattr(odds.context, column).items():
                put_array(group, name, values)


def read_odds(path: Path, *, with_rows: bool = True) -> Odds:
    """Read what `write_odds` stored. Unless `with_rows`, the context's windows are left out."""
    with open_hdf5(path, "odds", _FORMAT_VERSION) as file:
        context, rows = file["context"], slice(None if with_rows else 0)
        columns = {column: context[column][rows] for column in _COLUMNS}
        for column in _BY_HYPOTHESIS:
            columns[column] = {name: values[rows] for name, values in context[column].items()}
        if "stands_for" in context:
            columns["sampling_weight"] = context["stands_for"][rows]
        stored_codes = get_json(file, "warning_codes") if "warning_codes" in file else None
        return Odds(
            tuple(_candidate(each) for each in get_json(file, "candidates")),
            ContextOdds(tuple(get_json(context, "names") if with_rows else ()), **columns),
            restored(get_json(file, "warnings"), stored_codes),
            tuple(map(_candidate, get_json(file, "events"))) if "events" in file else (),
            get_json(file, "rates") if "rates" in file else {},
            FalseAlarmRates(*file["false_alarms"][()]) if "false_alarms" in file else None,
        )


def _stored(odds: CandidateOdds) -> dict[str, Any]:
    return {name: getattr(odds, name) for name in (*_CANDIDATE, *_ADDED)} | {
        "errors": {name: getattr(odds.errors, name) for name in _ERRORS},
        "warning_codes": codes(odds.warnings),
    }


def _candidate(stored: dict[str, Any]) -> CandidateOdds:
    found: dict[str, Any] = {
        name: tuple(stored[name]) if isinstance(stored[name], list) else stored[name]
        for name in _CANDIDATE
    }
    found.update(
        errors=ErrorBudget(*(stored["errors"][name] for name in _ERRORS)),
        by_context=tuple(ContextPoint(*point) for point in stored["by_context"]),
        prior_shifts={name: tuple(pair) for name, pair in stored["prior_shifts"].items()},
        warnings=restored(stored["warnings"], stored.get("warning_codes")),
    )
    return CandidateOdds(**found, **{name: stored[name] for name in _ADDED if name in stored})
