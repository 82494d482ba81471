# Mostly quiet segments, with sources distant enough that hundreds are ambiguous.
# Without the few signals that overlap a glitch, the same segments are drawn from the model.
outdir: ../../results/validation/calibration
seed: 1
data:
  source: simulation
  simulation:
    overlap: true
    signal: {fraction: 0.07}
    glitch:
      fraction: {H1: 0.06, L1: 0.05}
      power_laws: {luminosity_distance: -0.5, chirp_mass: 1}
priors:
  signal: {luminosity_distance: "PowerLaw(alpha=2, minimum=1000, maximum=8000)"}
  glitch: {luminosity_distance: "Uniform(minimum=1000, maximum=8000)"}
context: {count: 10200}
evidence: {sampler: importance, target_error: 0.1, samples: 300, segments_per_job: 850, overlaps: true}
