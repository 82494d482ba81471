"""The compiled inner loops of the precessing likelihood."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gwodds.evidences.tuned import kernels as aligned

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def kernel(function: _Function) -> _Function:
    """As the aligned kernels' decorator, with a digest of these sources added to the cache's name.

    These kernels call those, so a change to either recompiles them, and leaves those alone.
    """
    function.__qualname__ += "_" + hashlib.sha256(_SOURCES).hexdigest()[:8]
    return aligned.kernel(function)
