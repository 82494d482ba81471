"""Priors in bilby's syntax, one at a time or in a `.prior` file."""

import ast
import inspect
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gwodds.errors import InputError
from gwodds.io.decoding import read_text

if TYPE_CHECKING:
    from bilby.core.prior import Prior


def read_prior_file(path: Path) -> dict[str, str]:
    """The text of each parameter's prior, from lines of `name = prior`."""
    found = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip() or line.strip().startswith("#"):
            continue
        name, _, text = (part.strip() for part in line.partition("="))
        if not name.isidentifier() or not text:
            raise InputError(f"{path}, line {number}: expected `parameter = prior`, not {line!r}")
        if name in found:
            raise InputError(f"{path}, line {number}: {name} has a prior already")
        found[name] = text
    return found


def parse_prior(name: str, text: str) -> "Prior":
    """The prior of the parameter `name`. A number fixes it."""
    may_name_a_file = bool({"'", '"'} & set(text))
    return _parsed(name, text) if may_name_a_file else deepcopy(_remembered(name, text))


def _parsed(name: str, text: str) -> "Prior":
    from bilby.core.prior import Constraint, PriorDict

    try:
        prior = PriorDict({name: _spelt_out(name, text)})[name]
        if getattr(prior, "equal_mass", False):
            prior.equal_mass = False  # The same density, without the fold in its `rescale`.
        if not isinstance(prior, Constraint) and not hasattr(prior, "condition_func"):
            with np.errstate(all="ignore"):
                low, middle, high = (prior.rescale(u) for u in (0.01, 0.5, 0.99))
            if not (np.isfinite([low, high]).all() and low <= middle <= high):
                raise ValueError("it cannot be normalised")
            if low == high and not prior.is_fixed:
                raise ValueError("it cannot be normalised")
    except Exception as error:  # bilby evaluates the text, and may raise anything.
        cause = "it is not in bilby's syntax" if isinstance(error, SyntaxError) else error
        raise InputError(f"the prior on {name}, {text}, is impossible: {cause}") from error
    return prior


_remembered = lru_cache(maxsize=64)(_parsed)
"""A cosmological prior takes a tenth of a second to make, and a run asks for it many times."""


def _spelt_out(name: str, text: str) -> str | float:
    """`text` as bilby's parser needs it: a full class name, a `name` and only keyword arguments."""
    import bilby

    call = ast.parse(text.strip(), mode="eval").body
    if not isinstance(call, ast.Call):
        fixed = f"DeltaFunction(peak={ast.unparse(call)})"
        return float(bilby.core.prior.PriorDict({name: fixed})[name].peak)
    module, _, kind = ast.unparse(call.func).rpartition(".")
    if module and not module.startswith("bilby"):
        return ast.unparse(call)
    home = next((m for m in (bilby.core.prior, bilby.gw.prior) if hasattr(m, kind)), None)
    if home is None:
        raise ValueError(f"bilby has no prior called {kind}")
    signature = inspect.signature(getattr(home, kind))
    keywords = {str(each.arg): ast.unparse(each.value) for each in call.keywords}
    arguments = signature.bind(*map(ast.unparse, call.args), **keywords).arguments
    for key in ("latex_label", "unit"):  # bilby would split them, and they change no density.
        if set(arguments.get(key, "")) & set(",=()"):
            del arguments[key]
    if "name" in signature.parameters:
        arguments.setdefault("name", repr(name))
    return f"{home.__name__}.{kind}({', '.join(f'{k}={v}' for k, v in arguments.items())})"
