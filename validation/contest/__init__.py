"""gwodds against PyCBC, on the same strain and at the same false-alarm rates."""
