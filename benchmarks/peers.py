"""Other codes on the reference problems. Each returns ln B, its error and CPU seconds."""

import tempfile
from contextlib import chdir

import numpy as np
from harness import SHARED, bilby, problems, timed


def stock_bilby(case: str, hypothesis: str) -> tuple[float, float, float]:
    """bilby with dynesty, as the reference values were checked: about an hour."""
    interferometers, priors = problems.reference_problem(SHARED, case)
    used = [each for each in interferometers if hypothesis in ("signal", f"glitch-{each.name}")]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        likelihood = bilby.gw.GravitationalWaveTransient(
            used, problems.generator(), priors=priors, time_marginalization=True,
            phase_marginalization=True, distance_marginalization=True,
        )  # fmt: skip
        result, seconds = timed(
            bilby.run_sampler, likelihood, priors, nlive=500, sample="acceptance-walk", naccept=20,
            save=False, check_point=False, print_method="interval-600",
        )  # fmt: skip
    return result.log_bayes_factor, result.log_evidence_err, seconds


def cogwheel(
    case: str,
    chirp_mass: float,
    approximant: str = "IMRPhenomXAS",
    prior: str = "IntrinsicAlignedSpinIASPrior",
) -> tuple[float, float, float]:
    """cogwheel's marginalised likelihood with nautilus and 500 live points.

    It stops at 500 effective samples, as many as gwodds returns, not at nautilus's 10,000.
    Its priors are its own, so its ln B is not comparable. Its set-up is not charged.
    """
    from cogwheel.data import EventData
    from cogwheel.posterior import Posterior
    from cogwheel.sampling import Nautilus

    interferometers, priors = problems.reference_problem(SHARED, case)
    trigger = priors["geocent_time"].rescale(0.5)
    data = EventData(
        case,
        interferometers.frequency_array,
        np.array([each.frequency_domain_strain for each in interferometers]),
        np.array(
            [
                each.frequency_mask / each.amplitude_spectral_density_array
                for each in interferometers
            ]
        ),
        "HL",
        trigger,
        trigger - interferometers.start_time,
    )
    posterior = Posterior.from_event(data, chirp_mass, approximant, prior)
    sampler = Nautilus(posterior, run_kwargs={"n_live": 500, "n_eff": 500})
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(sampler.run, folder)
        evidence = sampler.load_evidence()
    return evidence["log_ev"], evidence.get("log_ev_std", np.nan), seconds
