"""The constants of the population stage that can move the odds, each with its reason.

A glitch family's own defaults are in its file, under `model/families/`. The population of mergers
and `LEAST_SNR` are in `model/mergers.py`, and the classes' rates in `model/source_classes.py`.
"""

import numpy as np

from gwodds.model.mergers import LEAST_SNR, YEAR
from gwodds.model.source_classes import BBH, rate_prior
from gwodds.search.constants import LN_COMPANION_RATE, LN_MIMIC_RATE

# Rates
MERGER_RATE = rate_prior(BBH)
FOUND_INSPIRAL_SNR = 6.5
"""A scan scores only the best triggers of the light binaries. It finds as many of those mergers as
lie above this optimal SNR, and their rates are learnt from that volume."""
GLITCH_RATE = "LogNormal(mu=0, sigma=1.151)"
"""A detector has about one glitch a minute, with a standard deviation of half a decade."""
DETECTABLE_SNR = 6.5
"""A glitch counts towards `GLITCH_RATE` from this optimal SNR, which noise alone seldom reaches."""
SEGMENTS_FOR_PSD = 5
"""The typical PSD is the median of this many, so that glitches in two of them do no harm."""
TYPICAL_MASS_RATIO = 0.6
"""Binary-shaped glitches are detected as if they had this mass ratio, which barely changes SNR."""
RARE_RATES = {
    "companions": (float(np.exp(LN_COMPANION_RATE)), 1.15),
    "binary_shaped_companions": (float(np.exp(LN_MIMIC_RATE)), 1.15),
    "common-cause": (2 / YEAR, 2.3),
}
"""The mean per second of each log-normal hyper-prior, and the standard deviation of its logarithm.
The rates of further components are uncertain by half a decade. Searches for unmodelled bursts found
no coherent transient but mergers in O3 (arXiv:2107.03701), so there are at most a few a year."""
VISIBLE_COMPONENT_SNR = 5.7
"""The search finds a glitch's further component from about this SNR."""
CONFIRMING_RANGE = 0.6
"""The other detectors can confirm a signal if together they have this share of one detector's
range. With less, most mergers of SNR 8 stay below an SNR of 4 in them. LIGO's two detectors have
always passed this for each other, and Virgo has not for either."""

# Weights
LEAST_WEIGHT = 1e-18
"""No parameter's recycling weight is smaller, so that a product of two fits in single precision.
A window that lies outside a population therefore loses at most 41 in ln B for each parameter."""
UNSEEN_IN_CANDIDATE = 0.5
"""If no sample reaches `LEAST_SNR`, this many are taken to: the mean under Jeffreys' prior."""
UNSEEN_IN_CONTEXT = 1e-3
"""The context takes far fewer, since half a sample in every quiet window would raise the rates."""
MOST_SAMPLING_WEIGHT = 3
"""A quiet window that a scan drew at random counts at most this often, and its B is raised instead.
The likelihood is the same while the window is probably empty. If the fit finds a glitch in it after
all, that one window cannot add hundreds of glitches."""

# Counting each transient once
SAME_TRANSIENT = 0.5
"""A scan's window within this many seconds of a candidate holds the same transient, so it is left
out of that candidate's context."""
TRANSIENT_LN_B = 5.0
"""In the paper's scan, a window above this ln B takes its neighbours into a cluster. A fainter
transient changes them no more than the noise does."""
LONGEST_CLUSTER = 6.0
"""A cluster reaches at most this many seconds, so that a very loud glitch costs little data."""

# The histograms of glitches
SNR_EDGES = np.array([LEAST_SNR, 5.7, DETECTABLE_SNR, 7.5, 9, 14, 30, 100, np.inf])
"""The cells in SNR are narrowest near the threshold, where most glitches lie."""
SNR_TAILS = ((0.7, 3.0), (0.3, 0.55))
"""The shares and indices of two power laws in the number above an SNR. Together they put 13% of the
glitches above SNR 7.5 beyond 100, where O3's short glitches have 12% in L1 and 30% in H1."""
SHAPE_BITS = ((), (5,), (4, 3), (4, 2, 2))
"""How often each shape parameter is halved, in a family with none, one, two, or more of them. A
family with more parameters resolves each less finely, so that its cells still fill."""
SMOOTH_WEIGHT, SMOOTH_WEIGHT_GROWTH = 3.0, 1.4
"""The smooth density is worth this many glitches at the first halving, and this factor more at each
finer one, so that neighbouring cells are partly pooled."""

# The local rates of glitches
RATE_SCALES = np.array([1800.0, 90.0, 8.0, 2.0])
"""Rates change over these numbers of seconds: with the ground's motion, with an episode of
scattered light, with a run of arches, and within one long glitch that the search splits up."""
SHORTEST_STEADINESS = 10.0
"""Every family's median Gamma shape on the last of those scales. It is large, so that this scale
does little until the context shows that glitches come in pieces."""
STEADINESS_SPREAD = 2.0
"""The standard deviation of the logarithm of a family's `steadiness`. It is wide, so that the
context decides how strongly glitches cluster."""
STORM_SHAPE, STORM_SPREAD = 1.0, 1.5
"""A family's rate follows the other families' local rate to a power between 0 and 1. That power has
a median of a half, and `STORM_SPREAD` is the standard deviation of its logit. The other families'
rate has the Gamma shape `STORM_SHAPE`, so it takes a few glitches to make a storm."""
MOST_LOCAL_GLITCHES = 1.0
"""A window adds at most this many glitches to the local rate. The others that its sampling weight
counts lie anywhere in the context, and are no burst."""

# Learning the histograms and local rates
MOST_ITERATIONS, CONVERGED = 48, 0.1
"""Learning ends when no family's counts move by this part of their Poisson error. Hours of data
take about ten iterations. A day, in which the faintest glitches begin to show, takes about 35."""
ITERATIONS_PER_SHAPE = 3
"""The Gamma shapes of the local rates are slow to fit, so they are fitted only this often."""

LONG_SCAN_SECONDS = 3 * 86_400
"""From this much searched time on, a scan's quiet rows are thinned before they are fitted."""
KEPT_SIGNALS, KEPT_GLITCHES, LEAST_KEPT = 1e-4, 0.3, 0.01
"""A row is then sure to be kept if it probably stands for so many signals or glitches. The first is
a tenth of the least p_astro that is listed. The second adds at most that share to the Poisson
variance of a count of faint glitches. Other rows are kept in proportion, with at least the third
as their chance."""
