"""One point, from Python."""

import dataclasses
import time
import warnings
from typing import Any

import numpy as np

from sweep_engine.channels import as_channel
from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.codes import as_code
from sweep_engine.parameters import Choice
from sweep_engine.recovery.backend import Backend, choose
from sweep_engine.recovery.problem import Problem
from sweep_engine.recovery.result import Result
from sweep_engine.recovery.settings import COMPONENTS, METHOD, RTOL, Settings

DEVICE = Choice("where to compute", ("auto", "cpu", "gpu"))


def combine(codewords: Any, kraus: Any) -> NoisyCode:
    """Check both, and warn of anything that had to be changed in them."""
    code, channel = as_code(codewords), as_channel(kraus)
    for note in code.notes + channel.notes:
        warnings.warn(note, stacklevel=3)
    return NoisyCode(code, channel)


def solve(
    codewords: Any,
    kraus: Any,
    M: int | str = "full",
    method: str = "fixed_point",
    *,
    rtol: float = 1e-6,
    device: str | Backend = "cpu",
) -> Result:
    """The best recovery of a code from a channel, and a certified bracket on its infidelity.

    F = Σ |Tr(R_r E_k V)|² / d_L² is maximised over all recoveries R.

    Args:
        codewords: V, as a (d_S, d_L) array, a list of QuTiP kets, or one of `sweep_engine.codes`.
        kraus: E, as a (d_E, d_out, d_S) array, a list of matrices or QuTiP operators, or one of
            `sweep_engine.channels`. Operators on one subsystem act on each in turn.
        M: how many principal components of ρ to optimise on: a number, "auto" (the least with
            4√ε ≤ 0.01) or "full".
        method: "fixed_point", "adam_isometry", "adam_unitary", or "transpose" for no optimisation.
        rtol: the certified gap to reach, relative to the infidelity.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.

    >>> from sweep_engine import channels, codes
    >>> result = solve(codes.leung(), channels.amplitude_damping(0.1))
    >>> round(result.infidelity, 7), result.recovery.shape[1:]
    (0.0124833, (2, 16))
    """
    started = time.perf_counter()
    m = COMPONENTS.parse("M", M)
    settings = Settings(METHOD.parse("method", method), RTOL.parse("rtol", rtol))
    backend = device if isinstance(device, Backend) else choose(DEVICE.parse("device", device))[0]
    noisy = combine(codewords, kraus)
    with backend.active():
        result = Problem.build(noisy, settings, backend).solve(m)
    return dataclasses.replace(result, seconds=time.perf_counter() - started)


def spectrum(codewords: Any, kraus: Any) -> np.ndarray:
    """The non-zero eigenvalues of ρ, largest first. Nothing is optimised."""
    return Problem.build(combine(codewords, kraus), Settings("transpose")).spectrum.eigenvalues


def kraus_weights(codewords: Any, kraus: Any) -> np.ndarray:
    """p_k = Tr(E_k†E_k P)/d_L: how likely each Kraus operator is on the code space.

    With several subsystems, k counts their operators with the first subsystem most significant.
    """
    noisy = combine(codewords, kraus)
    if noisy.route == "sparse":
        factor, count = noisy.factor(), np.prod([stage.count for (stage,) in noisy.stages])
        weights = np.bincount(factor.kraus, np.abs(factor.values) ** 2, count)
    else:
        weights = (np.abs(noisy.dense()) ** 2).sum(axis=(1, 2))
    return np.asarray(weights / noisy.code.logical_dim)
