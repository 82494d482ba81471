"""Digests and seeds that depend on what a thing is, never on what else is in the run."""

import hashlib
import json


def digest(*parts: object) -> str:
    """Sixteen hex digits that change with any of `parts`, which must be JSON data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def derive_seed(*parts: object) -> int:
    """A non-negative 63-bit seed for the thing that `parts` identify."""
    return int(digest(*parts), 16) >> 1
