"""Whether events' p_astro agree with the signals among them, and with their false-alarm rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import chi2, norm

from gwodds.model.mergers import YEAR

RANGES = (0.01, 0.1, 0.5, 0.9, 1.0)
_LOW_RATES = (1, 1e-2, 1e-4, 1e-6, 1e-8)
"""False alarms a year, all too rare for time slides to test."""
_OUTSIDE_WINDOW = 0.5 - 3 / 16
"""The challenge gives an event any signal within 0.25 s, but its p_astro is that of a window of at
most 3/16 s. These are the seconds in which a signal is credited to an event by chance."""


def chance_matches(is_signal: pd.Series, signals: int, seconds: float) -> pd.Series:
    """For events in order of rank, the chance that each is credited with another window's signal.

    Only the signals that no higher event has taken are available.
    """
    return (signals - is_signal.cumsum().shift(fill_value=0)) / seconds * _OUTSIDE_WINDOW


def ln_spread(interval: Mapping[str, float]) -> float:
    """The standard deviation in the logarithm of a hyperparameter with this 90% interval."""
    return float(np.log(interval["upper"] / interval["lower"]) / (2 * norm.ppf(0.95)))


def counts_by_range(events: pd.DataFrame, ln_rate_spread: float) -> dict[str, Any]:
    """The counts and their χ² test. `events` have the columns `p_astro`, `signal` and `chance`.

    All the odds share the fitted merger rate, so its error moves the ranges together.
    """
    p_astro = events.p_astro
    expected = p_astro + (1 - p_astro) * events.chance
    columns = {"events": 1, "signals": events.signal, "expected": expected}
    columns |= {"by chance": expected - p_astro, "variance": expected * (1 - expected)}
    table = pd.DataFrame(columns).groupby(pd.cut(p_astro, RANGES), observed=True).sum()
    variances = table.pop("variance").to_numpy()
    covariance = np.diag(variances) + ln_rate_spread**2 * np.outer(variances, variances)
    excess = (table.signals - table.expected).to_numpy()
    table["spread"] = np.sqrt(np.diag(covariance))
    p_value = chi2.sf(excess @ np.linalg.solve(covariance, excess), len(table))
    return {"ranges": table.rename(index=str).to_dict("index"), "p_value": float(p_value)}


def implied_over_stated_rates(events: pd.DataFrame, seconds: float) -> dict[float, float]:
    """The false alarms that events' odds imply below each rate, over the number that it states.

    Each event is a false alarm with probability 1 − p_astro, so those add up to the first number.
    """
    chances, years = expit(-events.ln_odds), seconds / YEAR
    return {far: float(chances[events.far < far].sum() / (far * years)) for far in _LOW_RATES}
