"""Pauli noise on a stabilizer code, with one Kraus operator for each class of errors.

Errors with the same syndrome σ and the same logical action L do the same to the code, so the
4ⁿ of them collapse to the 2^(n+k) operators √p(σ, L) · D_σ V L.
"""

import numpy as np

from sweep_engine.channels.factor import Factor, SyndromeFrame
from sweep_engine.codes.stabilizer_group import StabilizerGroup


def collapse(group: StabilizerGroup, words: np.ndarray, pauli: tuple[float, ...]) -> Factor:
    start = np.zeros(group.error_classes)
    start[0] = 1
    probabilities = group.fold_errors(
        start,
        lambda table, moved: sum(
            (p * copy for p, copy in zip(pauli[1:], moved, strict=True)), pauli[0] * table
        ),
    )
    dim = words.shape[1]
    kraus = np.repeat(np.flatnonzero(probabilities), dim)
    logical = np.arange(len(kraus)) % dim
    syndrome, flip, phase = kraus // dim**2, kraus // dim % dim, kraus % dim
    signs = 1.0 - 2 * (np.bitwise_count(phase & logical) & 1)
    errors = np.array([(error.x, error.z) for error in group.destabilizers()], np.int64)
    return Factor(
        kraus,
        syndrome * dim + (logical ^ flip),
        logical,
        signs * np.sqrt(probabilities[kraus]),
        output_dim=len(words),
        logical_dim=dim,
        frame=SyndromeFrame(words, errors.reshape(-1, 2)),
    )
