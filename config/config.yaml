# The demo: a signal, and two glitches that imitate one, in simulated data that are full of glitches.
# Paths are relative to this file; docs/configuration.md lists every key.
outdir: ../results/demo
detectors: [H1, L1]

data:
  source: simulation
  simulation: # Table I of the paper, with more and heavier glitches
    glitch:
      fraction: { H1: 0.7, L1: 0.6 }
      power_laws: { chirp_mass: 4 }

# The signal is light, where glitches are few. The glitches were chosen, from a few dozen draws, as a
# pair that the BCR accepts and the odds reject. A closer match would need more context to reject.
candidates:
  - { name: signal, kind: signal, snr: 25, parameters: { chirp_mass: 30 } }
  - { name: two glitches, kind: quasi_coherent_glitch, snr: 15, parameters: { chirp_mass: 95 } }

context:
  count: 360

evidence:
  sampler: importance
  target_error: 0.12
  segments_per_job: 180
