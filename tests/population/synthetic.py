"""Evidences of a toy experiment whose Bayes factors and posteriors are exact.

Each hypothesis has its own detection statistic, N(loudness, 1) if the window holds it and N(0, 1)
if not, and its own measurement of each parameter, with a normal error. Where the window does not
hold it, the measured parameter is a draw from the sampling prior, which is uniform.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from gwodds.config.root import Config
from gwodds.evidences.result import Evidence
from gwodds.model.hypotheses import hypotheses

BINARY = {"chirp_mass": (25, 100), "luminosity_distance": (1000, 2000), "chi_1": (-0.8, 0.8)}
BURST = {"frequency": (25, 400), "quality_factor": (2, 30), "amplitude": (3, 30)}
RANGES = {"signal": BINARY, "glitch": BINARY, "sine_gaussian": BURST}


def prior_text(family):
    return {p: f"Uniform(minimum={a}, maximum={b})" for p, (a, b) in RANGES[family].items()}


def toy_config(sine_gaussian=False, **sections):
    priors = {"signal": prior_text("signal")}
    if sine_gaussian:
        priors["sine_gaussian"] = prior_text("sine_gaussian")
    return Config.model_validate(
        {
            "data": {"source": "simulation"},
            "context": {"count": 1},
            "priors": priors,
            "evidence": {"sine_gaussian": sine_gaussian},
            **sections,
        }
    )


def power_law(alpha):
    """A function that draws from x^alpha between two edges."""
    power = alpha + 1

    def draw(rng, low, high, size):
        return low * (1 + rng.random(size) * ((high / low) ** power - 1)) ** (1 / power)

    return draw


TABLE_I = {"chirp_mass": power_law(2), "luminosity_distance": power_law(0)}


def draw_contents(config, fractions, count, rng):
    """Which windows hold each hypothesis, under the model."""
    holds = {"signal": rng.random(count) < fractions["signal"]}
    for detector in config.detectors:
        mark = rng.random(count)
        for each in hypotheses([detector], config.glitch_families)[1:-1]:
            holds[each.name] = ~holds["signal"] & (mark >= 0) & (mark < fractions[each.name])
            mark -= fractions[each.name]
    return holds


def toy_batch(
    config, holds, rng, populations=None, loudness=4.0, blur=0.08, samples=200, error=0.0, first=0
):
    """Evidences of windows ten seconds apart. `populations` are by hypothesis and parameter."""
    count = len(holds["signal"])
    batch = {}
    for each in hypotheses(config.detectors, config.glitch_families)[:-1]:
        held = np.asarray(holds[each.name])
        ln_b = loudness * rng.normal(loudness * held) - loudness**2 / 2
        ln_b += error * rng.normal(size=count) - error**2 / 2
        columns = {}
        for parameter, (low, high) in RANGES[each.family].items():
            true = rng.uniform(low, high, count)
            if draw := (populations or {}).get(each.name, {}).get(parameter):
                true = np.where(held, draw(rng, low, high, count), true)
            width = blur * (high - low)
            seen = rng.normal(true, width)[:, None]
            below, above = ndtr((low - seen) / width), ndtr((high - seen) / width)
            unit = below + (above - below) * rng.random((count, samples))
            columns[parameter] = seen + width * ndtri(unit)
        prior = prior_text(each.family)
        batch[each.name] = [
            Evidence(
                name=f"w{first + row}",
                hypothesis=each.name,
                ln_bayes_factor=float(ln_b[row]),
                ln_bayes_factor_error=error,
                ln_noise_evidence=0.0,
                window_start=10.0 * (first + row),
                window_end=10.0 * (first + row) + 0.2,
                samples={parameter: values[row] for parameter, values in columns.items()},
                prior=prior,
            )
            for row in range(count)
        ]
    return batch


def table_i_batch(config, count, rng, signal=0.02, **options):
    """Windows with the paper's glitch fractions and power laws."""
    holds = draw_contents(
        config, {"signal": signal, "glitch-H1": 0.6, "glitch-L1": 0.4}, count, rng
    )
    return toy_batch(config, holds, rng, {"glitch-H1": TABLE_I, "glitch-L1": TABLE_I}, **options)
