"""The constants of the search that can move the odds, each with its reason.

Constants that only set the search's speed or its Monte Carlo error stay beside their code.
"""

import numpy as np

# Rates that enter the Bayes factors.

LN_COMPANION_RATE = np.log(0.2)
"""The rate of a glitch's further components, per second and family, within `COMPANION_REACH` of
one that was found. At this rate three glitches in ten have a second component."""
COMPANION_REACH = 0.25
"""Seconds within which two components belong to one glitch. A koi fish lasts about this long."""
LN_MIMIC_RATE = LN_COMPANION_RATE - np.log(10)
"""The rate per second of further components that have a binary's shape, a tenth of that of another
family. Without them, whatever the other families miss of a glitch could only be a signal."""

LN_LIGHT_GLITCH_SHARE = np.log(1 / 20)
"""The rate of glitches with a light binary's shape, over that of the other binary-shaped ones. Each
kind is taken to be as frequent, beside the mergers of its masses that are detected, as the other.
About one in twenty of GWTC-3's mergers is light."""

# The prior of a glitch with a common cause in several detectors.

COMMON_GAIN_SPREAD = 0.7
"""The standard deviation of ln of the ratio between two detectors' strain. The sites couple to
their surroundings differently, by factors of a few."""
COMMON_DELAY = 1.5
"""The greatest delay between two detectors, in light travel times. Lightning's waves go round the
Earth, and at about 0.8 of the speed of light."""

# Rates and thresholds that decide what is subtracted before the neighbouring times are scored.

LN_GLITCH_RATE = np.log(1 / 180)
"""The rate of lone glitches per second and family. Three families make a glitch a minute."""
LN_RARE_SHAPE = 4.0
"""The context may find a glitch's shape rarer than the average by this much in ln odds."""
LN_SIGNAL_RATE = np.log(1e-3)
"""The rate of signals per second. It is generous, because a signal that is left in the data
disturbs its neighbours more than a glitch that is subtracted as a signal."""
LN_ODDS_TO_SUBTRACT_GLITCH = 3.0
"""A lone glitch is subtracted from these ln odds on. A fainter one does not disturb others."""
LN_ODDS_TO_SUBTRACT_SIGNAL = 4.0
"""The same for a signal, where no glitch would be subtracted in its place."""
CLAIMED_SHARE = 0.4
"""A glitch fit is taken to be part of a signal if the signal accounts for this share of it."""

# Thresholds that decide which windows are sure to be scored.

FLAG_THRESHOLD = 3.0
"""A window is always scored if its ranking statistic is this many times the chunk's median. The
statistic follows B to a factor of about two. In the simulations that set this threshold, it missed
about one in 400 of the windows with a p_astro above 0.01. Their merger rate was two thousand times
the published one."""
FINE_SHARE, COARSE_MISMATCH = 0.9, 0.25
"""The templates that hold this share of the ranking statistic's weight are all filtered. The others
are most of the bank, and each is left to a neighbour within this mismatch. They need so high
an SNR to matter that such a neighbour still passes the threshold."""
LONG_SHARE = 0.05
"""A quiet window is scored on half as many seconds of data, if the templates that are too long for
those hold less than this share of its B. They then lose part of their inspiral."""
SECONDS_PER_INSPIRAL = 20.0
"""One noise trigger of the light binaries is scored in so many seconds, from the best down. Those
reach an SNR of about 7. The fainter ones are left out, and the rates allow for that."""
SURE_INSPIRAL_SNR = 7.5
"""A light binary's trigger from this SNR on does not count as one of those noise triggers."""
LEAST_IN_ONE_DETECTOR = 3.0
"""The SNR from which one detector's amplitudes count. It is below the least SNR of a signal,
because each detector of a network may hold well under the whole."""

# Which clusters are tested for a common cause, and with the full waveform.

LN_REAL_SIGNAL_RATE = np.log(1e-5)
"""The rate per second of mergers above an SNR of 5 in O3, which is about one a day."""
LN_COMMON_RATE = np.log(1e-7)
"""The rate per second of glitches with a common cause: a few a year. The odds use a learnt rate."""
LN_ODDS_DECISIVE = 8.0
"""A signal that leads by these ln odds, at the rates above, does not need the full waveform."""
COINCIDENT_SNR = 4.5
"""The SNR from which a second detector has seen a transient. Noise reaches it at the right time
for about one loud glitch in a thousand."""
FULL_WAVEFORM_SNR = 11.0
"""The network SNR from which higher modes and precession can hold enough power to be fitted."""
LEAST_ALIGNED_SHARE = 0.5
"""The least share of a merger's ρ² that an aligned template of the dominant mode recovers. The
worst, which are edge-on with a mass ratio of 0.1, keep about 0.7."""
MOST_NETWORK_OCCAM_PENALTY = 10.0
"""The most by which a binary's Occam penalty in a network exceeds that in one detector, in ln B. It
is 4 to 9 for mergers that aligned templates fit. If one detector's fit leads by more, it has found
a better template than the network's."""
