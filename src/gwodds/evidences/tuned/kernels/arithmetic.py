"""Small operations whose general versions are too slow for the inner loops."""

import math

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.tuned.kernels import inline


@inline
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def modulus(value: complex) -> float:
    """abs(), without its care against overflow."""
    return math.sqrt(square(value))


@inline
def phasor(fraction: float) -> complex:
    """exp(2πi × fraction) to 1e-7, from the Taylor series of half the angle."""
    x = math.pi * (fraction - np.rint(fraction))
    y = x * x
    sine = 1 / 5040 - y * (1 / 362880 - y * (1 / 39916800 - y / 6227020800))
    cosine = 1 / 720 - y * (1 / 40320 - y * (1 / 3628800 - y / 479001600))
    half = complex(
        1 - y * (1 / 2 - y * (1 / 24 - y * cosine)),
        x * (1 - y * (1 / 6 - y * (1 / 120 - y * sine))),
    )
    return half * half


@inline
def decay(x: float) -> float:
    """exp(x) for x ≤ 0, floored at exp(−32), in a form that vectorises. Good to 1e-8 of exp(0)."""
    y = (x if x > -32.0 else -32.0) / 64
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y / 720)))))
    for _ in range(6):
        value *= value
    return value


@inline
def _more(value: float, best: float) -> float:
    return value if value > best else best


@inline
def largest(values: Floats, first: int, last: int) -> float:
    """Four running maxima, since one would wait for each comparison in turn."""
    a = b = c = d = -np.inf
    for j in range(first, last - 3, 4):
        a, b = _more(values[np.uint64(j)], a), _more(values[np.uint64(j + 1)], b)
        c, d = _more(values[np.uint64(j + 2)], c), _more(values[np.uint64(j + 3)], d)
    for j in range(max(first, last - 3), last):
        a = _more(values[j], a)
    return _more(_more(a, b), _more(c, d))


@inline
def accumulate(values: Floats, count: int, power: float) -> None:
    """Turn logs into running weights, to a `power`. A floor keeps every difference significant."""
    best, total = largest(values, 0, count), 0.0
    for i in range(count):
        values[i] = decay(power * (values[i] - best)) + 1e-11
    for i in range(count):
        total += values[i]
        values[i] = total


@inline
def weight_of(running: Floats, index: int) -> float:
    return running[index] - running[index - 1] if index else running[0]


@inline
def search(values: Floats, count: int, target: float) -> int:
    """The first of `count` ascending values that exceeds `target`, or the last."""
    low, size = 0, count
    while size > 1:
        half = size >> 1
        low += half * (values[np.uint64(low + half - 1)] <= target)
        size -= half
    return low


@inline
def interpolate(values: Floats, position: float) -> float:
    """`values` at a fractional index, held constant beyond its ends."""
    position = min(max(position, 0.0), len(values) - 1.0)
    index = min(int(position), len(values) - 2)
    return values[index] + (position - index) * (values[index + 1] - values[index])
