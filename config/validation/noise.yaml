# Gaussian noise alone. The prior is distant and the sine-Gaussians are faint, so B has a light
# tail and its mean, which must be 1, can be measured.
outdir: ../../results/validation/noise
seed: 2
data:
  source: simulation
  simulation:
    signal: {fraction: 0}
    glitch: {fraction: 0}
priors:
  signal: {luminosity_distance: "PowerLaw(alpha=2, minimum=20000, maximum=40000)"}
  sine_gaussian: {amplitude: "Uniform(minimum=1, maximum=2)"}
context: {count: 3000}
evidence:
  {sampler: importance, sine_gaussian: true, target_error: 0.1, samples: 100, segments_per_job: 1000}
