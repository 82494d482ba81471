outdir: out
seed: 1
data:
  source: simulation
  simulation:
    sine_gaussian: { fraction: 0.2 }
candidates:
  - { name: signal, kind: signal, snr: 14, parameters: { chirp_mass: 45 } }
context: { count: 6 }
evidence:
  sampler: importance
  candidate_sampler: dynesty
  sine_gaussian: true
  live_points: 40
  target_error: 0.2
  samples: 40
  segments_per_job: 6
