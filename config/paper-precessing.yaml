# The paper's own analysis, with IMRPhenomPv2 and all 15 parameters: `make paper-precessing`.
outdir: ../results/paper-precessing
seed: 1909
detectors: [H1, L1]
data:
  source: simulation # Table I, by default
candidates: # The paper does not give its event's parameters, so these are a dozen draws.
  - {name: quasi-coherent glitch, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 2, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 3, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 4, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 5, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 6, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 7, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 8, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 9, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 10, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 11, kind: quasi_coherent_glitch, snr: 50}
  - {name: draw 12, kind: quasi_coherent_glitch, snr: 50}
context: {count: 2000}
evidence: {approximant: IMRPhenomPv2, sampler: importance, target_error: 0.2, segments_per_job: 20}
