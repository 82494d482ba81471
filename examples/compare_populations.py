"""Score two simulated candidates under two models of the glitches, and compare the models.

    python examples/compare_populations.py

The second analysis reuses the evidences of the first. Both write to `results/example`.
"""

import gwodds

config = {
    "outdir": "results/example",
    "data": {
        "source": "simulation",
        # A glitch in most windows, nearly all of them heavy.
        "simulation": {"glitch": {"fraction": 0.7, "power_laws": {"chirp_mass": 4}}},
    },
    "candidates": [
        {"name": "merger", "kind": "signal", "snr": 15, "parameters": {"chirp_mass": 30}},
        {"name": "glitch", "kind": "glitch", "snr": 15, "detector": "L1"},
    ],
    "context": {"count": 12},
    "evidence": {"sampler": "importance", "target_error": 0.2, "segments_per_job": 12},
}

ln_evidences = {}
for masses in ("as_sampled", "power_law"):
    population = {"glitch": {"chirp_mass": masses, "luminosity_distance": "as_sampled"}}
    run = gwodds.analyse(config | {"population": population})
    ln_evidences[masses] = run.hyper_posterior.ln_evidence

    print(f"\nGlitches' chirp masses: {masses}")
    print(run.candidates[["name", "verdict", "ln_odds", "ln_bcr"]].round(1).to_string(index=False))
    for warning in run.warnings:
        print(f"{warning.code}: {warning}")

gain = ln_evidences["power_law"] - ln_evidences["as_sampled"]
print(f"\nFor the context, ln B of the power law against the sampling prior is {gain:.1f}.")
