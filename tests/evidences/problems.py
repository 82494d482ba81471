"""Problems in bilby's own objects, built without any gwodds code."""

import bilby
import h5py
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, PriorDict, Sine, Uniform
from bilby.gw.detector import InterferometerList, PowerSpectralDensity

bilby.core.utils.logger.setLevel("ERROR")

TRIGGER = 1_200_000_002.0
SOURCE = {
    "chirp_mass": 35.0, "mass_ratio": 0.7, "chi_1": 0.2, "chi_2": -0.1, "ra": 1.3, "dec": -0.6,
    "theta_jn": 0.8, "psi": 2.1, "phase": 0.4, "luminosity_distance": 1000.0,
    "geocent_time": TRIGGER + 0.013,
}  # fmt: skip
SHAPE = ("chirp_mass", "mass_ratio", "chi_1", "chi_2")


def reference_priors(trigger=TRIGGER, **changes):
    return PriorDict(
        {
            "chirp_mass": Uniform(12, 100),
            "mass_ratio": Uniform(0.25, 1),
            "chi_1": Uniform(-0.8, 0.8),
            "chi_2": Uniform(-0.8, 0.8),
            "luminosity_distance": PowerLaw(2, 100, 5000),
            "geocent_time": Uniform(trigger - 0.1, trigger + 0.1),
            "ra": Uniform(0, 2 * np.pi),
            "dec": Cosine(),
            "theta_jn": Sine(),
            "psi": Uniform(0, np.pi),
            "phase": Uniform(0, 2 * np.pi),
            **changes,
        }
    )


def _interferometers(names):
    interferometers = InterferometerList(list(names))
    for each in interferometers:
        each.minimum_frequency, each.maximum_frequency = 20, 500
    return interferometers


def reference_problem(shared, case):
    interferometers = _interferometers(["H1", "L1"])
    with h5py.File(shared / "reference" / f"{case}.h5") as file:
        shape = {
            name: file.attrs[name] for name in ("sampling_frequency", "duration", "start_time")
        }
        for each in interferometers:
            each.set_strain_data_from_frequency_domain_strain(
                file[each.name]["strain"][()], **shape
            )
            each.power_spectral_density = PowerSpectralDensity(
                frequency_array=each.frequency_array, psd_array=file[each.name]["psd"][()]
            )
        return interferometers, reference_priors(file.attrs["trigger_time"])


def generator(approximant="IMRPhenomXAS", duration=4):
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=1024,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20,
            "minimum_frequency": 20,
        },
    )


def simulated(seed, snr=0.0, detectors=("H1", "L1"), source=SOURCE, duration=4):
    """Gaussian noise at design sensitivity, with `source` brought to this network SNR."""
    bilby.core.utils.random.seed(seed)
    interferometers = _interferometers(detectors)
    interferometers.set_strain_data_from_power_spectral_densities(
        1024, duration, TRIGGER + 2 - duration
    )
    if snr:
        waves = generator(duration=duration).frequency_domain_strain(dict(source))
        signals = [each.get_detector_response(waves, source) for each in interferometers]
        pairs = list(zip(interferometers, signals, strict=True))
        gain = snr / np.sqrt(sum(each.optimal_snr_squared(h).real for each, h in pairs))
        for each, h in pairs:
            each.strain_data.frequency_domain_strain = each.frequency_domain_strain + gain * h
    return interferometers
