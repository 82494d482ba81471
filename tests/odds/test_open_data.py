"""Real strain through every stage up to the odds, under the default hyper-priors."""

from gwodds.config.root import Config
from gwodds.config.sampling_priors import sampling_priors
from gwodds.evidences.dispatch import segment_evidences
from gwodds.model.hypotheses import hypotheses
from gwodds.odds.astrophysical import score_candidates
from gwodds.population.context import make_context
from gwodds.population.gather import gather
from gwodds.population.hyper_posterior import fit
from gwodds.segments.building import build_segments, plan_segments

TIMES = {"GW170814": 1186741861.5, "glitch": 1186741855.8, "quiet": 1186741870.0}


def scored(shared, tmp_path, detectors, *, sine_gaussian, population):
    files = {d: [str(shared / "strain" / f"*{d}*1186741846*.hdf5")] for d in detectors}
    config = Config.model_validate(
        {
            "outdir": tmp_path,
            "detectors": detectors,
            "evidence": {"sine_gaussian": sine_gaussian, "target_error": 0.1},
            "population": population,
            "data": {"source": "files", "files": files},
            "candidates": [{"name": name, "gps": gps} for name, gps in TIMES.items()],
            "context": {"count": 3},
        }
    )
    priors = sampling_priors(config.priors, config.evidence, simulated=False)

    def batch(segment):
        return {
            each.name: segment_evidences(
                segment, each, priors[each.family], None, config.evidence, "importance", 0, None
            )
            for each in hypotheses(config.detectors, config.glitch_families)[:-1]
        }

    plan = plan_segments(config)
    segments = list(build_segments(plan.context, config))
    context = make_context(config, map(batch, segments), segments)
    candidates = gather(map(batch, build_segments(plan.candidates, config)), context.model)
    return score_candidates(context, fit(context, ()), candidates)


def test_an_event_a_glitch_and_a_quiet_time_with_three_context_segments(shared, tmp_path):
    event, glitch, quiet = scored(
        shared, tmp_path, ("H1", "L1"), sine_gaussian=False, population={}
    )
    assert event.p_astro > 0.9
    assert event.prior_decides
    assert next(iter(event.noise_shares)) == "glitch-H1+glitch-L1"
    assert glitch.ln_bayes_factors["signal"] > 50
    assert glitch.p_astro < 0.01
    assert quiet.p_astro < 0.001
    assert not quiet.prior_decides


def test_with_virgo_and_sine_gaussians_the_glitch_is_a_sine_gaussian(shared, tmp_path):
    rates_only = {
        "glitch": dict.fromkeys(("chirp_mass", "luminosity_distance"), "as_sampled"),
        "sine_gaussian": dict.fromkeys(("frequency", "quality_factor", "amplitude"), "as_sampled"),
    }
    network = ("H1", "L1", "V1")
    event, glitch, _ = scored(shared, tmp_path, network, sine_gaussian=True, population=rates_only)
    assert event.p_astro > 0.9
    assert glitch.p_astro < 0.01
    assert next(iter(glitch.noise_shares)) == "sine-gaussian-L1"
