"""Simulated segments: populations of transients, injected into Gaussian noise."""
