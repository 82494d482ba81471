"""Between bilby's interferometers and priors, and a segment with its tables."""

from collections.abc import Sequence

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity
from bilby.gw.detector.calibration import Recalibrate

from gwodds.errors import InputError
from gwodds.evidences.tuned.geometry import location_and_tensor
from gwodds.evidences.tuned.prior_checks import tabulate_priors, time_window
from gwodds.evidences.tuned.prior_tables import Tables
from gwodds.model.families import source_family
from gwodds.model.hypotheses import DETECTORS, Hypothesis
from gwodds.segments.segment import Segment, Window


def to_segment(interferometers: Sequence[Interferometer], start: float, end: float) -> Segment:
    """The data and PSDs as they are, with one window."""
    names = [each.name for each in interferometers]
    if not names or len(set(names)) < len(names) or not set(names) <= set(DETECTORS):
        raise InputError(f"the detectors must be some of {', '.join(DETECTORS)}, not {names}")
    shapes = {(each.start_time, each.duration, each.sampling_frequency) for each in interferometers}
    if any(None in shape for shape in shapes):
        raise InputError("every interferometer needs strain data")
    if len(shapes) > 1:
        raise InputError("the interferometers differ in start time, duration or sampling frequency")
    epoch, duration, sampling_frequency = map(float, shapes.pop())
    if not epoch <= start <= end <= epoch + duration:
        raise InputError(
            f"the prior on geocent_time, {start} to {end}, is outside the data, {epoch} to "
            f"{epoch + duration}"
        )
    frequencies = interferometers[0].frequency_array
    psd, strain = {}, {}
    for each in interferometers:
        used = each.frequency_mask & (frequencies > 0)
        psd[each.name] = np.where(used, each.power_spectral_density_array, np.inf)
        strain[each.name] = np.where(used, each.frequency_domain_strain, 0)
    band = frequencies[np.any([each != np.inf for each in psd.values()], axis=0)]
    if len(band) < 16:
        raise InputError("the interferometers' band holds too few frequencies with a finite PSD")
    window = Window("data", float(start), float(end))
    return Segment(
        window.name, epoch, duration, sampling_frequency, band[0], band[-1], strain, psd, (window,)
    )


def to_interferometers(segment: Segment, detectors: Sequence[str]) -> InterferometerList:
    interferometers = InterferometerList(list(detectors))
    for each in interferometers:
        each.minimum_frequency = segment.minimum_frequency
        each.maximum_frequency = segment.maximum_frequency
        each.set_strain_data_from_frequency_domain_strain(
            np.array(segment.strain[each.name], complex),
            sampling_frequency=segment.sampling_frequency,
            duration=segment.duration,
            start_time=segment.start_time,
        )
        psd = segment.psd[each.name]
        # bilby interpolates a PSD, which an infinite value would spoil for its neighbours.
        each.power_spectral_density = PowerSpectralDensity(
            frequency_array=segment.frequencies, psd_array=np.minimum(psd, 1e12 * psd.min())
        )
    return interferometers


def tuned_segment(interferometers: Sequence[Interferometer], priors: PriorDict) -> Segment:
    """The segment of the prior's window, if the tuned likelihood can honour the detectors."""
    segment = to_segment(interferometers, *time_window(priors))
    for each in interferometers:
        moved = not np.allclose(each.detector_tensor, location_and_tensor(each.name)[1], atol=1e-5)
        if moved or type(each.calibration_model) is not Recalibrate:
            raise InputError(
                f"the tuned likelihood cannot honour {each.name}'s own geometry or calibration "
                'model; use the full likelihood (likelihood="full")'
            )
    return segment


def tuned_inputs(
    interferometers: Sequence[Interferometer],
    priors: PriorDict,
    hypothesis: Hypothesis,
    approximant: str,
) -> tuple[Segment, Tables]:
    waveforms = source_family(hypothesis.family).waveform_model(approximant)
    return tuned_segment(interferometers, priors), tabulate_priors(priors, waveforms)
