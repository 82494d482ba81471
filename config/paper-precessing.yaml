# The paper's own analysis, with IMRPhenomPv2 and all 15 parameters: `make paper-precessing`.
outdir: ../results/paper-precessing
seed: 1909
detectors: [H1, L1]
data:
  source: simulation # Table I, by default
candidates:
  - {name: quasi-coherent glitch, kind: quasi_coherent_glitch, snr: 50}
context: {count: 560} # The paper has 2,000, which take about seven core-hours.
evidence: {approximant: IMRPhenomPv2, sampler: importance, target_error: 0.2, segments_per_job: 20}
