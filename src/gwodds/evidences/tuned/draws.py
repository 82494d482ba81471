"""Posterior draws of the parameters that the tuned likelihood integrates out."""

import numpy as np

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.tuned import geometry
from gwodds.evidences.tuned.kernels import polarisation, single
from gwodds.evidences.tuned.kernels.amplitude import draw_amplitudes
from gwodds.evidences.tuned.marginal import MarginalLikelihood
from gwodds.evidences.tuned.prior_tables import ln_density
from gwodds.evidences.tuned.template_batch import TemplateBatch

Samples = dict[str, Floats]


def draw_samples(
    likelihood: MarginalLikelihood,
    batch: TemplateBatch,
    repeats: Integers,
    rng: np.random.Generator,
    carried: Samples | None = None,
    *,
    angles: bool = True,
) -> Samples:
    """Whole posterior samples in the only window, `repeats` for each template, in random order.

    `carried` holds further columns, with a value for each template. Without `angles`, a binary's
    samples lack its direction and orientation, which are most of the cost of a few.
    """
    parameters = np.repeat(batch.templates.parameters, repeats, axis=0)
    shapes = dict(zip(likelihood.space.family.shape_parameters, parameters.T, strict=True))
    draw = _draw_single if likelihood.exact else _draw_network
    samples = shapes | draw(likelihood, batch, repeats, rng, angles)
    samples |= {name: np.repeat(each, repeats) for name, each in (carried or {}).items()}
    (window,) = likelihood.windows
    samples["geocent_time"] = np.clip(samples["geocent_time"], window.start, window.end)
    order = rng.permutation(len(parameters))
    return {name: values[order] for name, values in samples.items()}


def _draw_network(
    likelihood: MarginalLikelihood,
    batch: TemplateBatch,
    repeats: Integers,
    rng: np.random.Generator,
    angles: bool,
) -> Samples:
    draws = likelihood.network_draws(batch, repeats, rng)
    # Rounding can leave a template of negligible weight without a sample. Another stands in.
    valid = np.flatnonzero(draws[:, polarisation.NORM] > 0)
    draws = draws[valid[np.minimum(np.searchsorted(valid, range(len(draws))), len(valid) - 1)]]
    overlap, alpha, beta = (
        draws[:, column] + 1j * draws[:, column + 1]
        for column in (polarisation.OVERLAP, polarisation.ALPHA, polarisation.BETA)
    )
    sky, axis = (draws[:, column : column + 3] for column in (polarisation.SKY, polarisation.AXIS))
    norm, prior = draws[:, polarisation.NORM].copy(), likelihood.amplitudes.intrinsic.prior
    nearness = draw_amplitudes(prior, abs(overlap), norm, rng.random(len(norm)))
    time = likelihood.filter.gps(draws[:, polarisation.TIME])
    found = {"luminosity_distance": 1 / nearness, "geocent_time": time}
    if angles:
        phasor = _draw_phasor(overlap, norm * nearness, rng)
        branch = rng.integers(4, size=len(norm))
        found |= geometry.source_angles(time, sky, axis, alpha * phasor, beta * phasor, branch)
    return found | {"matched_filter_snr": abs(overlap), "optimal_snr": norm * nearness}


def _draw_single(
    likelihood: MarginalLikelihood,
    batch: TemplateBatch,
    repeats: Integers,
    rng: np.random.Generator,
    angles: bool,
) -> Samples:
    table, zeniths, span = (
        likelihood.amplitudes.observed,
        likelihood.amplitudes.zeniths,
        likelihood.spans[0],
    )
    parts = []
    for rows, series in likelihood.chunks(batch):
        uniform = rng.random((repeats[rows].sum(), 2))
        drawn = single.draw_times(series, table, zeniths, span, repeats[rows], uniform)
        parts.append((*drawn, np.repeat(series.norm[:, 0], repeats[rows])))
    arrival, z, norm = map(np.concatenate, zip(*parts, strict=True))
    allowed = np.clip((np.array(span[:2]) - arrival[:, None]) / span[2], -1, 1)
    if likelihood.space.family.oriented:
        return _draw_binary(
            likelihood, likelihood.filter.gps(arrival), z, norm, allowed, rng, angles
        )
    amplitude = draw_amplitudes(table.prior, abs(z), norm, rng.random(len(z)))
    return {
        likelihood.space.family.amplitude_parameter: amplitude,
        "geocent_time": likelihood.filter.gps(arrival + span[2] * rng.uniform(*allowed.T)),
        "phase": np.angle(_draw_phasor(z, amplitude, rng)) % (2 * np.pi),
        "matched_filter_snr": abs(z),
    }


def _draw_binary(
    likelihood: MarginalLikelihood,
    arrival: Floats,
    z: Complexes,
    norm: Floats,
    allowed: Floats,
    rng: np.random.Generator,
    angles: bool,
) -> Samples:
    priors = likelihood.amplitudes.observed.prior, likelihood.amplitudes.intrinsic.prior
    orientations, seed = likelihood.amplitudes.orientations, int(rng.integers(2**32))
    distance, chosen = single.draw_sources(
        *priors, orientations[0], orientations[1], abs(z), norm, allowed, seed
    )
    response, cos_zenith, azimuth, angle, cos_iota = orientations[:, chosen]
    found = {
        "luminosity_distance": distance,
        "effective_distance": distance / response,
        "optimal_snr": norm * response / distance,
        "ln_snr_density": ln_density(likelihood.amplitudes.observed.prior, response / distance),
        "geocent_time": arrival,
    }
    if not angles:
        return found | {"matched_filter_snr": abs(z)}
    alpha = (1 + cos_iota) ** 2 / 4 * np.exp(-2j * angle)
    beta = (1 - cos_iota) ** 2 / 4 * np.exp(2j * angle)
    pattern = (1 + cos_zenith**2) / 2 * np.cos(2 * azimuth) + 1j * cos_zenith * np.sin(2 * azimuth)
    overlap = z * np.conj(alpha * pattern.conj() + beta * pattern) / response
    phasor = _draw_phasor(overlap, norm * response / distance, rng)
    sky, axis = geometry.from_detector_frame(likelihood.detectors[0], cos_zenith, azimuth)
    time = arrival + sky @ geometry.location_and_tensor(likelihood.detectors[0])[0]
    branch = rng.integers(4, size=len(z))
    return found | {
        "geocent_time": time,
        **geometry.source_angles(time, sky, axis, alpha * phasor, beta * phasor, branch),
        "matched_filter_snr": abs(z),
    }


def _draw_phasor(overlap: Complexes, optimal_snr: Floats, rng: np.random.Generator) -> Complexes:
    """exp(iΦ) for the overall phase Φ, whose posterior is a von Mises distribution."""
    return np.exp(1j * rng.vonmises(np.angle(overlap), abs(overlap) * optimal_snr))
