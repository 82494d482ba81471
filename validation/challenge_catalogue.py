"""The catalogue's intervals and sky maps, against simulated truths and against GWTC-1."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest, kstest

from gwodds.catalogue.sky_maps import SkyMap
from gwodds.model.mergers import redshift
from validation.challenge_data import (
    FOLDER,
    LEARNT_RATE,
    LIGO,
    SHARED,
    WITH_VIRGO,
    Challenge,
    scan,
    script,
)
from validation.challenge_sensitivity import Numbers
from validation.finding import LEVEL


def _credible_level(path: Path, ra: float, dec: float) -> float:
    """Of the smallest region of a sky map's file that holds this direction."""
    from astropy.io import fits

    table = fits.getdata(path)
    unused = np.ones(len(table))
    found = SkyMap(table["UNIQ"].astype(int), table["PROBDENSITY"].astype(float), unused, unused)
    return float(found.credible_levels[found.pixels_at(np.array([ra]), np.array([dec]))[0]])


def catalogue(arguments: list[str]) -> Numbers:
    """The events are chosen by their p_astro, and not by their true SNR, which would bias them."""
    folder = Challenge(120, hours=1, signals_per_hour=240).make(FOLDER)
    run = scan(folder, arguments, population=LEARNT_RATE, scan={"sky_maps_above": 0.5})
    signals = pd.read_csv(folder / "truth.csv").query("kind == 'signal'")
    events = run.events.query("p_astro > 0.5")
    owners = script("score")["match"](events, signals)
    events, truth = events[owners >= 0], signals.iloc[owners[owners >= 0]]
    one_plus_z = 1 + redshift(truth.distance.to_numpy())
    truths = {
        "chirp_mass": truth.chirp_mass,
        "mass_1_source": truth.mass_1 / one_plus_z,
        "mass_2_source": truth.mass_2 / one_plus_z,
        "luminosity_distance": truth.distance,
    }
    held = {
        name: int(np.sum((events[f"{name}_lower"] < x) & (x < events[f"{name}_upper"])))
        for name, x in ((name, each.to_numpy()) for name, each in truths.items())
    }
    maps = json.loads((run.outdir / "odds.json").read_bytes())["sky_map_files"]
    places = zip(events.name, truth.ra, truth.dec, strict=True)
    levels = np.array([_credible_level(run.outdir / maps[name], *place) for name, *place in places])
    held["sky"] = int(np.sum(levels < 0.9))
    chances = {name: binomtest(count, len(events), 0.9).pvalue for name, count in held.items()}
    uniformity = kstest(levels, "uniform").pvalue
    claims = {f"the 90% region covers in {name}": each > LEVEL for name, each in chances.items()}
    claims["the sky's credible levels are uniform"] = uniformity > LEVEL
    return {"claims": claims, "events": len(events), "held": held, "sky p-value": uniformity}


GWTC_1 = {
    "mass_1_source": (27.6, 30.6, 36.2),
    "mass_2_source": (21.2, 25.2, 28.0),
    "luminosity_distance": (380, 600, 750),
}
"""GW170814's 90% intervals and medians, from Table III of arXiv:1811.12907. Its area is 87 deg²."""
_POSITION = np.radians([47.75, -44.95])
"""The most probable direction of GW170814 in arXiv:1709.09660."""


def gw170814(arguments: list[str]) -> Numbers:
    """Its posterior has the sampling prior, as GWTC-1's has, and its table has the population."""
    found = {}
    for detectors in (LIGO, WITH_VIRGO):
        files = {k: str(SHARED / "strain" / f"?-{k}_*-1186741846-32.hdf5") for k in detectors}
        (folder := FOLDER / "gw170814" / "".join(detectors)).mkdir(parents=True, exist_ok=True)
        run = scan(
            folder,
            arguments,
            detectors=detectors,
            data={"source": "files", "files": files},
            candidates=[{"name": "GW170814", "gps": 1186741861.53}],
        )
        row, samples = run.candidates.iloc[0], run.posterior("GW170814")
        found[" ".join(detectors)] = {
            "table": {k: [row[k + end] for end in ("_lower", "", "_upper")] for k in GWTC_1},
            "posterior": {k: samples[k].quantile([0.05, 0.5, 0.95]).tolist() for k in GWTC_1},
            "effective samples": samples.attrs["effective_samples"],
            "area": row.sky_area,
            "level": _credible_level(run.outdir / "skymaps" / "GW170814.fits", *_POSITION),
        }
    two, three = found.values()
    claims = {
        f"the {kind}'s median {name} lies in GWTC-1's interval": low < three[kind][name][1] < high
        for kind in ("table", "posterior")
        for name, (low, _, high) in GWTC_1.items()
    }
    claims["the published position is in the 90% region"] = three["level"] < 0.9
    claims["Virgo shrinks the area at least three times"] = two["area"] > 3 * three["area"]
    return {"claims": claims, **found}
