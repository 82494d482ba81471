# Both glitch families, drawn from the model. H1 has mostly sine-Gaussians.
outdir: ../../results/validation/families
seed: 3
data:
  source: simulation
  simulation:
    overlap: false
    signal: {fraction: 0.15}
    glitch:
      fraction: {H1: 0.04, L1: 0.1}
      power_laws: {luminosity_distance: -0.5, chirp_mass: 1}
    sine_gaussian:
      fraction: {H1: 0.25, L1: 0.1}
      power_laws: {frequency: -1.5, quality_factor: -1.5, amplitude: -2.2}
priors:
  signal: {luminosity_distance: "PowerLaw(alpha=2, minimum=1000, maximum=7000)"}
  glitch: {luminosity_distance: "Uniform(minimum=1000, maximum=7000)"}
  sine_gaussian: {amplitude: "PowerLaw(alpha=-2, minimum=5, maximum=50)"}
context: {count: 2000}
evidence:
  {sampler: importance, sine_gaussian: true, target_error: 0.2, samples: 300, segments_per_job: 250}
