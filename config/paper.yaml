# The paper's simulation (Table I) and its quasi-coherent glitch: `make paper`.
# Spins are aligned, where the paper samples 15 parameters: see paper-precessing.yaml for those.
outdir: ../results/paper
seed: 1909
detectors: [H1, L1]
data:
  source: simulation
  simulation:
    overlap: true
    signal: {fraction: 0.001}
    glitch:
      fraction: {H1: 0.6, L1: 0.4}
      power_laws: {luminosity_distance: 0, chirp_mass: 2}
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
evidence: {sampler: importance, target_error: 0.2, segments_per_job: 250}
