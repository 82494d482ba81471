"""Catalogued candidates beside their published values, as a table in Markdown.

python -m validation.real_events [SNAKEMAKE'S ARGUMENTS]
"""

import subprocess
import sys

import pandas as pd

from gwodds import open_run
from gwodds.config.load import load_config
from validation.challenge_data import ROOT

CONFIG = ROOT / "config" / "real-events.yaml"
_REACH = 0.25
"""In seconds: an event this near a candidate is that candidate."""


def _blank_or(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form)


def main() -> None:
    command = [sys.executable, "-m", "gwodds", "run", str(CONFIG), "--", *sys.argv[1:]]
    subprocess.run(command, check=True, stdout=sys.stderr)
    run = open_run(load_config(CONFIG).outdir)
    published = pd.read_csv(ROOT.parent / "shared" / "real" / "events.csv", index_col="name")
    events = run.events
    print("| Candidate | Chirp mass | ln B | ln odds | Rank in the scan | p_astro | 4-OGC |")
    print("|---" * 7 + "|")
    for row in run.candidates.sort_values("ln_odds", ascending=False).itertuples():
        theirs, ranks = published.loc[row.name], events.index[abs(events.gps - row.gps) < _REACH]
        cells = (
            row.name,
            _blank_or(theirs.catalogue_chirp_mass, ".1f"),
            f"{row.ln_b_signal:.1f}",
            f"{row.ln_odds:.1f} ± {row.ln_odds_error:.1f}",
            _blank_or(ranks.min() + 1, ".0f"),
            f"{row.p_astro:.3f}",
            _blank_or(theirs.p_astro_4ogc, ".2f"),
        )
        print("| " + " | ".join(cells).replace("| -", "| −") + " |")
    others = events[[abs(published.gps - each).min() > _REACH for each in events.gps]]
    print(f"\nThe best uncatalogued times:\n{others[['name', 'p_astro', 'competitor']][:3]}")


if __name__ == "__main__":
    main()
