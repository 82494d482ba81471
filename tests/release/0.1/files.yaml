outdir: out
seed: 2
data:
  source: files
  files: { H1: H-H1_*.hdf5, L1: L-L1_*.hdf5 }
candidates:
  - { name: signal, gps: 1200000040.3 }
context: { count: 4 }
evidence:
  sampler: importance
  target_error: 0.2
  samples: 40
  segments_per_job: 4
# Few free hyperparameters make a fit that is small enough to keep.
population:
  glitch_rate: { H1: "LogUniform(minimum=0.3, maximum=3)", L1: 1 }
  glitch: { chirp_mass: as_sampled, luminosity_distance: as_sampled }
