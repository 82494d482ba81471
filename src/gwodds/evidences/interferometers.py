"""Between bilby's interferometers and priors, and a segment with its tables."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity
from bilby.gw.detector.calibration import Recalibrate

from gwodds.errors import InputError
from gwodds.evidences.tuned.geometry import location_and_tensor
from gwodds.evidences.tuned.prior_checks import tabulate_priors, time_window, tuned_waveforms
from gwodds.evidences.tuned.prior_tables import Tables
from gwodds.model.families import is_binary
from gwodds.model.hypotheses import DETECTORS, Hypothesis
from gwodds.segments.segment import Segment, Window

_IGNORED = 1e12
"""A PSD this many times its least value gives a frequency no say."""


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


def _set_data(interferometer: Interferometer, segment: Segment) -> None:
    # bilby interpolates a PSD, which an infinite or huge value would spoil for its neighbours. The
    # strain under such a value may be huge too, so it goes where the PSD is capped.
    psd = segment.psd[interferometer.name]
    cap = _IGNORED * psd[segment.in_band].min()
    interferometer.set_strain_data_from_frequency_domain_strain(
        np.where(psd < cap, segment.strain[interferometer.name], 0j),
        sampling_frequency=segment.sampling_frequency,
        duration=segment.duration,
        start_time=segment.start_time,
    )
    interferometer.power_spectral_density = PowerSpectralDensity(
        frequency_array=segment.frequencies, psd_array=np.minimum(psd, cap)
    )


def to_interferometers(segment: Segment, detectors: Sequence[str]) -> InterferometerList:
    interferometers = InterferometerList(list(detectors))
    for each in interferometers:
        each.minimum_frequency = segment.minimum_frequency
        each.maximum_frequency = segment.maximum_frequency
        _set_data(each, segment)
    return interferometers


def with_data_of(interferometers: Sequence[Interferometer], segment: Segment) -> InterferometerList:
    """Copies that keep their geometry and calibration, but hold the segment's strain and PSDs."""
    copies = InterferometerList([deepcopy(each) for each in interferometers])
    for each in copies:
        _set_data(each, segment)
    return copies


def tuned_segment(
    interferometers: Sequence[Interferometer], priors: PriorDict, binary: bool = True
) -> Segment:
    """The segment of the prior's window, if the tuned likelihood can honour the detectors."""
    segment = to_segment(interferometers, *time_window(priors, binary))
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
    waveforms = tuned_waveforms(hypothesis.family, approximant)
    segment = tuned_segment(interferometers, priors, is_binary(hypothesis.family))
    return segment, tabulate_priors(priors, waveforms)
