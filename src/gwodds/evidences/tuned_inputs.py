"""What the tuned likelihood needs, from bilby's interferometers and priors."""

from collections.abc import Sequence

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Recalibrate

from gwodds.errors import InputError
from gwodds.evidences.interferometers import to_segment
from gwodds.evidences.tuned.families import waveform_family
from gwodds.evidences.tuned.geometry import location_and_tensor
from gwodds.evidences.tuned.laws import Tables
from gwodds.evidences.tuned.priors import tabulate_priors, time_window
from gwodds.model.hypotheses import Hypothesis
from gwodds.segments.segment import Segment


def tuned_inputs(
    interferometers: Sequence[Interferometer],
    priors: PriorDict,
    hypothesis: Hypothesis,
    approximant: str,
) -> tuple[Segment, Tables]:
    family = waveform_family(hypothesis.family, approximant)
    segment = to_segment(interferometers, *time_window(priors))
    for each in interferometers:
        moved = not np.allclose(each.detector_tensor, location_and_tensor(each.name)[1], atol=1e-5)
        if moved or type(each.calibration_model) is not Recalibrate:
            raise InputError(
                f"the tuned likelihood cannot honour {each.name}'s own geometry or calibration "
                'model; use the full likelihood (likelihood="full")'
            )
    return segment, tabulate_priors(priors, family)
