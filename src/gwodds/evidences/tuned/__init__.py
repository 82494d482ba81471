"""The tuned likelihood: all but a waveform's shape is integrated out.

For a dominant-mode, aligned-spin binary, one template h gives each detector k a norm σₖ and a
complex matched-filter series zₖ(t), of unit variance in each quadrature. Sky, polarisation and
inclination enter only as a complex response aₖ and a delay, so with N² = Σ |aₖ|² σₖ² and
ρ = |Σ aₖ* σₖ zₖ(tₖ)| / N, the likelihood ratio averaged over phase and distance d is

    ∫ p(d) I₀(ρ N / d) exp(−N² / 2d²) dd,

a table in ρ and N. What remains is a sum over time in one detector, or an integral over arrival
times, sky and polarisation in a network. That integral is known as the coherent score
(arXiv:2404.02435).
"""
