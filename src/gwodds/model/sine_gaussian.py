"""Former home of these names."""

from gwodds.model.antenna import EARTH_RADIUS_SECONDS
from gwodds.model.families.sine_gaussian import sine_gaussian_spectrum

__all__ = ["EARTH_RADIUS_SECONDS", "sine_gaussian_spectrum"]
