"""What a study leaves behind."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gwodds.io.storage import atomic_path, write_text
from gwodds.report.plotting import png

LEVEL = 0.01
"""Each claim is judged by one global test at this level."""


@dataclass(frozen=True, eq=False)
class Finding:
    """A figure, the numbers behind it, and whether each claim that it tests holds."""

    figure: Figure
    numbers: Mapping[str, Any]
    claims: Mapping[str, bool]

    def write(self, figure: Path, numbers: Path) -> None:
        with atomic_path(figure) as temporary:
            temporary.write_bytes(png(self.figure))
        record = {"claims": self.claims, **self.numbers}
        write_text(numbers, json.dumps(record, indent=1, default=lambda value: value.tolist()))


def global_p_value(p_values: Mapping[str, float]) -> float:
    """Bonferroni's combination, which holds however the tests depend on each other."""
    return min(1.0, len(p_values) * min(p_values.values()))
