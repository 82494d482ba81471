"""Stage 5: whether the model fits the context, and whether each answer can be trusted."""

MOST_TRIED_BEYOND = 20
"""The best real candidates whose evidence is also computed beyond the prior, twice each."""
