"""The GPS time of a named event."""

from pathlib import Path

from gwodds.errors import InputError
from gwodds.io.gps import named_second
from gwodds.segments.strain.gwosc_service import remembered

_GWTC_1 = {
    "GW150914": 1126259462.4,
    "GW151012": 1128678900.4,
    "GW151226": 1135136350.6,
    "GW170104": 1167559936.6,
    "GW170608": 1180922494.5,
    "GW170729": 1185389807.3,
    "GW170809": 1186302519.8,
    "GW170814": 1186741861.5,
    "GW170817": 1187008882.4,
    "GW170818": 1187058327.1,
    "GW170823": 1187529256.5,
}
"""The LIGO and Virgo collaborations' first catalogue, so that these names need no network."""


def event_time(name: str, folder: Path, *, online: bool) -> float:
    """The time of the event `name`. GWOSC is asked once, and its answer kept in `folder`."""
    second = named_second(name)
    if (known := _GWTC_1.get(name[:8])) and (len(name) == 8 or 0 <= known - (second or 0) < 1):
        return known

    def ask(host: str) -> float:
        from gwosc.datasets import event_gps

        return float(event_gps(name, host=host))

    try:
        return float(remembered(folder, f"the event {name}", ask if online else None))
    except InputError as error:
        # A full name holds the event's second, which is too coarse to place a window.
        hint = f" (its name says that it is in the second after {second:.0f})" if second else ""
        raise type(error)(f"{error}; give its GPS time instead{hint}") from error
