"""Samplers of the few parameters that the tuned likelihood leaves."""
