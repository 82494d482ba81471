"""The density of a mixture of Gaussians."""

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.tuned.kernels import inner, kernel
from gwodds.evidences.tuned.kernels.arithmetic import decay


@inner
def _add(columns: Floats, centre: Floats, whitener: Floats, height: float, work: Floats) -> None:
    total, square, white = work[0], work[1], work[2]
    for row in range(len(centre)):
        for column in range(row, len(centre)):
            factor, middle, values = whitener[row, column], centre[column], columns[column]
            for i in range(len(total)):
                white[i] += factor * (values[i] - middle)
        for i in range(len(total)):
            square[i], white[i] = square[i] + white[i] * white[i], 0.0
    for i in range(len(total)):
        total[i] += height * decay(-0.5 * square[i]) * (square[i] < 64)
        square[i] = 0.0


@kernel
def gaussian_sum(columns: Floats, centres: Floats, whiteners: Floats, heights: Floats) -> Floats:
    """Σ height × exp(−|whitener (point − centre)|² / 2), for upper triangular whiteners.

    Each of `columns` is a point.
    """
    work = np.zeros((3, columns.shape[1]))
    for k in range(len(centres)):
        _add(columns, centres[k], whiteners[k], heights[k], work)
    return work[0]
