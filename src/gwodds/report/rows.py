"""A run's results, as every output shows them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gwodds.catalogue.classes import CLASSES, Classification, searched_classes, with_light_shares
from gwodds.catalogue.sources import Source
from gwodds.checks import MOST_RANKED
from gwodds.checks.findings import CandidateFindings, Findings, Interval, Reconstruction, interval
from gwodds.checks.measurements import Measurements
from gwodds.config.root import Config
from gwodds.model.mergers import POPULATION_NAME
from gwodds.model.source_classes import BBH, CLASS_NAMES, RATE_SOURCES
from gwodds.odds import LEAST_NOTABLE
from gwodds.odds.events import FEWEST_EVENTS, LEAST_P_ASTRO
from gwodds.odds.odds_file import CandidateOdds, Odds
from gwodds.population.assumptions import SAME_TRANSIENT
from gwodds.population.fit.hyper_posterior import HyperPosterior
from gwodds.report import words
from gwodds.segments.selection.mass_range import LEAST_ERROR
from gwodds.segments.spec import FOLLOW_UP, TimeUse, Unsearched

_FEWEST_SHOWN = 5
_RATE_TITLES = {"merger_rate": "BBH rate", "nsbh_rate": "NSBH rate", "bns_rate": "BNS rate"}
_LEARNT = 0.8
"""The data have measured a rate if its interval, in logarithms, is this share of the prior's."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Listed:
    """What the catalogue adds to the odds of a candidate or an event."""

    source: Source = field(default_factory=Source)
    classification: Classification | None = None
    """None for odds from a table."""

    @property
    def is_described(self) -> bool:
        """Whether it has a posterior of its own to picture."""
        return bool(self.source.samples)

    @property
    def is_untested(self) -> bool:
        """Whether it may be of a class that the odds did not test."""
        return bool(self.classification and self.classification.warning)


@dataclass(frozen=True, eq=False)
class CandidateRow(Listed):
    """A candidate under the name that the user gave it."""

    name: str
    odds: CandidateOdds
    warnings: tuple[str, ...] = ()
    found: CandidateFindings | None = None
    """None for odds from a table, which has no data to check."""
    far: float | None = None
    """The false alarms a year at its ln odds or above, if there is a scan to say."""

    @property
    def gps(self) -> float | None:
        return self.found.gps if self.found else None

    @property
    def verdict(self) -> str:
        blind = self.odds.rival_may_be_a_signal or bool(self.found and self.found.blind)
        return words.verdict(self.odds.ln_odds, blind=blind or self.is_untested)

    @property
    def snr(self) -> float | None:
        return self.source.snr.get("network", self.found.snr.get("signal") if self.found else None)

    @property
    def competitor(self) -> str:
        return self.odds.competitor


@dataclass(frozen=True, eq=False)
class RankedWindow(Listed):
    """A window of the context, with its leave-one-out odds."""

    name: str
    gps: float
    ln_odds: float
    ln_odds_error: float
    ln_bcr: float
    ln_b_coherence: float
    ln_bayes_factors: Mapping[str, float]
    warnings: tuple[str, ...]
    odds: CandidateOdds | None = None
    """Under the realistic model, all that is known of it."""
    far: float | None = None
    reconstruction: Reconstruction | None = None

    @property
    def verdict(self) -> str:
        blind = bool(self.odds and self.odds.rival_may_be_a_signal)
        return words.verdict(self.ln_odds, blind=blind or self.is_untested)

    @property
    def snr(self) -> float | None:
        return self.source.snr.get("network", self.odds.snr if self.odds else None)


