"""Real mergers that the paper's model calls noise or refuses, from the short config."""

import pytest

from gwodds import analyse

pytestmark = pytest.mark.slow
MERGERS = {
    "GW151226": (1135136350.65, "strain/{}_*-1135136334-32.hdf5"),
    "GW170608": (1180922494.49, "real/{}_GW170608-*.hdf5"),
    "GW190521": (1242442967.44, "strain/{}_GW190521-*.hdf5"),
    "GW200129": (1264316116.43, "strain/{}_*-1264316101-32.hdf5"),
}


def test_light_heavy_filtered_and_flagged_mergers_are_astrophysical(shared, tmp_path):
    files = {
        name: [str(shared / pattern.format(f"{name[0]}-{name}")) for _, pattern in MERGERS.values()]
        for name in ("H1", "L1")
    }
    config = {
        "outdir": tmp_path,
        "data": {"source": "files", "files": files},
        "candidates": [{"name": name, "gps": gps} for name, (gps, _) in MERGERS.items()],
        "context": {"count": 4},
    }
    found = analyse(config, progress=False).candidates.set_index("name")
    assert list(found.index) == list(MERGERS)
    assert found.p_astro.min() > 0.9
    assert "edge" not in found.warnings["GW190521"]
    assert "CBC_CAT2" in found.warnings["GW200129"]
