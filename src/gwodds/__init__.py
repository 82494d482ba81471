"""The odds that a gravitational-wave candidate is astrophysical, without time slides.

The method is that of Ashton, Thrane and Smith (2019), arXiv:1909.11872; equation numbers in this
package refer to it. Each stage is a folder and imports only those before it:

    io -> config, model -> segments -> evidences -> search -> population -> odds -> checks
       -> catalogue -> report -> pipeline

`analysis.py` shows the whole flow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwodds.errors import InputError

if TYPE_CHECKING:
    from gwodds.analysis import analyse, open_run
    from gwodds.evidences.api import evidence
    from gwodds.evidences.bilby_likelihood import TunedLikelihood

__version__ = "0.3.0"
__all__ = ["InputError", "TunedLikelihood", "__version__", "analyse", "evidence", "open_run"]
_HOMES = {
    "analyse": "analysis",
    "open_run": "analysis",
    "evidence": "evidences.api",
    "TunedLikelihood": "evidences.bilby_likelihood",
}


def __getattr__(name: str) -> Any:
    """Import bilby only when it is asked for: the Snakefile and sampling jobs do without it."""
    if name in _HOMES:
        return getattr(import_module(f"gwodds.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gwodds' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