@dataclass(frozen=True, eq=False)
class Results:
    """All that the outputs are rendered from."""

    config: Config
    priors: Mapping[str, Mapping[str, str]]
    posterior: HyperPosterior
    odds: Odds
    findings: Findings
    labels: Mapping[str, str]
    """The user's name for each candidate's window."""
    accounting: Sequence[TimeUse] = ()
    planning_warnings: Sequence[str] = ()
    candidate_warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """From planning, by window."""
    not_scored: Sequence[tuple[str, float | None, str]] = ()
    """The name, GPS time and reason of each candidate that has no odds."""
    unsearched: Sequence[Unsearched] = ()
    measured: Measurements = field(default_factory=Measurements)
    sources: Mapping[str, Source] = field(default_factory=dict)
    """By window."""
    only_black_holes: bool = False
    """Whether the population behind p_astro lacks the classes with neutron stars."""
    light_candidates: Mapping[str, float] = field(default_factory=dict)
    """By window: the reported chirp masses that were scored in every class."""

    @cached_property
    def rows(self) -> list[CandidateRow]:
        """The candidates, in the user's order."""
        rows = []
        for odds in self.odds.candidates:
            found = self.findings.candidates[odds.name]
            warnings = *self.candidate_warnings.get(odds.name, ()), *found.warnings
            warnings += self.findings.predictive.warnings_of(odds.name)
            source = self.sources.get(odds.name, Source())
            warnings += source.warnings
            classes = self.classification(source, found.chirp_mass_range, odds)
            found = replace(found, chirp_mass_range=self._tested(found.chirp_mass_range, odds.name))
            rows.append(
                CandidateRow(
                    self.labels[odds.name],
                    odds,
                    (*filter(None, [classes.warning]), *warnings),
                    found,
                    self._far(odds),
                    source=source,
                    classification=classes,
                )
            )
        return rows

    @cached_property
    def follow_ups(self) -> dict[str, CandidateRow]:
        """The candidates that `scan.follow_up` added, by the name of their event."""
        return {row.name: row for row in self.rows if row.odds.name.startswith(FOLLOW_UP)}

    def classification(
        self,
        source: Source | None = None,
        chirp_masses: tuple[float, float] | None = None,
        odds: CandidateOdds | None = None,
    ) -> Classification:
        """By default, under the prior of the context."""
        masses, source = chirp_masses or self.findings.chirp_mass_range, source or Source()
        searched = searched_classes(masses, self.only_black_holes)
        is_light = odds and odds.name in self.light_candidates
        if not (is_light or self.config.light_classes):
            return Classification(searched, source.classes, bool(source.intervals), source.remnant)
        searched = tuple(k for k in CLASSES if is_light or k in self.config.source_classes)
        shares = with_light_shares(odds.light_shares) if odds else {}
        return Classification(searched, shares, bool(source.intervals), source.remnant)

    @property
    def chirp_mass_range(self) -> tuple[float, float]:
        """The least and the greatest that the context was searched for."""
        return self._tested(self.findings.chirp_mass_range)

    def _tested(self, heavy: tuple[float, float], window: str = "") -> tuple[float, float]:
        """With the light binaries. Those of a reported chirp mass alone are all that is claimed."""
        if (
            mass := self.light_candidates.get(window)
            if self.config.source_classes != CLASS_NAMES
            else None
        ):
            return round(mass * math.exp(-LEAST_ERROR), 3), round(mass * math.exp(LEAST_ERROR), 3)
        return min(
            [heavy[0], *(each.chirp_masses[0] for each in self.config.light_classes)]
        ), heavy[1]

    @cached_property
    def ranking(self) -> list[RankedWindow]:
        """The context's best transients."""
        return self._ranked(MOST_RANKED)

    def best(self, count: int) -> list[RankedWindow]:
        """Up to `count` transients, for a reader: of many that are surely noise, only a few."""
        if self.odds.events:
            notable = sum(each.p_astro >= LEAST_NOTABLE for each in self.odds.events[:count])
            count = min(count, max(notable, _FEWEST_SHOWN))
        return self._ranked(count)

    @cached_property
    def events(self) -> list[RankedWindow]:
        """A scan's transients."""
        listed = len(self.odds.events), FEWEST_EVENTS, self.count_above(LEAST_P_ASTRO)
        return self._ranked(max(listed))

    def count_above(self, p_astro: float) -> int:
        """Of the context's transients."""
        scored = self.odds.context
        return int((scored.p_astro[scored.ranking()] > p_astro).sum())

    def candidate_at(self, gps: float) -> CandidateRow | None:
        """The one that is the same transient as one of a scan's."""
        near = [row for row in self.rows if abs((row.gps or 0) - gps) < SAME_TRANSIENT]
        return min(near, key=lambda row: abs((row.gps or 0) - gps), default=None)

    @property
    def hyperparameters(self) -> dict[str, Interval]:
        return {name: interval(samples) for name, samples in self.posterior.samples.items()}

    @property
    def merger_rates(self) -> dict[str, tuple[Interval, bool]]:
        """By title: each interval, and whether the data and not the hyper-prior have set it."""
        titles = _RATE_TITLES if self.config.light_classes else {"merger_rate": "Merger rate"}
        return {title: found for name, title in titles.items() if (found := self._rate(name))}

    @property
    def population(self) -> dict[str, str]:
        """Where the mergers' population and the priors of their rates come from."""
        settings = self.config.population
        if self.config.model == "paper":
            return {"mergers": "the paper's model", "merger_rate": "the paper's model"}
        mergers = POPULATION_NAME
        if changes := [key for key in ("mergers", "signal") if getattr(settings, key)]:
            mergers += f", changed by population.{' and population.'.join(changes)}"
        found = {"mergers": "population.merger_file" if settings.merger_file else mergers}
        for name in self.config.source_classes:
            key = "merger_rate" if name == BBH else f"{name.lower()}_rate"
            own = (key, "signal_fraction") if name == BBH else (key,)
            given = [f"population.{each}" for each in own if getattr(settings, each) is not None]
            found[key] = given[0] if given else RATE_SOURCES[name]
        return found

    def _rate(self, name: str) -> tuple[Interval, bool] | None:
        if (found := self.hyperparameters.get(name)) is None or not found.lower:
            return None
        prior = interval(self.posterior.history[0].samples[name])
        width, before = (np.log(each.upper / each.lower) for each in (found, prior))
        return found, bool(width < _LEARNT * before or not prior.lower < found.median < prior.upper)

    @property
    def warnings(self) -> list[str]:
        """Those about the run as a whole."""
        misfits = (check.warning(self.labels) for check in self.findings.predictive.failed)
        others = *self.measured.warnings, *self.findings.warnings, *self.planning_warnings
        return list(dict.fromkeys((*misfits, *others)))

    def _ranked(self, count: int) -> list[RankedWindow]:
        if self.odds.events:
            return [self._event(each) for each in self.odds.events[:count]]
        return [self._window(row) for row in self.odds.context.ranking()[:count]]

    def _window(self, row: int) -> RankedWindow:
        scored, findings = self.odds.context, self.findings
        name = scored.names[row]
        classes = self.classification(source := self.sources.get(name, Source()))
        warnings = *findings.window_warnings.get(name, ()), *findings.predictive.warnings_of(name)
        return RankedWindow(
            name,
            float(scored.time[row]),
            float(scored.ln_odds[row]),
            float(scored.ln_odds_error[row]),
            float(scored.ln_bcr[row]),
            float(scored.ln_b_coherence[row]),
            {name: float(each[row]) for name, each in scored.ln_bayes_factors.items()},
            (*filter(None, [classes.warning]), *warnings),
            reconstruction=findings.reconstructions.get(name),
            source=source,
            classification=classes,
        )

    def _event(self, odds: CandidateOdds) -> RankedWindow:
        """An event that was followed up has its follow-up's better posterior."""
        own, follow_up = self.sources.get(odds.name, Source()), self.follow_ups.get(odds.name)
        source = follow_up.source if follow_up and follow_up.is_described else own
        classes = self.classification(source, None, odds)
        misfits = self.findings.predictive.warnings_of(odds.name)
        return RankedWindow(
            odds.name,
            round(odds.time or 0.0, 6),
            odds.ln_odds,
            odds.ln_odds_error,
            odds.ln_bcr,
            odds.ln_b_coherence,
            odds.ln_bayes_factors,
            (*filter(None, [classes.warning]), *own.warnings, *odds.warnings, *misfits),
            odds,
            self._far(odds),
            own.reconstruction,
            source=source,
            classification=classes,
        )

    def _far(self, odds: CandidateOdds) -> float | None:
        rates = self.odds.false_alarms
        return float(rates.at(odds.ln_odds)) if rates else None
