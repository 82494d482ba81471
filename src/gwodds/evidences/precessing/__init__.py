"""The tuned likelihood of precessing binaries, with or without higher modes.

Nine parameters are sampled: two masses, two spins' sizes and tilts, φ₁₂, φ_JL and θ_JN. With those
fixed, the strain in detector k is

    Σₘ exp(imφ) (F₊ₖ hₘ₊ + F×ₖ hₘ×) / d,

delayed to its arrival time, where m counts a harmonic of the orbital phase φ. So a matched filter
z(t) for each harmonic and polarisation, and their overlaps with each other, give the likelihood for
any time, sky, polarisation, phase and distance. Its integral over those six is the coherent score
(Roulet et al., arXiv:2404.02435).
"""
