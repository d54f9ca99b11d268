"""Permutation-invariant codes. D_w is the normalised sum of all bit strings with w ones."""

import math

import numpy as np

from sweep_engine import limits
from sweep_engine.codes import dicke_basis
from sweep_engine.codes.code import CODES, Code, symmetric_code
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number, show

_MOST = limits.SYMMETRIC_QUBITS
_GAP = Number("gap between the numbers of ones", 1, _MOST, integer=True)


def _blank(qubits: int) -> np.ndarray:
    dicke_basis.check_qubits(qubits)
    return np.zeros((qubits + 1, 2))


@CODES.register(
    g=_GAP,
    n=Number("occupancy", 1, _MOST, integer=True),
    u=Number("the code has g·n·u + shift qubits; 1 by default", 1, _MOST),
    qubits=Number("their number, in place of u", 1, _MOST, integer=True),
    shift=Number("ones in the lowest Dicke state", 0, _MOST, integer=True),
)
def gnu(g: int, n: int, u: float = 1, qubits: int | None = None, shift: int = 0) -> Code:
    """Ouyang's permutation-invariant code on g·n·u + shift qubits.

    For l = 0 … n, word l mod 2 has the amplitude √(C(n, l)/2^(n−1)) on D_(gl + shift)
    (arXiv:1302.3247). Its distance is min(g, n).

    Args:
        g, n: the gap and the occupancy.
        u: the scale. g·n·u must be a whole number.
        qubits: the number of qubits, in place of u.
        shift: the number of ones in the lowest Dicke state.

    >>> gnu(11, 11)
    Code(symmetric, 121 qubits, 2 words)
    """
    scaled = g * n * u + shift
    if qubits is None:
        if abs(scaled - (qubits := round(scaled))) > 1e-9:
            raise InputError(f"g·n·u + shift = {show(scaled)} is no whole number of qubits.")
    elif u != 1 and abs(scaled - qubits) > 1e-9:
        raise InputError(f"u makes {show(scaled)} qubits, but qubits = {qubits}. Give one of them.")
    if qubits < g * n + shift:
        raise InputError(f"qubits = {qubits} is less than g·n + shift = {g * n + shift}.")
    words = _blank(qubits)
    for step in range(n + 1):
        words[g * step + shift, step % 2] = math.sqrt(math.comb(n, step) / 2 ** (n - 1))
    return symmetric_code(words)


@CODES.register(
    g=_GAP,
    m=Number("occupancy", 0, _MOST, integer=True),
    delta=Number("the code has 2·g·m + delta + 1 qubits", 0, _MOST, integer=True),
    sign=Number("ε, which is 1 or -1", -1, 1, integer=True),
)
def aydin_alekseyev_barg(g: int, m: int, delta: int, sign: int = -1) -> Code:
    """The permutation-invariant code Q(g, m, δ), on n = 2gm + δ + 1 qubits.

    For l = 0 … m, let a_l ∝ √(C(m, l)/C(n/g − l, m + 1)). Word l mod 2 has a_l on D_(gl), and the
    other word has it on D_(n − gl), times ε in word 1 (arXiv:2310.05358). It corrects t errors if
    m ≥ t, δ ≥ 2t and g ≥ 2t; for ε = 1, if g > 2t.

    Args:
        g, m, delta: the gap, the occupancy and δ.
        sign: ε.

    >>> aydin_alekseyev_barg(4, 2, 4)
    Code(symmetric, 21 qubits, 2 words)
    """
    if not sign:
        raise InputError("sign = 0 is neither 1 nor -1.")
    words = _blank(qubits := 2 * g * m + delta + 1)
    weights = np.ones(m + 1)
    for step in range(m):
        top = qubits / g - step
        weights[step + 1] = weights[step] * (m - step) / (step + 1) * top / (top - m - 1)
    for step, amplitude in enumerate(np.sqrt(weights / weights.sum())):
        words[g * step, step % 2] = amplitude
        words[qubits - g * step, 1 - step % 2] = amplitude if step % 2 else sign * amplitude
    return symmetric_code(words)


@CODES.register(terms=Number("Dicke states in each word: 2 or 4", 2, 4, integer=True))
def pollatsek_ruskai(terms: int) -> Code:
    """The permutation-invariant code of 7 qubits and distance 3, in either of its two forms.

    With two terms, the words are √0.3 D_0 + √0.7 D_5 and √0.7 D_2 − √0.3 D_7. With four, word 0 is
    (√15 D_0 − √7 D_2 + √21 D_4 + √21 D_6)/8, and word 1 has D_(7−w) for D_w. They agree under
    depolarizing noise, but not under damping.

    Args:
        terms: 2 or 4.

    >>> pollatsek_ruskai(4)
    Code(symmetric, 7 qubits, 2 words)
    """
    if terms == 3:
        raise InputError("terms = 3 is neither 2 nor 4.")
    if terms == 2:
        return aydin_alekseyev_barg(2, 1, 2)
    words = _blank(7)
    words[::2, 0] = words[::-2, 1] = np.sqrt([15, 7, 21, 21]) * [1, -1, 1, 1] / 8
    return symmetric_code(words)
